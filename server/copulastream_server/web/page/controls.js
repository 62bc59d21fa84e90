// Controls that show one key of the URL's state, and change it.

import { fill, h, icon } from "./dom.js";
import { chosen, go, openPair, pairsOf } from "./state.js";

/** Give a select these [value, text] options. It is left alone if it has them, so that an open one stays open. */
export function setOptions(element, options, value) {
  const look = JSON.stringify(options);
  if (element.look !== look) fill(element, options.map(([each, text]) => h("option", { value: each }, text)));
  element.look = look;
  element.value = value;
}

/** A drop-down list of [value, text] options, the first of which is the default. */
export function select(view, key, label, options) {
  const element = h("select", { "aria-label": label, onchange: () => go({ [key]: element.value }) });
  view.onChange(() => setOptions(element, options, chosen(key, options.map(([value]) => value))));
  return element;
}

let groups = 0;

/** The same as a row of buttons, of which one is pressed. */
export function segments(view, key, label, options) {
  const name = `segments-${groups++}`;
  const inputs = options.map(([value]) => h("input", { type: "radio", name, value, onchange: () => go({ [key]: value }) }));
  view.onChange(() => {
    const value = chosen(key, inputs.map((input) => input.value));
    for (const input of inputs) input.checked = input.value === value;
  });
  const labels = options.map(([, text], place) => h("label", {}, inputs[place], h("span", {}, text)));
  return h("div.segments", { role: "radiogroup", "aria-label": label }, labels);
}

/** A list that chooses one column of the open pair: 0 for x, 1 for y. The other column follows if it must. */
export function columnSelect(view, side, label) {
  const { spec } = view.stream;
  const element = h("select.column", { "aria-label": label, onchange: choose });
  function choose() {
    const [before, column] = [openPair(spec), element.value];
    const partners = pairsOf(spec).filter((pair) => pair.includes(column)).flat().filter((each) => each !== column);
    const other = [before[1 - side], before[side], partners[0]].find((each) => partners.includes(each));
    go(side ? { x: other, y: column } : { x: column, y: other });
  }
  view.onChange(() => setOptions(element, spec.columns.map((name) => [name, name]), openPair(spec)[side]));
  return element;
}

export function pairPicker(view) {
  function swap() {
    const [y, x] = openPair(view.stream.spec);
    go({ x, y });
  }
  const label = "Swap the two columns";
  const button = h("button.quiet.icon-only", { title: label, "aria-label": label, onclick: swap }, icon("swap"));
  return h("div.pair-picker", {}, columnSelect(view, 0, "First column"), button, columnSelect(view, 1, "Second column"));
}

/** A button that opens a small panel. That closes on Escape, and when the pointer or the focus goes elsewhere. */
export function menu(view, title, value, content, onOpen = () => {}) {
  const summary = h("summary", {}, h("bdi.menu-title", {}, title), value, icon("chevron"));
  const element = h("details.menu", {}, summary, h("div.popover", {}, content));
  element.close = () => {
    element.open = false;
    summary.focus();
  };
  element.addEventListener("toggle", () => element.open && onOpen());
  element.addEventListener("keydown", (event) => event.key === "Escape" && element.close());
  for (const type of ["pointerdown", "focusin"]) {
    // A press on a part of the panel that takes no focus gives it to an element around the menu.
    const isElsewhere = ({ target }) => !element.contains(target) && !(type === "focusin" && target.contains(element));
    document.addEventListener(type, (event) => isElsewhere(event) && (element.open = false), { signal: view.closed });
  }
  return element;
}

export const field = (text, control) => h("label.field", {}, h("span", {}, text), control);
