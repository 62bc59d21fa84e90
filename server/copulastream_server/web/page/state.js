// What the page shows is all in the URL's fragment, so that a link shares the view and Back undoes a step.

export const state = () => new URLSearchParams(location.hash.slice(1));

/** The link to the present view with some keys changed. A key's value is text, a list, or null for none. */
export function linkTo(changes) {
  const next = state();
  for (const [key, value] of Object.entries(changes)) {
    next.delete(key);
    for (const each of [value ?? []].flat()) next.append(key, each);
  }
  return `#${next}`;
}

export function go(changes) {
  location.hash = linkTo(changes);
}

/** The keys of a selection. Those of a second one have a prefix, such as "b.". */
export function selectionKeys(spec, prefix = "") {
  return [...spec.by.map((label) => `where.${label}`), "since", "until"].map((key) => prefix + key);
}

/** The API's Target for a selection. */
export function targetOf(stream, prefix = "") {
  const now = state();
  const where = stream.spec.by
    .map((label) => ({ label, values: now.getAll(`${prefix}where.${label}`) }))
    .filter((filter) => filter.values.length);
  const target = { stream: stream.name, where };
  for (const edge of ["since", "until"]) {
    if (now.get(prefix + edge)) Object.assign(target, { [edge]: now.get(prefix + edge), wholeWindows: true });
  }
  return target;
}

/** The names of the pairs that a stream summarizes, each in the order of its columns. */
export function pairsOf({ columns, pairs }) {
  return pairs.map(({ x, y }) => [columns[Math.min(x, y)], columns[Math.max(x, y)]]);
}

/** The pair that is open, as [x, y]. It is the stream's first, unless the URL names another. */
export function openPair(spec) {
  const [x, y] = ["x", "y"].map((key) => state().get(key));
  const pairs = pairsOf(spec);
  return x !== y && pairs.some((pair) => pair.includes(x) && pair.includes(y)) ? [x, y] : pairs[0];
}

/** The value of a key, if it is one of `choices`, and otherwise the first of them. */
export function chosen(key, choices) {
  return choices.includes(state().get(key)) ? state().get(key) : choices[0];
}
