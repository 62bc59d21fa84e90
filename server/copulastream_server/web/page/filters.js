// The bar that narrows a stream by label and by time, and says what the selection holds.

import { about, ask, labelValues } from "./api.js";
import * as calendar from "./calendar.js";
import { field, menu } from "./controls.js";
import { fill, h, notice } from "./dom.js";
import { count, counted, labelText, sentence } from "./format.js";
import { live } from "./panel.js";
import { go, openPair, selectionKeys, state, targetOf } from "./state.js";

const MOST_LISTED = 200;
const RECENT = ["15min", "1h", "6h", "1d", "7d", "30d", "1y"];

/** The bar for the selection whose keys have `prefix`. `tag` marks it where there are two. */
export function filterBar(view, prefix = "", tag = null) {
  const { spec } = view.stream;
  const keys = selectionKeys(spec, prefix);
  const clear = h("button.quiet", { onclick: () => go(Object.fromEntries(keys.map((key) => [key, null]))) }, "Clear");
  view.onChange(() => (clear.hidden = !keys.some((key) => state().has(key))));
  const menus = [...spec.by.map((label) => labelMenu(view, label, prefix)), spec.window ? timeMenu(view, prefix) : null];
  const name = tag ? `Selection ${tag.textContent}` : "Selection";
  return h("div.filters", { role: "group", "aria-label": name }, tag, menus, clear, holdings(view, prefix));
}

/** The coverage of a selection. The question about a pair is only there because a request needs one. */
export async function coverageOf(target, pair, signal) {
  return (await ask({ target, questions: [about(pair)] }, signal)).coverage;
}

function holdings(view, prefix) {
  const { spec } = view.stream;
  const element = live(view, {
    request: () => targetOf(view.stream, prefix),
    load: (target, signal) => coverageOf(target, openPair(spec), signal),
    draw(coverage) {
      const range = calendar.rangeOf(coverage, spec);
      const pending = Number(coverage.pendingRows);
      const facts = [range && calendar.rangeText(...range), pending && `${count(pending)} more on their way`];
      return [
        h("p.holds", {}, h("b", {}, counted(coverage.rows, "row")), facts.filter(Boolean).map((fact) => ` · ${fact}`)),
        coverage.leftOut.map((cause) => notice("warn", h("b", {}, "These answers lack rows. "), sentence(cause))),
      ];
    },
  });
  element.classList.add("holdings");
  return element;
}

function labelMenu(view, label, prefix) {
  const key = `${prefix}where.${label}`;
  const [shown, list] = [h("bdi.menu-value"), h("div.choices", {}, h("p.hint", {}, "Loading…"))];
  const search = h("input", { type: "search", placeholder: "Search", "aria-label": `Search ${label}`, hidden: true, oninput: drawList });
  let values = null;

  function drawList() {
    if (!values) return;
    const picked = state().getAll(key);
    const all = [...new Set([...values, ...picked])];
    const found = all.filter((value) => labelText(value).toLowerCase().includes(search.value.toLowerCase()));
    const box = (text, id, checked, next) =>
      h("label", {}, h("input", { type: "checkbox", checked, "data-key": id, onchange: () => (go({ [key]: next() }), drawList()) }), h("bdi", {}, text));
    const toggled = (value) => (picked.includes(value) ? picked.filter((each) => each !== value) : [...picked, value]);
    search.hidden = all.length <= 8;
    fill(
      list,
      !search.value && box("All", "all", !picked.length, () => null),
      found.slice(0, MOST_LISTED).map((value) => box(labelText(value), `=${value}`, picked.includes(value), () => toggled(value))),
      found.length > MOST_LISTED && h("p.hint", {}, `Search to see the other ${count(found.length - MOST_LISTED)}.`),
      !found.length && h("p.hint", {}, "No value has that text."),
    );
  }

  async function load() {
    try {
      values = await labelValues(view.stream.name, label, view.closed);
      drawList();
    } catch (error) {
      fill(list, h("p.hint", {}, sentence(error.message)));
    }
  }

  const element = menu(view, label, shown, [search, list], load);
  view.onChange(() => {
    const picked = state().getAll(key).map(labelText);
    shown.textContent = picked.length > 2 ? `${picked.length} values` : picked.join(", ") || "All";
    element.classList.toggle("set", picked.length > 0);
  });
  return element;
}

/** The menu for `since` and `until`. Without either, it reads `whole`. */
export function timeMenu(view, prefix, { title = "Time", whole = "All", recent = true } = {}) {
  const { window, timezone } = view.stream.spec;
  const keys = [`${prefix}since`, `${prefix}until`];
  const type = calendar.hasTimeOfDay(window) ? "datetime-local" : "date";
  const [shown, problem] = [h("span.menu-value"), h("p.problem", { role: "alert" })];
  const inputs = keys.map(() => h("input", { type, min: `1000-01-01${type === "date" ? "" : "T00:00"}`, max: `8999-01-01${type === "date" ? "" : "T00:00"}` }));
  const change = (since, until) => ({ [keys[0]]: since, [keys[1]]: until });
  // People name the last day that they want, and the API the first that they do not.
  const lastDay = type === "date" ? calendar.span("1d") : 0;

  function apply(event) {
    event.preventDefault();
    const [from, to] = inputs.map((input) => input.value && calendar.clockOf(input.value));
    const edges = [from && calendar.windowStart(from, window), to && calendar.windowEnd(new Date(+to + lastDay), window)];
    problem.textContent = from && to && edges[0] >= edges[1] ? "The end must come after the start." : "";
    if (problem.textContent) return;
    go(change(...edges.map((edge) => (edge ? calendar.edgeText(edge, window) : null))));
    element.close();
  }

  const lengths = RECENT.filter((length) => recent && calendar.span(length) >= calendar.span(window));
  const preset = (text, since) => h("button.quiet", { type: "button", onclick: () => (go(change(since, null)), element.close()) }, text);
  const element = menu(view, title, shown, [
    h("div.presets", {}, preset(whole, null), lengths.map((length) => preset(`Past ${calendar.lengthText(length)}`, length))),
    h("form.range", { onsubmit: apply },
      field("From", inputs[0]),
      field("To", inputs[1]),
      problem,
      h("div.row", {}, h("p.hint", {}, `Whole windows, in ${timezone || "UTC"}`), h("button.primary", {}, "Apply")),
    ),
  ]);

  view.onChange(() => {
    const edges = keys.map((key) => state().get(key));
    const clocks = edges.map((edge) => (edge && !Number.isNaN(+calendar.clockOf(edge)) && !calendar.parseLength(edge) ? calendar.clockOf(edge) : null));
    inputs.forEach((input, side) => (input.value = clocks[side] ? calendar.edgeText(new Date(clocks[side] - side * lastDay), window) : ""));
    shown.textContent = timeText(edges, clocks) || whole;
    element.classList.toggle("set", edges.some(Boolean));
  });
  return element;
}

function timeText([since, until], [start, end]) {
  if (start && end) return calendar.rangeText(start, end);
  if (calendar.parseLength(since) && !until) return `Past ${calendar.lengthText(since)}`;
  const text = (edge, clock) => (clock ? calendar.clockText(clock) : calendar.parseLength(edge) ? `${edge} ago` : edge);
  return [since && `From ${text(since, start)}`, until && `${since ? "before" : "Before"} ${text(until, end)}`].filter(Boolean).join(", ");
}
