// The tab that follows a pair over time: which windows to ask about, and what drifted in them.

import { about, ApiError, ask, byGroup, entry } from "./api.js";
import * as calendar from "./calendar.js";
import { chart } from "./charts.js";
import { field, pairPicker, select } from "./controls.js";
import { fill, h, notice } from "./dom.js";
import { cellsOf } from "./download.js";
import { changeList, driftNotes } from "./drift.js";
import { coverageOf, timeMenu } from "./filters.js";
import { counted, sentence } from "./format.js";
import { card, Empty, message, needRows, panel, skeleton } from "./panel.js";
import { chosen, go, linkTo, openPair, state, targetOf } from "./state.js";
import { timeline } from "./timeline.js";

const USUAL_STEPS = 60;
const MOST_STEPS = 400;
const MOST_LISTED = 8;
const TAILS = ["0.05", "0.1", "0.01"];

export function historyTab(view) {
  const { spec } = view.stream;
  if (!spec.window) {
    const text = "This stream keeps no windows of time. One that is made with a time column and a window, as in --time when --window 1h, can be followed here.";
    return h("div.card", {}, message("No windows", text));
  }
  const steps = calendar.stepsFor(spec.window);
  const capital = (text) => text[0].toUpperCase() + text.slice(1);
  const controls = h("div.toolbar", {},
    pairPicker(view),
    field("Step", select(view, "step", "Step", [["auto", "Automatic"], ...steps.map((step) => [step, capital(calendar.lengthText(step))])])),
    field("Tails", select(view, "tail", "Tails", TAILS.map((each) => [each, `${100 * each}%`]))),
    timeMenu(view, "base.", { title: "Baseline", whole: "The earliest 25%", recent: false }),
  );

  const [draw, findings] = [chart(view), h("div.stack")];
  const driftCard = card("drifts", { title: "Drift", hint: "Each step after the baseline is tested against it, in both columns and in their dependence." }, findings);
  const charts = panel(view, "over-time", {
    title: "Dependence over time",
    hint: "The bands are certified bounds. Drag across the chart to narrow the time.",
    request: () => ({
      target: targetOf(view.stream),
      pair: openPair(spec),
      step: chosen("step", ["auto", ...steps]),
      tail: Number(chosen("tail", TAILS)),
      base: ["base.since", "base.until"].map((key) => state().get(key)),
    }),
    load: (request, signal, preview) => loadHistory(spec, request, signal, preview),
    draw(history, { tail }) {
      fill(findings, driftFindings(history, spec));
      return draw(() => timeline(history, tail, (from, to) => narrow(spec.window, from, to)));
    },
    onData: (history) => (driftCard.hidden = !history),
    table: ({ points }) => [
      ["window", "rows", ...["tau", "both high", "both low"].flatMap((name) => [name, `${name} lower`, `${name} upper`]), "drift"],
      ...points.map(({ name, rows, tau, high, low, drift }) => [name, rows, ...[tau, high, low].flatMap(cellsOf), drift?.alarm]),
    ],
  });
  driftCard.hidden = true;
  return [controls, charts, driftCard];
}

function narrow(window, from, to) {
  const edges = [calendar.windowStart(from, window), calendar.windowEnd(to, window)];
  const [since, until] = edges.map((edge) => calendar.edgeText(edge, window));
  go({ since, until });
}

async function loadHistory(spec, { target, pair, step: wanted, tail, base }, signal, preview) {
  const coverage = await coverageOf(target, pair, signal);
  needRows(coverage.rows);
  const [first, last] = calendar.rangeOf(coverage, spec);
  const stepCount = (step) => (last - first) / calendar.span(step);
  const steps = calendar.stepsFor(spec.window);
  const step = wanted === "auto" ? (steps.find((each) => stepCount(each) <= USUAL_STEPS) ?? steps.at(-1)) : wanted;
  if (Math.min(stepCount(step), coverage.windows) > MOST_STEPS) {
    throw new Empty("Too many steps", `That would be over ${MOST_STEPS} points. Choose a longer step, or a shorter range of time.`);
  }

  const stepped = step === spec.window ? target : { ...target, coarsened: step };
  const verbs = [{ kendallTau: {} }, ...["upper", "lower"].map((corner) => ({ tailDependence: { p: [tail], corner } }))];
  const groups = byGroup(await ask({ target: stepped, by: ["window"], questions: verbs.map((verb) => about(pair, verb)) }, signal));
  const points = groups.map(({ name, coverage: own, answers }) => {
    const [tau, high, low] = answers.map((answer) => entry(answer.estimate));
    const start = calendar.clockOf(name);
    // A window that has been rolled up is longer than a step. The first and last step may be only partly selected.
    const end = Math.max(calendar.windowStart(start, step, 1), calendar.rangeOf(own, spec)[1]);
    const [from, to] = [Math.max(start, first), Math.min(end, last)].map((each) => new Date(each));
    return { name, from, to, rows: Number(answers[0].rows), tau, high, low };
  });
  const history = { step, points, baseline: baselineOf(points, base, spec) };
  // Drift takes several times as long as the rest, so the chart does not wait for it.
  await preview({ ...history, isTesting: true });
  try {
    await markDrift(history, stepped, pair, signal);
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    history.driftProblem = error.message;
  }
  return history;
}

/** The baseline's edges for the API, its clocks for the chart, and the steps that come after it. */
function baselineOf(points, [since, until], spec) {
  const firstTested = points[Math.ceil(points.length / 4)];
  if (!until && !firstTested) return null;
  const edges = [since ?? (until ? null : calendar.edgeText(points[0].from, spec.window)), until ?? firstTested.name];
  const clock = (edge) => (calendar.parseLength(edge) ? calendar.clockAt(Date.now() - calendar.span(edge), spec.timezone) : calendar.clockOf(edge));
  return { since: edges[0], until: edges[1], from: edges[0] ? clock(edges[0]) : points[0].from, to: clock(edges[1]) };
}

async function markDrift({ points, baseline }, target, pair, signal) {
  const tested = points.filter((point) => baseline && point.from >= baseline.to);
  if (!tested.length) return;
  const { stream, where } = target;
  const request = {
    target: tested.length < points.length ? { ...target, since: tested[0].name, wholeWindows: true } : target,
    other: { stream, where, since: baseline.since ?? "", until: baseline.until, wholeWindows: true },
    by: ["window"],
    questions: [{ drift: { columns: pair } }],
  };
  const found = new Map(byGroup(await ask(request, signal)).map(({ name, answers }) => [name, answers[0].drift]));
  for (const point of tested) point.drift = found.get(point.name);
}

function driftFindings({ points, isTesting, driftProblem, baseline }, { window, by }) {
  if (isTesting) return skeleton();
  if (driftProblem) return notice("warn", h("b", {}, "Drift could not be tested. "), sentence(driftProblem));
  const tested = points.filter((point) => point.drift);
  if (!tested.length) return h("p", {}, "Nothing was tested. That takes a baseline with rows, and a step after it.");
  const alarms = tested.filter((point) => point.drift.alarm);
  const labels = Object.fromEntries(by.map((label) => [`b.where.${label}`, state().getAll(`where.${label}`)]));

  function item({ from, to, drift }) {
    const [since, until] = [from, to].map((edge) => calendar.edgeText(edge, window));
    const link = h("a", { "data-key": since }, "Compare with the baseline");
    link.href = linkTo({ view: "compare", since, until, "b.since": baseline.since, "b.until": baseline.until, ...labels });
    return h("li", {}, h("div", {}, h("b", {}, calendar.rangeText(from, to)), link), changeList(drift, 3));
  }

  const verdict = alarms.length ? `Drift in ${alarms.length} of ${counted(tested.length, "step")}` : `No drift in ${counted(tested.length, "step")}`;
  return [
    h("p.lead", {}, h("b", {}, verdict), ` since the baseline of ${calendar.rangeText(baseline.from, baseline.to)}.`, alarms.length > MOST_LISTED && ` These are the latest ${MOST_LISTED}.`),
    alarms.length > 0 && h("ul.alarms", {}, alarms.slice(-MOST_LISTED).reverse().map(item)),
    driftNotes(tested.at(-1).drift, "step"),
  ];
}
