// Tail dependence against the size of the tail.

import { about, ask, entry } from "./api.js";
import { axis, boundedLine, chart, colour, key, tip } from "./charts.js";
import { cellsOf } from "./download.js";
import { level, percent, withBounds } from "./format.js";
import { needRows, panel } from "./panel.js";
import { openPair, targetOf } from "./state.js";

const ROWS_IN_A_TAIL = 20; // The curves stop where a tail has fewer.
const LEVELS = [0.5, 0.4, 0.3, 0.2, 0.15, ...[0.1, 0.01, 0.001].flatMap((top) => [1, 0.7, 0.5, 0.3, 0.2, 0.15].map((part) => Number((top * part).toPrecision(2)))), 0.0001];
const CORNERS = {
  upper: ["Both high", "warm"],
  lower: ["Both low", "cool"],
  "upper-lower": ["First high, second low", "warm"],
  "lower-upper": ["First low, second high", "cool"],
};

/** The curves of all four corners, and whether the pair falls, in which case the mixed corners matter. */
export async function loadTails(target, pair, signal) {
  const curves = Object.keys(CORNERS).map((corner) => about(pair, { tailDependence: { p: LEVELS, corner } }));
  const { answers } = await ask({ target, questions: curves }, signal);
  const rows = Number(answers[0].rows);
  const entries = answers.map((answer) => LEVELS.map((_, place) => entry(answer.estimate, place)));
  const byCorner = Object.fromEntries(Object.keys(CORNERS).map((corner, place) => [corner, entries[place]]));
  return { rows, byCorner, falls: byCorner.upper[0]?.value < 0.475 };
}

export const cornersOf = ({ falls }) => Object.keys(CORNERS).slice(falls ? 2 : 0, falls ? 4 : 2);

export const levelsFor = (rows) => LEVELS.filter((each) => each >= Math.min(ROWS_IN_A_TAIL / rows, 0.2));

/** A figure for `chart`. Each curve is { corner, entries }, with a `tag` and `dashed` if two selections are shown. */
export function tailsFigure(levels, curves) {
  const named = curves.map((curve) => ({ ...curve, title: [CORNERS[curve.corner][0], curve.tag].filter(Boolean).join(", "), tint: CORNERS[curve.corner][1] }));
  const ticks = [0.5, 0.1, 0.01, 0.001, 0.0001].filter((tick) => tick >= levels.at(-1));
  const lines = named.flatMap(({ entries, tint, dashed }) => boundedLine(levels, entries.slice(0, levels.length), tint, { line: { dash: dashed ? "5px,4px" : "solid" } }));
  return {
    traces: [{ x: levels, y: levels, mode: "lines", line: { color: colour("muted"), width: 1.5, dash: "2px,3px" }, hoverinfo: "skip" }, ...lines],
    layout: {
      xaxis: axis({ type: "log", range: [0.5, levels.at(-1)].map(Math.log10), tickvals: ticks, ticktext: ticks.map(level) }),
      yaxis: axis({ range: [0, 1.02], tickformat: ".0%", dtick: 0.25 }),
    },
    label: "Tail dependence, from wide tails to narrow ones",
    xTitle: "Size of the tail (more extreme to the right)",
    yTitle: "Chance that the other is there too",
    legend: [named.map(({ title, tint, dashed }) => key(dashed ? "dashes" : "line", tint, title)), key("dots", "muted", "If unrelated")],
    tooltip: ({ pointNumber }) => tip(`Tails of ${level(levels[pointNumber])}`, ...named.map(({ title, entries }) => [title, withBounds(entries[pointNumber], percent)])),
  };
}

export function tailsPanel(view) {
  const draw = chart(view);
  return panel(view, "tails", {
    title: "Tails",
    hint: "Whether extremes come together, with bounds.",
    request: () => ({ target: targetOf(view.stream), pair: openPair(view.stream.spec) }),
    async load({ target, pair }, signal) {
      const tails = await loadTails(target, pair, signal);
      needRows(tails.rows);
      return tails;
    },
    draw: (tails) => draw(() => tailsFigure(levelsFor(tails.rows), cornersOf(tails).map((corner) => ({ corner, entries: tails.byCorner[corner] })))),
    table: ({ rows, byCorner }) => [
      ["corner", "level", "tail dependence", "lower", "upper"],
      ...Object.entries(byCorner).flatMap(([corner, entries]) => levelsFor(rows).map((each, place) => [corner, each, ...cellsOf(entries[place])])),
    ],
  });
}
