// The result of a test for drift, in words.

import { h, notice } from "./dom.js";
import { counted, level, sentence } from "./format.js";

const KINDS = { margin: "Column", pair: "Pair", tail: "Tail", shape: "Shape" };

/** What moved, surest first. The sentences are the server's. */
export function changeList({ changes }, most) {
  const moved = changes.filter((change) => change.moved);
  return h("ul.changes", {},
    moved.slice(0, most).map(({ kind, text }) => h("li", {}, h("span.kind", {}, KINDS[kind] ?? kind), h("bdi", {}, text))),
    moved.length > most && h("li.hint", {}, `and ${counted(moved.length - most, "more change")}`),
  );
}

/** What the test assumed and allowed for. `unit` is what one test was about. */
export function driftNotes({ changes, falseAlarms, cautions }, unit) {
  const assumption = changes.some((change) => change.periods > 0)
    ? "A difference counts only if it is large beside the baseline's own ups and downs over time."
    : "Rows are taken as independent. If neighbours in time are alike, false alarms are more frequent.";
  return [
    cautions.map((caution) => notice("warn", sentence(caution))),
    h("p.hint", {}, `With nothing changed, ${level(falseAlarms)} of ${unit}s would still raise an alarm. ${assumption}`),
  ];
}
