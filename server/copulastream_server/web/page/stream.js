// One stream: its heading, its tabs, and the selection that they share.

import { summaryFile } from "./api.js";
import { compareTab } from "./compare.js";
import { h, icon, refill, toast } from "./dom.js";
import { copy, save } from "./download.js";
import { filterBar } from "./filters.js";
import { sentence } from "./format.js";
import { healthBadges } from "./health.js";
import { historyTab } from "./history.js";
import { pairsTab } from "./pairs.js";
import { questionTab } from "./question.js";
import { sendersCard } from "./senders.js";
import { chosen, linkTo, targetOf } from "./state.js";
import { specText } from "./streams.js";

const filtered = (build) => (view) => [filterBar(view), build(view)];

const TABS = {
  pairs: { title: "Pairs", build: filtered(pairsTab) },
  time: { title: "Over time", build: filtered(historyTab) },
  compare: { title: "Compare", build: compareTab },
  ask: { title: "Ask", build: filtered(questionTab) },
  sources: { title: "Sources", build: sendersCard },
};

export const tabOf = () => chosen("view", Object.keys(TABS));

export function streamView(view) {
  const { name, spec } = view.stream;
  const badges = h("div.row");
  view.onStatus(() => refill(badges, healthBadges(view.stream, view.status)));

  const tabs = Object.entries(TABS).map(([tab, { title }]) => {
    const link = h("a", { "aria-current": tab === tabOf() && "page", "data-key": `tab ${tab}` }, title);
    view.onChange(() => (link.href = linkTo({ view: tab })));
    link.href = linkTo({ view: tab });
    return link;
  });

  const share = h("button", { onclick: () => copy(location.href, "Copied the link to this view.") }, icon("link"), "Copy link");
  const about = "Save the selection as a summary file, which the library and the commands read.";
  const download = h("button", { title: about, onclick: () => saveSummary(view, download) }, icon("download"), "Download summary");
  return h("div.stack", {},
    h("div.heading", {},
      h("div", {}, h("div.row", {}, h("h1", {}, name), badges), h("p.hint", {}, specText(spec))),
      h("div.row", {}, share, download),
    ),
    h("nav.tabs", { "aria-label": "Views of the stream" }, tabs),
    TABS[tabOf()].build(view),
  );
}

async function saveSummary(view, button) {
  if (button.ariaBusy) return;
  button.ariaBusy = "true";
  try {
    const { file, isComplete } = await summaryFile(targetOf(view.stream));
    save(`${view.stream.name}.copula`, file);
    if (!isComplete) toast("The saved summary lacks rows, as the answers here do.");
  } catch (error) {
    toast(sentence(error.message));
  }
  button.ariaBusy = null;
}
