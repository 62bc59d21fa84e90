// Quantiles of one column within slices of the other, in the data's units.

import { about, ask, entry, quoted } from "./api.js";
import { axis, band, chart, colour, key, tip } from "./charts.js";
import { named } from "./dom.js";
import { cellsOf } from "./download.js";
import { amount, level, withBounds } from "./format.js";
import { needRows, panel } from "./panel.js";
import { openPair, targetOf } from "./state.js";

const LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95];

/** The ranks at which the first column is cut. More rows allow more slices, and thinner ones at the ends. */
function cutsFor(rows) {
  const slices = Math.min(Math.max(Math.floor(Math.sqrt(rows) / 4), 2), 10);
  const ends = rows >= 20_000 ? [0.02, 0.05] : rows >= 4000 ? [0.05] : [];
  const even = Array.from({ length: slices - 1 }, (_, place) => (place + 1) / slices);
  return [...ends, ...even, ...ends.map((each) => 1 - each).reverse()];
}

async function loadSlices({ target, pair }, signal) {
  const [x, y] = pair;
  const { rows } = (await ask({ target, questions: [about(pair)] }, signal)).answers[0];
  needRows(rows);
  const cuts = cutsFor(Number(rows));
  const conditions = [...cuts, null].map((cut, place) =>
    [place && `${quoted(x)} > q(${cuts[place - 1]})`, cut && `${quoted(x)} <= q(${cut})`].filter(Boolean).join(" and "),
  );
  const questions = conditions.flatMap((given) => [
    about(pair, { quantile: { column: x, p: [0, 0.5, 1], given } }),
    about(pair, { quantile: { column: y, p: LEVELS, given } }),
  ]);
  const { answers } = await ask({ target, questions }, signal);
  // Tied values can leave a slice without rows.
  return conditions.flatMap((_, place) => {
    const [along, across] = [answers[2 * place].estimate, answers[2 * place + 1].estimate];
    if (!along || !across) return [];
    const [from, middle, to] = along.value.map(Number);
    return [{ from, middle, to, quantiles: LEVELS.map((_, each) => entry(across, each)) }];
  });
}

export function quantilesPanel(view) {
  const draw = chart(view);
  return panel(view, "quantiles", {
    title: "Conditional quantiles",
    hint: "What to expect of one column, given the other.",
    request: () => ({ target: targetOf(view.stream), pair: openPair(view.stream.spec) }),
    load: loadSlices,
    draw: (slices, { pair }) => draw(() => figure(slices, pair)),
    table: (slices, { pair: [x, y] }) => [
      [`${x} from`, `${x} to`, "level", `quantile of ${y}`, "lower", "upper"],
      ...slices.flatMap(({ from, to, quantiles }) => LEVELS.map((each, place) => [from, to, each, ...cellsOf(quantiles[place])])),
    ],
  });
}

function figure(slices, [x, y]) {
  const at = slices.map((slice) => slice.middle);
  const [least, low, median, high, most] = LEVELS.map((_, place) => slices.map((slice) => slice.quantiles[place]?.value));
  const stroke = { color: colour("accent") };
  function tooltip({ pointNumber }) {
    const { from, to, quantiles } = slices[pointNumber];
    const lines = LEVELS.map((each, place) => [each === 0.5 ? "Median" : level(each), withBounds(quantiles[place], amount)]);
    return tip([named(y), " when ", named(x), ` is ${amount(from)}${to > from ? ` to ${amount(to)}` : ""}`], ...lines.reverse());
  }
  return {
    traces: [
      band(at, least, most, colour("accent", 0.14)),
      band(at, low, high, colour("accent", 0.26)),
      { x: at, y: median, mode: "lines+markers", line: { ...stroke, width: 2 }, marker: { ...stroke, size: 4.5 }, hoverinfo: "none" },
    ],
    layout: { xaxis: axis({ nticks: 6 }), yaxis: axis({ nticks: 6 }), hoverdistance: -1 },
    label: `Quantiles of ${y} against ${x}`,
    xTitle: named(x),
    yTitle: named(y),
    legend: [key("line", "accent", "Median"), key("box", "accent", "Half of the rows", 0.38), key("box", "accent", "Nine in ten", 0.16)],
    tooltip,
  };
}
