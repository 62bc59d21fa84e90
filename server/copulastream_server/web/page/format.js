// Numbers as people read them. Bounds are always rounded outwards, so that what is shown still holds.

const typeset = (text) => text.replace(/^-/, "−");

export const count = (n) => Number(n).toLocaleString("en-US");

export const counted = (n, noun) => `${count(n)} ${noun}${Number(n) === 1 ? "" : "s"}`;

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1) + (/[.!?]$/.test(text) ? "" : ".");

/** A label's value. An empty one would otherwise be invisible. */
export const labelText = (value) => (value === "" ? "(missing)" : value);

/** A share such as 0.05 as "5%". */
export const level = (share) => `${Number((100 * share).toPrecision(6))}%`;

/** Round to a number of decimals, which may be negative. Only float64's own noise is forgiven. */
function rounded(number, decimals, round) {
  return round(Number((number * 10 ** decimals).toPrecision(15))) / 10 ** decimals + 0;
}

function fixed(number, decimals, round) {
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return typeset(rounded(number, decimals, round).toLocaleString("en-US", digits));
}

// Each of the next three takes a number and a way of rounding.

/** Tau, rho and the like, from −1 to 1. */
export const ratio = (number, round = Math.round) => fixed(number, 3, round);

export function percent(share, round = Math.round) {
  // What is left of an exact 0 after float64's rounding is shown as 0.
  const isZero = share <= 0 || (share < 1e-10 && round !== Math.ceil);
  const decimals = isZero ? 0 : Math.min(Math.max(1 - Math.floor(Math.log10(100 * share)), 1), 8);
  return `${fixed(100 * share, decimals, round)}%`;
}

/** A value in the data's units, to four significant digits or to the nearest whole number. */
export function amount(number, round = Math.round) {
  if (!Number.isFinite(number)) return number > 0 ? "∞" : "−∞";
  const magnitude = number ? Math.floor(Math.log10(Math.abs(number))) : 0;
  if (magnitude > 14 || magnitude < -6) {
    return `${typeset(String(rounded(number / 10 ** magnitude, 3, round)))}e${magnitude}`;
  }
  const decimals = Math.max(3 - magnitude, 0);
  return typeset(rounded(number, decimals, round).toLocaleString("en-US", { maximumFractionDigits: decimals }));
}

/** Exact shares and ratios have a hair's room for rounding. Values in the data's units get none. */
export const isExact = ({ lower, upper }, show) => upper === lower || (show !== amount && upper - lower < 1e-9 * Math.max(Math.abs(upper), 1e-2));

/** The bounds of an entry, as "0.466 to 0.478" or "exact". */
export function bounds(entry, show) {
  return isExact(entry, show) ? "exact" : `${show(entry.lower, Math.floor)} to ${show(entry.upper, Math.ceil)}`;
}

export const withBounds = (entry, show) => (entry ? `${show(entry.value)} (${bounds(entry, show)})` : "no data");

export function bytes(size) {
  const power = Math.min(Math.floor(Math.log10(Math.max(Number(size), 1)) / 3), 4);
  return `${(Number(size) / 1000 ** power).toFixed(power ? 1 : 0)} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

export function duration(seconds) {
  const units = [[172_800, 86_400, "days"], [7200, 3600, "hours"], [120, 60, "min"], [0, 1, "s"]];
  const [, size, unit] = units.find(([from]) => seconds >= from);
  return `${Math.round(seconds / size)} ${unit}`;
}
