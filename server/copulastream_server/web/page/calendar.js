// Lengths and edges of windows. A "clock" is what the stream's zone reads, held in a Date as if it were UTC.

const MINUTES = { min: 1, h: 60, d: 1440, mo: 43_830, y: 525_960 };
const WORDS = { min: "minute", h: "hour", d: "day", mo: "month", y: "year" };
const STEPS = ["5min", "10min", "15min", "30min", "1h", "3h", "6h", "12h", "1d", "7d", "1mo", "3mo", "1y", "10y"];
const DAYS_BEFORE_1970 = 719_162; // Windows of several days are counted from Monday 1 January of the year 1.

/** The count and unit of a length such as "15min", or null for any other text. */
export function parseLength(text) {
  const match = /^(\d+)(min|h|d|mo|y)$/.exec(text ?? "");
  return match && { count: Number(match[1]), unit: match[2] };
}

/** About how many milliseconds a length lasts. */
export function span(length) {
  const { count, unit } = parseLength(length);
  return count * MINUTES[unit] * 60_000;
}

/** "15 minutes", or for one unit just "hour". */
export function lengthText(length) {
  const { count, unit } = parseLength(length);
  return count === 1 ? WORDS[unit] : `${count} ${WORDS[unit]}s`;
}

export const hasTimeOfDay = (length) => span(length) < span("1d");

const inMonths = (length) => span(length) >= span("1mo") && parseLength(length).unit !== "d";

/** A stream's own window, and the usual longer ones that are made of whole such windows. */
export function stepsFor(window) {
  const fits = (step) =>
    inMonths(step) && !inMonths(window) ? span(window) <= span("1d") : span(step) % span(window) === 0;
  return [window, ...STEPS.filter((step) => span(step) > span(window) && fits(step))];
}

/** The clock in a text such as "2013-06-01" or "2013-06-01T05:00-04:00". */
export function clockOf(text) {
  return new Date(`${text.slice(0, 10)}T${text.slice(11, 16) || "00:00"}Z`);
}

/** The clock of a zone at an instant. */
export function clockAt(instant, zone) {
  // Swedish writes dates as ISO 8601 does.
  return clockOf(new Date(instant).toLocaleString("sv-SE", { timeZone: zone || "UTC" }));
}

/** A clock as the API and an input element take it. */
export const edgeText = (clock, length) => clock.toISOString().slice(0, hasTimeOfDay(length) ? 16 : 10);

/** The start of the window that holds a clock, or of one that is `ahead` windows later. */
export function windowStart(clock, length, ahead = 0) {
  const { count, unit } = parseLength(length);
  if (inMonths(length)) {
    const months = count * (unit === "y" ? 12 : 1);
    const first = (Math.floor((clock.getUTCFullYear() * 12 + clock.getUTCMonth()) / months) + ahead) * months;
    return new Date(Date.UTC(Math.floor(first / 12), first % 12));
  }
  const origin = -DAYS_BEFORE_1970 * span("1d");
  return new Date(origin + (Math.floor((clock - origin) / span(length)) + ahead) * span(length));
}

/** The first edge of a window at or after a clock. */
export const windowEnd = (clock, length) => windowStart(new Date(clock - 1), length, 1);

function formatter(withTime) {
  const time = withTime ? { hour: "2-digit", minute: "2-digit" } : {};
  return new Intl.DateTimeFormat("en-GB", { timeZone: "UTC", day: "numeric", month: "short", year: "numeric", ...time });
}

const isMidnight = (clock) => clock % span("1d") === 0;

export const clockText = (clock) => formatter(!isMidnight(clock)).format(clock);

/** The time from `start` up to `end`. Whole days are named with the last one included, as people do. */
export function rangeText(start, end) {
  const wholeDays = isMidnight(start) && isMidnight(end) && end > start;
  return formatter(!wholeDays).formatRange(start, wholeDays ? end - 1 : Math.max(start, end));
}

/** The clocks at which a Coverage starts and ends, or null if it has no windows. */
export function rangeOf(coverage, spec) {
  return coverage.since ? [coverage.since, coverage.until].map((edge) => clockAt(edge, spec.timezone)) : null;
}
