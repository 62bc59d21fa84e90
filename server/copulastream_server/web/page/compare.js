// The tab that sets two selections side by side. A is the page's own selection, and B has keys of its own.

import { about, ask, entry, labelValues } from "./api.js";
import * as calendar from "./calendar.js";
import { chart, colour, key, ramp, tip } from "./charts.js";
import { pairPicker } from "./controls.js";
import { h, icon, named } from "./dom.js";
import { cellsOf } from "./download.js";
import { changeList, driftNotes } from "./drift.js";
import { coverageOf, filterBar } from "./filters.js";
import { amount, bounds, count, labelText, level, percent } from "./format.js";
import { MEASURES } from "./measures.js";
import { Empty, live, panel } from "./panel.js";
import { linkTo, openPair, selectionKeys, targetOf } from "./state.js";
import { cornersOf, levelsFor, loadTails, tailsFigure } from "./tails.js";
import { heatMap, loadTiles, ranksText, sharesOf, sideFor } from "./tiles.js";

const tag = (letter) => h(`span.tag.${letter.toLowerCase()}`, {}, letter);
const isSame = ([a, b]) => JSON.stringify(a) === JSON.stringify(b);

export function compareTab(view) {
  const targets = () => [targetOf(view.stream), targetOf(view.stream, "b.")];
  const request = () => ({ targets: targets(), pair: openPair(view.stream.spec) });
  const details = h("div.stack", {},
    h("div.toolbar", {}, pairPicker(view)),
    h("div.charts", {}, numbersPanel(view, request), differencePanel(view, request), tailsPanel(view, request)),
  );
  view.onChange(() => (details.hidden = isSame(targets())));
  return [filterBar(view, "", tag("A")), filterBar(view, "b.", tag("B")), verdictCard(view, targets), details];
}

/** Load something for each side. Both must have rows. */
async function both(targets, load) {
  if (isSame(targets)) throw new Empty("The same rows");
  const sides = await Promise.all(targets.map(load));
  const empty = ["A", "B"].filter((_, side) => !sides[side].rows);
  if (empty.length) throw new Empty(`No rows in ${empty.join(" or ")}`, "Both selections need rows with these two columns.");
  return sides;
}

function verdictCard(view, targets) {
  const content = live(view, {
    request: targets,
    async load([target, other], signal) {
      if (isSame([target, other])) throw await invitation(view.stream, signal);
      const [answer] = (await ask({ target, other, questions: [{ drift: {} }] }, signal)).answers;
      if (!answer.drift) throw new Empty("Nothing to compare", "Both selections need rows.");
      return answer.drift;
    },
    draw: (drift) => [
      h(`h2.${drift.alarm ? "differs" : "agrees"}`, {}, icon(drift.alarm ? "warning" : "check"), drift.alarm ? "A differs from B" : "No clear difference between A and B"),
      drift.alarm && h("p.hint", {}, "What changes from B, the baseline, to A. All columns and pairs are tested, and the surest come first."),
      drift.alarm && changeList(drift, 6),
      driftNotes(drift, "comparison"),
    ],
  });
  return h("section.card.verdict", { "aria-label": "Verdict" }, content);
}

/** What to show while A and B are the same: a few comparisons to start from. */
async function invitation({ name, spec }, signal) {
  if (!spec.by.length && !spec.window) return new Empty("Nothing to select by", "This stream has no labels and no windows, so it has only one selection.");
  const blank = Object.fromEntries([...selectionKeys(spec), ...selectionKeys(spec, "b.")].map((each) => [each, null]));
  const offer = (text, changes) => h("a.button", { href: linkTo({ ...blank, ...changes }), "data-key": text }, h("bdi", {}, text));
  const offers = [];
  for (const label of spec.by.slice(0, 2)) {
    const [a, b] = await labelValues(name, label, signal);
    if (b !== undefined) offers.push(offer(`${labelText(a)} against ${labelText(b)}`, { [`where.${label}`]: a, [`b.where.${label}`]: b }));
  }
  const coverage = await coverageOf({ stream: name }, openPair(spec), signal);
  if (Number(coverage.windows) > 1) {
    const [first, last] = calendar.rangeOf(coverage, spec);
    const middle = calendar.edgeText(calendar.windowStart(new Date((+first + +last) / 2), spec.window), spec.window);
    offers.push(offer("The later half against the earlier", { since: middle, "b.until": middle }));
  }
  return new Empty("Choose what to compare", "A and B are now the same rows. Narrow either one above, or start from one of these.", offers);
}

function numbersPanel(view, request) {
  const linesOf = (pair) => [
    ...Object.values(MEASURES),
    ...pair.flatMap((column) => [[0.5, "Median"], [0.95, "95% quantile"]].map(([p, name]) => ({ title: `${name} of ${column}`, verb: { quantile: { column, p: [p] } }, show: amount }))),
  ];
  const cell = (found, show) => h("td", {}, h("b", {}, found ? show(found.value) : "–"), found && h("span.hint", {}, bounds(found, show)));
  return panel(view, "side-by-side", {
    title: "Side by side",
    hint: "Each number with its certified bounds.",
    request,
    load: ({ targets, pair }, signal) =>
      both(targets, async (target) => {
        const { answers } = await ask({ target, questions: linesOf(pair).map(({ verb }) => about(pair, verb)) }, signal);
        return { rows: Number(answers[0].rows), entries: answers.map((answer) => entry(answer.estimate)) };
      }),
    draw: (sides, { pair }) =>
      h("table.numbers", {},
        h("tr", {}, h("td"), ["A", "B"].map((letter) => h("th", { scope: "col" }, tag(letter)))),
        h("tr", {}, h("th", { scope: "row" }, "Rows"), sides.map(({ rows }) => h("td", {}, h("b", {}, count(rows))))),
        linesOf(pair).map(({ title, show }, place) => h("tr", {}, h("th", { scope: "row" }, h("bdi", {}, title)), sides.map(({ entries }) => cell(entries[place], show)))),
      ),
    table: (sides, { pair }) => [
      ["measure", ...["A", "B"].flatMap((letter) => [letter, `${letter} lower`, `${letter} upper`])],
      ...linesOf(pair).map(({ title }, place) => [title, ...sides.flatMap(({ entries }) => cellsOf(entries[place]))]),
    ],
  });
}

function differencePanel(view, request) {
  const draw = chart(view);
  const sharesIn = (sides) => {
    // A difference is noisier than either side, so it gets larger tiles.
    const side = Math.min(sideFor(Math.min(...sides.map(({ rows }) => rows)) / 2), 10);
    return [side, ...sides.map((tiles) => sharesOf(tiles, side))];
  };
  return panel(view, "difference", {
    title: "Where they differ",
    hint: "The density of A less that of B, each on its own ranks.",
    request,
    async load({ targets, pair }, signal) {
      const sides = await both(targets, (target) => loadTiles(target, pair, signal));
      const gap = { target: targets[0], other: { ...targets[1], pair }, questions: [about(pair, { compare: {} })] };
      return { sides, gap: (await ask(gap, signal)).answers[0].comparison };
    },
    draw({ sides, gap }, { pair }) {
      const [side, a, b] = sharesIn(sides);
      const z = a.map((row, y) => row.map((share, x) => (share - b[y][x]) * side ** 2));
      return draw(() => {
        // The least reach keeps two selections that hardly differ from being painted in full colour.
        const figure = heatMap(z, Math.max(0.75, ...z.flat().map(Math.abs)), pair);
        const ring = { color: colour("ink"), size: 13, symbol: "circle-open", line: { width: 2 } };
        return {
          ...figure,
          traces: [...figure.traces, { x: [gap.u], y: [gap.v], mode: "markers", marker: ring, hoverinfo: "skip", cliponaxis: false }],
          label: `The copulas differ most at the ranks ${percent(gap.u)} and ${percent(gap.v)}`,
          legend: [ramp("More in B", "More in A"), key("ring", "ink", `Largest gap between the copulas: ${percent(gap.value)} of rows (${bounds(gap, percent)})`)],
          tooltip: ({ pointNumber: [y, x] }) =>
            tip("Share of the rows", [["Rank of ", named(pair[0])], ranksText(x, side)], [["Rank of ", named(pair[1])], ranksText(y, side)], ["In A", share(a[y][x])], ["In B", share(b[y][x])]),
        };
      });
    },
    table({ sides }, { pair }) {
      const [side, a, b] = sharesIn(sides);
      const lines = a.flatMap((row, y) => row.map((each, x) => [x / side, (x + 1) / side, y / side, (y + 1) / side, each, b[y][x]]));
      return [[...pair.flatMap((name) => [`rank of ${name} from`, `rank of ${name} to`]), "share of A", "share of B"], ...lines];
    },
  });
}

const share = (value) => level(Number(value.toFixed(4)));

function tailsPanel(view, request) {
  const draw = chart(view);
  const curvesOf = (sides) => cornersOf(sides[0]).flatMap((corner) => sides.map(({ byCorner }, side) => ({ corner, entries: byCorner[corner], tag: "AB"[side], dashed: side > 0 })));
  const levelsOf = (sides) => levelsFor(Math.min(...sides.map(({ rows }) => rows)));
  return panel(view, "tails", {
    title: "Tails",
    hint: "Whether extremes come together in each.",
    request,
    load: ({ targets, pair }, signal) => both(targets, (target) => loadTails(target, pair, signal)),
    draw: (sides) => draw(() => tailsFigure(levelsOf(sides), curvesOf(sides))),
    table: (sides) => [
      ["selection", "corner", "level", "tail dependence", "lower", "upper"],
      ...curvesOf(sides).flatMap((curve) => levelsOf(sides).map((each, place) => [curve.tag, curve.corner, each, ...cellsOf(curve.entries[place])])),
    ],
  });
}
