// The conditional question in the URL's state: as a request, and as a sentence.

import { about, quoted } from "./api.js";
import { named } from "./dom.js";
import { amount, level, percent } from "./format.js";
import { Empty } from "./panel.js";
import { chosen, openPair, state, targetOf } from "./state.js";

export const KINDS = [["quantile", "the quantile"], ["chance", "the chance"], ["mean", "the mean"]];
export const OPERATORS = [[">", "is above"], [">=", "is at least"], ["<", "is below"], ["<=", "is at most"], ["==", "equals"]];
export const DEFAULTS = { level: "95", value: "90%", given: "90%" };

const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;
const keysOf = (options) => options.map(([value]) => value);

/** The question as it was typed. */
export function typedQuestion(stream) {
  const text = (key) => (state().get(key) ?? DEFAULTS[key]).trim();
  return {
    target: targetOf(stream),
    pair: openPair(stream.spec),
    kind: chosen("ask", keysOf(KINDS)),
    level: text("level"),
    event: [chosen("is", keysOf(OPERATORS)), text("value")],
    given: [chosen("when", keysOf(OPERATORS)), text("given")],
    by: chosen("each", ["", ...stream.spec.by]),
  };
}

function numberIn(text) {
  const plain = text.replace("−", "-");
  if (NUMBER.test(plain) && Number.isFinite(Number(plain))) return Number(plain);
  const advice = text.includes(",") ? "Write it with a decimal point, and without commas." : "Write a number such as 60 or −0.5, or a rank such as 90%.";
  throw new Empty(text ? `“${text}” is not a number` : "A number is missing", advice);
}

function rankIn(text) {
  const rank = numberIn(text.replace(/\s*%$/, ""));
  if (rank < 0 || rank > 100) throw new Empty(`“${text}” is not a rank`, "Ranks go from 0% to 100%.");
  return Number((rank / 100).toPrecision(15));
}

/** A threshold is a number in the column's units, or with a percent sign, the column's own quantile. */
function clause(column, [operator, text]) {
  return `${quoted(column)} ${operator} ${text.endsWith("%") ? `q(${rankIn(text)})` : numberIn(text)}`;
}

/** The AskRequest. Its first question is the one that was typed, and the second is that without its condition. */
export function requestFor({ target, pair, kind, level: typedLevel, event, given }) {
  const [x, y] = pair;
  const verb = (condition) => {
    if (kind === "chance") return { probability: { condition: clause(y, event), given: condition } };
    if (kind === "mean") return { mean: { column: y, given: condition } };
    return { quantile: { column: y, p: [rankIn(typedLevel)], given: condition } };
  };
  return { target, questions: [about(pair, verb(given[1] ? clause(x, given) : undefined)), about(pair, verb(undefined))] };
}

export const formatFor = ({ kind }) => (kind === "chance" ? percent : amount);

/** The question as the parts of a sentence. `name` wraps each column. */
export function inWords({ pair: [x, y], kind, level: typedLevel, event, given }, name = named) {
  const threshold = (text) => (text.endsWith("%") ? `its ${level(rankIn(text))} quantile` : String(numberIn(text)).replace(/^-/, "−"));
  const condition = (column, [operator, text]) => [name(column), ` ${Object.fromEntries(OPERATORS)[operator]} ${threshold(text)}`];
  const subject = {
    chance: () => ["The chance that ", ...condition(y, event)],
    mean: () => ["The mean of ", name(y)],
    quantile: () => [`The ${level(rankIn(typedLevel))} quantile of `, name(y)],
  }[kind]();
  return given[1] ? [...subject, " when ", ...condition(x, given)] : subject;
}
