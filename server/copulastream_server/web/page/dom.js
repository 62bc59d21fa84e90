// Building elements. A string always becomes a text node, so no label or name can turn into markup.

/** An element: h("a.button", { href, onclick }, "text", child). Null and false are left out. */
export function h(kind, attributes = {}, ...children) {
  const [tag, ...classes] = kind.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name.startsWith("--")) element.style.setProperty(name, value);
    else if (value != null && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...present(children));
  return element;
}

/** Replace an element's content. If the focus was inside, it moves to the new element of the same data-key. */
export function fill(element, ...children) {
  const key = element.contains(document.activeElement) ? document.activeElement.dataset.key : undefined;
  element.replaceChildren(...present(children));
  if (key === undefined) return;
  const successor = [...element.querySelectorAll("[data-key]")].find((each) => each.dataset.key === key);
  successor?.focus({ preventScroll: true });
}

/** Like `fill`, but content that has not changed stays, and so does any text that is selected in it. */
export function refill(element, ...children) {
  const fresh = element.cloneNode();
  fresh.append(...present(children));
  if (!fresh.isEqualNode(element)) fill(element, [...fresh.childNodes]);
}

const present = (children) => children.flat(Infinity).filter((each) => each != null && each !== false);

export const byId = (id) => document.getElementById(id);

/** The name of a column or a label inside a sentence. `bdi` keeps its writing direction to itself. */
export const named = (text) => h("bdi.name", {}, text);

const ICONS = {
  download: "M8 2.5v8M4.5 7.2 8 10.7l3.5-3.5M3 13.5h10",
  link: "M6.7 9.3a2.9 2.9 0 0 0 4.1 0l2.1-2.1a2.9 2.9 0 0 0-4.1-4.1l-.7.7M9.3 6.7a2.9 2.9 0 0 0-4.1 0L3.1 8.8a2.9 2.9 0 0 0 4.1 4.1l.7-.7",
  swap: "M2.5 5.5h11L11 3M13.5 10.5h-11L5 13",
  theme: "M13.5 9.6A5.8 5.8 0 0 1 6.4 2.5a5.8 5.8 0 1 0 7.1 7.1Z",
  check: "m3.5 8.5 3 3 6-7",
  warning: "M8 2.3 14.2 13.2H1.8ZM8 6.5v3M8 11.3v.1",
  chevron: "m4.5 6.3 3.5 3.5 3.5-3.5",
};

export function icon(name) {
  const [picture, path] = ["svg", "path"].map((tag) => document.createElementNS("http://www.w3.org/2000/svg", tag));
  picture.setAttribute("viewBox", "0 0 16 16");
  picture.setAttribute("aria-hidden", "true");
  picture.classList.add("icon");
  path.setAttribute("d", ICONS[name]);
  picture.append(path);
  return picture;
}

/** A sentence that needs attention. Its tone is "warn" or "bad". */
export const notice = (tone, ...text) => h(`p.notice.${tone}`, {}, icon("warning"), h("span", {}, text));

/** A pill that says how something is doing. Its tone is "good", "warn", "bad" or "plain". */
export const badge = (tone, text, title) => h(`span.badge.${tone}`, { title }, text);

let toastTimer;

export function toast(text) {
  byId("toast").textContent = text;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (byId("toast").textContent = ""), 4000);
}
