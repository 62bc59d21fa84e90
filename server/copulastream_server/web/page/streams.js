// The overview: every stream, and where their rows come from.

import { lengthText } from "./calendar.js";
import { h, notice, refill } from "./dom.js";
import { bytes, count, counted, sentence } from "./format.js";
import { healthBadges } from "./health.js";
import { message } from "./panel.js";
import { sendersCard } from "./senders.js";

const MOST_COLUMNS = 8;

export function streamsView(view) {
  const [faults, list] = [h("div.stack"), h("div.streams")];
  view.onStatus(() => {
    const { streams, fault, upstream, warnings } = view.status;
    refill(
      faults,
      fault ? notice("bad", h("b", {}, "This aggregator cannot store new rows. "), sentence(fault)) : null,
      upstream?.problem ? notice("warn", h("b", {}, `Nothing reaches ${upstream.address}. `), sentence(upstream.problem)) : null,
      warnings.map((warning) => notice("warn", sentence(warning))),
      Object.entries(upstream?.refusals ?? {}).map(([name, why]) => notice("warn", h("b", {}, `${upstream.address} refuses ${name}. `), sentence(why))),
    );
    refill(list, streams.length ? streams.map((stream) => streamCard(stream, view.status)) : firstSteps());
  });
  const heading = h("div.heading", {}, h("div", {}, h("h1", {}, "Streams"), h("p.hint", {}, "Open one to see how its columns depend on each other.")));
  return h("div.stack", {}, heading, faults, h("div.overview", {}, list, sendersCard(view)));
}

/** What a stream summarizes, in a line. */
export function specText({ by, window, pairs }) {
  const parts = [counted(pairs.length, "pair"), by.length && `by ${by.join(", ")}`, window && `a window for each ${lengthText(window)}`];
  return parts.filter(Boolean).join(" · ");
}

function streamCard(stream, status) {
  const { columns } = stream.spec;
  const figure = (value, name) => h("div", {}, h("b", {}, value), h("span", {}, name));
  return h("a.card.stream", { href: `#${new URLSearchParams({ stream: stream.name })}`, "data-key": stream.name },
    h("header", {}, h("h2", {}, stream.name), h("div.row", {}, healthBadges(stream, status))),
    h("div.figures", {}, figure(count(stream.rows), "rows"), figure(count(stream.sources), "sources"), figure(bytes(stream.bytes), "stored")),
    h("div.chips", {},
      columns.slice(0, MOST_COLUMNS).map((name) => h("bdi.chip", {}, name)),
      columns.length > MOST_COLUMNS && h("span.hint", {}, `and ${columns.length - MOST_COLUMNS} more`),
    ),
    h("p.hint", {}, specText(stream.spec)),
    stream.omissions.map((cause) => notice("warn", sentence(cause))),
  );
}

function firstSteps() {
  const steps = message("No streams yet", "A stream appears here with its first rows. Send a file through a worker that pushes to this aggregator:");
  steps.append(h("pre", {}, "copulastream ingest data.csv --columns a,b --stream first --workers HOST:PORT"));
  return h("div.card.first-steps", {}, steps);
}
