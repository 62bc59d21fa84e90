// All pairs as a matrix of buttons. The arrow keys move in it, so that it is one stop for the Tab key.

import { ask, entry } from "./api.js";
import { segments } from "./controls.js";
import { h } from "./dom.js";
import { cellsOf } from "./download.js";
import { withBounds } from "./format.js";
import { MEASURES } from "./measures.js";
import { Empty, panel } from "./panel.js";
import { chosen, go, openPair, pairsOf, targetOf } from "./state.js";

const MOVES = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowUp: [-1, 0], ArrowDown: [1, 0] };

export function matrixPanel(view) {
  const { spec } = view.stream;
  const { columns } = spec;
  const kept = new Set(spec.pairs.flatMap(({ x, y }) => [`${x} ${y}`, `${y} ${x}`]));
  const at = (estimate, row, column) => entry(estimate, row * columns.length + column);
  let buttons = new Map();

  function markOpenPair() {
    const [x, y] = openPair(spec).map((name) => columns.indexOf(name));
    for (const [place, button] of buttons) {
      button.ariaPressed = place === `${y} ${x}`;
      button.tabIndex = place === `${y} ${x}` ? 0 : -1;
    }
  }

  function move(event) {
    if (!MOVES[event.key]) return;
    event.preventDefault();
    const [[row, column], [down, right]] = [event.target.dataset.key.split(" ").map(Number), MOVES[event.key]];
    const ahead = columns.map((_, step) => buttons.get(`${row + down * (step + 1)} ${column + right * (step + 1)}`));
    ahead.find(Boolean)?.focus();
  }

  function cell(estimate, measure, row, column) {
    const place = `${row} ${column}`;
    if (!kept.has(place)) return h(row === column ? "td.diagonal" : "td.absent", { title: row !== column && "This pair is not summarized." });
    const found = at(estimate, row, column);
    const strength = found ? Math.abs(found.value - measure.neutral) : 0;
    const label = `${columns[column]} and ${columns[row]}: ${withBounds(found, measure.show)}`;
    const text = !found ? "–" : measure.neutral ? `${Math.round(100 * found.value)}%` : found.value.toFixed(2).replace("-", "−").replace("−0.00", "0.00");
    const button = h("button", {
      "data-key": place,
      "aria-label": label,
      title: label,
      "--tint": found?.value < measure.neutral ? "var(--cool)" : "var(--warm)",
      "--share": `${Math.round(100 * strength ** 0.8)}%`,
      onclick: () => go({ x: columns[column], y: columns[row] }),
    }, h("span", {}, text));
    buttons.set(place, button);
    return h("td", {}, button);
  }

  view.onChange(markOpenPair);
  return panel(view, "matrix", {
    title: "All pairs",
    hint: "Choose one to open it.",
    tools: segments(view, "measure", "Measure", Object.entries(MEASURES).map(([key, { short }]) => [key, short])),
    request: () => ({ target: targetOf(view.stream), measure: chosen("measure", Object.keys(MEASURES)) }),
    async load({ target, measure }, signal) {
      const { answers } = await ask({ target, questions: [MEASURES[measure].verb] }, signal);
      if (!answers[0].estimate) throw new Empty("No rows here", "Nothing has these labels in this range of time.");
      return answers[0].estimate;
    },
    draw(estimate, { measure }) {
      buttons = new Map();
      const heading = (name, scope) => h("th", { scope, title: name }, shortenable(name));
      const size = columns.length > 16 ? "huge" : columns.length > 5 ? "large" : "small";
      const table = h(`table.${size}`, { "aria-label": MEASURES[measure].title, onkeydown: move },
        h("tr", {}, h("td"), columns.map((name) => heading(name, "col"))),
        columns.map((name, row) => h("tr", {}, heading(name, "row"), columns.map((_, column) => cell(estimate, MEASURES[measure], row, column)))),
      );
      markOpenPair();
      return table;
    },
    table: (estimate, { measure }) => [
      ["first", "second", MEASURES[measure].title, "lower", "upper"],
      ...pairsOf(spec).map((pair) => [...pair, ...cellsOf(at(estimate, ...pair.map((name) => columns.indexOf(name))))]),
    ],
  });
}

/** A name that loses its middle where it does not fit, since long names often differ only at the end. */
function shortenable(name) {
  const letters = [...new Intl.Segmenter().segment(name)].map(({ segment }) => segment);
  return h("bdi", {}, h("span", {}, letters.slice(0, -4).join("")), h("span", {}, letters.slice(-4).join("")));
}
