// The chart of tau, the tails and the rows over time, with the baseline and drift marked.

import { clockOf, lengthText, rangeText, span } from "./calendar.js";
import { axis, boundedLine, colour, key, tip } from "./charts.js";
import { count, level, percent, ratio, withBounds } from "./format.js";

const FEW_ROWS = 20;

const stamp = (clock) => new Date(clock).toISOString().slice(0, 19);

/** A figure for `chart`. `onNarrow(from, to)` gets the clocks at the ends of a drag. */
export function timeline({ points, step, baseline }, tail, onNarrow) {
  // A null between two points breaks the lines where some time has no rows.
  const spaced = points.flatMap((point, place) => (place && point.from > points[place - 1].to ? [null, point] : [point]));
  const x = spaced.map((point, place) => stamp(point ? (+point.from + +point.to) / 2 : spaced[place - 1].to));
  const series = (name, tint, yaxis) =>
    boundedLine(x, spaced.map((point) => point?.[name]), tint, { yaxis, mode: points.length > 120 ? "lines" : "lines+markers", cliponaxis: false });
  const rows = {
    type: "bar", x, y: spaced.map((point) => point?.rows), yaxis: "y3", hoverinfo: "none",
    width: spaced.map((point) => (point ? 0.75 * (point.to - point.from) : 0)),
    marker: { color: colour("muted", 0.35) },
  };

  const [first, last] = [points[0].from, points.at(-1).to];
  const shade = (from, to, fillcolor, y0 = 0) => ({
    type: "rect", xref: "x", yref: "paper", x0: stamp(Math.max(from, first)), x1: stamp(Math.min(to, last)), y0, y1: 1, fillcolor, line: { width: 0 }, layer: "below",
  });
  const showsBaseline = baseline && baseline.to > first && baseline.from < last;
  const hasLongerSteps = points.some(({ from, to }) => to - from > 2 * span(step));
  const inATail = tail * points.map((point) => point.rows).sort((a, b) => a - b)[points.length >> 1];
  const alarms = points.filter((point) => point.drift?.alarm);
  const title = (text, y) => ({ text, x: 0, y, xref: "paper", yref: "paper", xanchor: "left", yanchor: "bottom", xshift: 4, showarrow: false, font: { size: 12.5, color: colour("ink") } });

  function tooltip({ pointNumber }) {
    const point = spaced[pointNumber];
    if (!point) return null;
    const verdict = point.drift ? [["Drift", point.drift.alarm ? "yes" : "no"]] : [];
    return tip(
      rangeText(point.from, point.to),
      ["Kendall's tau", withBounds(point.tau, ratio)],
      ["Both high", withBounds(point.high, percent)],
      ["Both low", withBounds(point.low, percent)],
      ["Rows", count(point.rows)],
      ...verdict,
    );
  }

  return {
    traces: [...series("tau", "accent", "y"), ...series("high", "warm", "y2"), ...series("low", "cool", "y2"), rows],
    layout: {
      xaxis: axis({ type: "date", range: [stamp(first), stamp(last)], anchor: "y3", fixedrange: false, showgrid: false, tickangle: 0 }),
      yaxis: axis({ domain: [0.59, 0.93], nticks: 5 }),
      yaxis2: axis({ domain: [0.19, 0.51], range: [0, 1.03], tickformat: ".0%", dtick: 0.25 }),
      yaxis3: axis({ domain: [0, 0.11], nticks: 3, tickformat: "~s", rangemode: "tozero" }),
      shapes: [
        ...(showsBaseline ? [shade(baseline.from, baseline.to, colour("muted", 0.07))] : []),
        ...alarms.flatMap(({ from, to }) => [shade(from, to, colour("bad", 0.08)), shade(from, to, colour("bad"), 0.99)]),
      ],
      annotations: [title("Kendall's tau", 0.935), title(`Tails of ${level(tail)}${inATail < FEW_ROWS ? " (few rows, so noisy)" : ""}`, 0.515), title(`Rows in each ${lengthText(step)}${hasLongerSteps ? " or roll-up" : ""}`, 0.115)],
      dragmode: "zoom",
      hoverdistance: -1,
    },
    label: `Kendall's tau, the tails and the rows over ${points.length} steps of time, ${alarms.length} of them with drift`,
    legend: [
      key("line", "accent", "Kendall's tau"),
      key("line", "warm", "Both high"),
      key("line", "cool", "Both low"),
      showsBaseline && key("box", "muted", "Baseline", 0.25),
      key("box", "bad", "Drift", 0.7),
    ],
    tooltip,
    onDrag: (from, to) => onNarrow(clockOf(from), clockOf(to)),
  };
}
