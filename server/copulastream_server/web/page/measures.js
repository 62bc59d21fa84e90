// The four numbers that sum up a pair, as questions and in words.

import { percent, ratio } from "./format.js";

const TAIL = 0.05;

export const tail = (corner) => ({ tailDependence: { p: [TAIL], corner } });

/** `verb` works on a pair and on a whole table. `neutral` is what unrelated columns have. */
export const MEASURES = {
  tau: { short: "Tau", title: "Kendall's tau", verb: { kendallTau: {} }, show: ratio, neutral: 0, tint: "accent" },
  rho: { short: "Rho", title: "Spearman's rho", verb: { spearmanRho: {} }, show: ratio, neutral: 0, tint: "accent" },
  high: { short: "Both high", title: "Both high (5% tails)", verb: tail("upper"), show: percent, neutral: TAIL, tint: "warm" },
  low: { short: "Both low", title: "Both low (5% tails)", verb: tail("lower"), show: percent, neutral: TAIL, tint: "cool" },
};
