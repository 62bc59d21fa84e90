// The tab of pairs: the matrix, and everything about the pair that is open.

import { about, ask, entry } from "./api.js";
import { pairPicker } from "./controls.js";
import { densityPanel } from "./density.js";
import { h, named, notice } from "./dom.js";
import { bounds, percent, sentence } from "./format.js";
import { matrixPanel } from "./matrix.js";
import { MEASURES, tail } from "./measures.js";
import { live, needRows } from "./panel.js";
import { quantilesPanel } from "./quantiles.js";
import { openPair, targetOf } from "./state.js";
import { tailsPanel } from "./tails.js";

export function pairsTab(view) {
  const { length } = view.stream.spec.columns;
  const top = h("div.top-row", {}, length > 2 && matrixPanel(view), glanceCard(view));
  top.classList.toggle("side-by-side", length > 2 && length <= 8);
  return [top, h("div.charts", {}, densityPanel(view), tailsPanel(view), quantilesPanel(view))];
}

function glanceCard(view) {
  const content = live(view, {
    request: () => ({ target: targetOf(view.stream), pair: openPair(view.stream.spec) }),
    async load({ target, pair }, signal) {
      const questions = [...Object.values(MEASURES).map(({ verb }) => verb), tail("upper-lower")].map((verb) => about(pair, verb));
      const { answers } = await ask({ target, questions }, signal);
      needRows(answers[0].rows);
      return answers.map((answer) => answer.estimate);
    },
    draw(estimates, { pair }) {
      const entries = estimates.map((estimate) => entry(estimate));
      const cautions = new Set(estimates.flatMap((estimate) => estimate?.cautions ?? []));
      return [
        h("p.lead", {}, inWords(pair, entries)),
        h("div.tiles", {}, Object.values(MEASURES).map((measure, place) => tile(measure, entries[place]))),
        [...cautions].map((caution) => notice("warn", sentence(caution))),
      ];
    },
  });
  return h("section.card.glance", { "aria-label": "The open pair" }, h("header", {}, pairPicker(view)), content);
}

function inWords([x, y], [tau, , bothHigh, , highAndLow]) {
  if (!tau) return "One of these columns never changes here, so nothing can depend on it.";
  const size = Math.abs(tau.value);
  const how = size < 0.2 ? "slightly" : size < 0.45 ? "moderately" : size < 0.7 ? "strongly" : "very strongly";
  const often = ({ value }) => [h("b", {}, percent(value)), " of the time. For unrelated columns, that would be 5%."];
  if (tau.value <= -0.05) {
    return [named(y), ` falls ${how} as `, named(x), " rises. With ", named(x), " in its top 5%, ", named(y), " is in its own bottom 5% about ", often(highAndLow)];
  }
  const trend = size < 0.05 ? " show hardly any common trend." : ` rise together ${how}.`;
  return [named(x), " and ", named(y), trend, " When one is in its top 5%, so is the other ", often(bothHigh)];
}

function tile({ title, show, neutral, tint }, found) {
  const place = (value) => `${100 * (neutral ? value : (value + 1) / 2)}%`;
  const [from, to] = [Math.min(0, found?.value ?? 0), Math.max(0, found?.value ?? 0)];
  return h("div.tile", {},
    h("span.hint", {}, title),
    h("b", {}, found ? show(found.value) : "–"),
    h("div.meter", { "--tint": `var(--${tint})`, "--from": place(from), "--to": place(to), "--neutral": place(neutral) }),
    h("span.hint", { title: "The answer for all the rows is certain to lie within these bounds." }, found ? bounds(found, show) : "undefined"),
  );
}
