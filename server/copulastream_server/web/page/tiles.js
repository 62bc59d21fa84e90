// A pair's rows counted in square tiles of ranks, and the heat map that shows them.

import { about, ask } from "./api.js";
import { axis, coolToWarm } from "./charts.js";
import { named } from "./dom.js";
import { amount, level } from "./format.js";

const FINEST = 20;
const ROWS_IN_A_TILE = 20; // With fewer, a map shows more noise than shape.
const KNOTS = Array.from({ length: FINEST + 1 }, (_, place) => place / FINEST);

/** The copula at the corners of the finest tiles, and each column's values at their edges. */
export async function loadTiles(target, pair, signal) {
  const shapes = { u: { lengths: [1, KNOTS.length] }, v: { lengths: [KNOTS.length, 1] } };
  const questions = [
    { ...about(pair, { cdf: { u: KNOTS, v: KNOTS } }), shapes },
    ...pair.map((column) => about(pair, { quantile: { column, p: KNOTS } })),
  ];
  const { answers } = await ask({ target, questions }, signal);
  const [cdf, ...edges] = answers.map((answer) => answer.estimate?.value.map(Number));
  return { rows: Number(answers[0].rows), cdf, edges };
}

/** How many tiles along each side suit this many rows. */
export const sideFor = (rows) => [20, 10, 5].find((side) => rows >= ROWS_IN_A_TILE * side ** 2) ?? 4;

/** The share of the rows in each tile, as shares[y][x]. */
export function sharesOf({ cdf }, side) {
  const at = (y, x) => cdf[(y * KNOTS.length + x) * (FINEST / side)];
  const share = (y, x) => Math.max(0, at(y + 1, x + 1) - at(y, x + 1) - at(y + 1, x) + at(y, x));
  return Array.from({ length: side }, (_, y) => Array.from({ length: side }, (_, x) => share(y, x)));
}

/** The ranks that a tile spans along one axis. */
export const ranksText = (place, side) => `${level(place / side)} to ${level((place + 1) / side)}`;

/** The values that it spans. */
export const valuesText = (edges, place, side) => [place, place + 1].map((each) => amount(edges[(each * FINEST) / side])).join(" to ");

/** A figure for `chart` of z[y][x], coloured from −reach to reach. */
export function heatMap(z, reach, [x, y]) {
  const middles = z.map((_, place) => (place + 0.5) / z.length);
  const ranks = axis({ range: [0, 1], tickvals: [0, 0.25, 0.5, 0.75, 1], tickformat: ".0%", showgrid: false });
  const look = { colorscale: coolToWarm(), zmin: -reach, zmax: reach, showscale: false, xgap: 1, ygap: 1 };
  return {
    traces: [{ type: "heatmap", x: middles, y: middles, z, hoverinfo: "none", ...look }],
    layout: { xaxis: ranks, yaxis: { ...ranks }, hovermode: "closest" },
    xTitle: ["Rank of ", named(x)],
    yTitle: ["Rank of ", named(y)],
  };
}
