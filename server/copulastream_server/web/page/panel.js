// A part of the page that is loaded from the server: its loading, empty and error states, and its refreshing.

import { ApiError } from "./api.js";
import { fill, h, icon } from "./dom.js";
import { saveCsv } from "./download.js";
import { sentence } from "./format.js";

const REST_FACTOR = 3; // Before it refreshes, a panel rests this many times as long as its last load took.

/** Thrown by a panel's `load` or `draw` when there is nothing to show. `actions` are links or buttons. */
export class Empty extends Error {
  constructor(title, text = "", actions = []) {
    super(title);
    Object.assign(this, { text, actions });
  }
}

export function needRows(rows) {
  if (!Number(rows)) throw new Empty("No rows here", "No row of this selection has both of these columns.");
}

export const skeleton = () => h("div.skeleton", { role: "img", "aria-label": "Loading" });

export function message(title, text, actions = [], kind = "div.message") {
  return h(kind, {}, h("strong", {}, title), text && h("p", {}, text), actions.length > 0 && h("div.row", {}, actions));
}

/**
 * An element that keeps itself up to date while its view is open.
 *
 * `request()` gives plain data that says what to load, and the element loads again when that changes.
 * `load(request, signal, preview)` fetches it, and may pass part of it to `preview` to have that shown sooner.
 * `draw(data, request)` gives the content, and runs only if the data differs from what is shown.
 */
export function live(view, { request, load, draw, onData = () => {} }) {
  const element = h("div.live", {}, skeleton());
  let asked, shown, underWay;
  let restUntil = 0;

  async function run(isNew) {
    underWay?.abort();
    const mine = (underWay = new AbortController());
    const signal = AbortSignal.any([mine.signal, view.closed]);
    const [wanted, began] = [request(), performance.now()];
    if (isNew) element.setAttribute("aria-busy", "true");
    async function present(data) {
      signal.throwIfAborted();
      const look = JSON.stringify([wanted, data], (key, value) => (key === "quietestSeconds" ? 0 : value));
      if (look !== shown) {
        const content = await draw(data, wanted);
        signal.throwIfAborted();
        show(look, content, data);
      }
      element.removeAttribute("aria-busy");
    }
    try {
      await present(await load(wanted, signal, isNew ? present : () => {}));
    } catch (error) {
      if (signal.aborted) return;
      // While the server is away, the last answer stays, under the page's own notice.
      if (isNew || !["UNREACHABLE", "UNAVAILABLE"].includes(error.code)) fail(error);
    }
    underWay = null;
    restUntil = performance.now() + REST_FACTOR * (performance.now() - began);
    element.removeAttribute("aria-busy");
  }

  function show(look, content, data = null) {
    if (look !== shown && !(element.childNodes.length === 1 && element.firstChild === content)) fill(element, content);
    shown = look;
    onData(data);
  }

  function fail(error) {
    if (error instanceof Empty) {
      const look = [error.message, error.text, ...error.actions.map((each) => each.outerHTML)].join();
      return show(look, message(error.message, error.text, error.actions));
    }
    if (!(error instanceof ApiError)) console.error(error);
    const again = h("button", { "data-key": "again", onclick: () => run(true) }, "Try again");
    const content = message("This could not be loaded", sentence(error.message), [again], "div.message.failed");
    content.setAttribute("role", "alert");
    show(error.message, content);
  }

  view.onChange(() => {
    const wanted = JSON.stringify(request());
    if (wanted !== asked) run(true);
    asked = wanted;
  });
  view.onTick(() => underWay || performance.now() < restUntil || run(false));
  return element;
}

/** A titled box. */
export function card(name, { title, hint, tools }, ...content) {
  const heading = h("div", {}, h("h2", {}, title), hint && h("p.hint", {}, hint));
  return h(`section.card.${name}`, {}, h("header", {}, heading, tools && h("div.row", {}, tools)), content);
}

/** A card whose content is `live`. With `table(data, request)`, it offers its numbers as CSV. */
export function panel(view, name, { title, hint, tools = [], table, ...loading }) {
  let data = null;
  const label = "Download these numbers as CSV";
  const save = () => saveCsv(`${view.stream.name}-${name}`, table(data, loading.request()));
  const button = table && h("button.quiet.icon-only", { title: label, "aria-label": label, disabled: true, onclick: save }, icon("download"));
  function onData(loaded) {
    data = loaded;
    loading.onData?.(loaded);
    button?.toggleAttribute("disabled", !loaded);
  }
  return card(name, { title, hint, tools: [tools, button] }, live(view, { ...loading, onData }));
}
