// Handing things to the user: files, and text on the clipboard.

import { h, toast } from "./dom.js";

export function save(name, blob) {
  const address = URL.createObjectURL(blob);
  h("a", { href: address, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
}

/** Save rows as CSV. The byte order mark tells Excel that it is UTF-8. */
export function saveCsv(name, rows) {
  const lines = rows.map((row) => `${row.map(cell).join(",")}\r\n`);
  save(`${name}.csv`, new Blob(["\ufeff", ...lines], { type: "text/csv" }));
}

export function saveJson(name, content) {
  save(`${name}.json`, new Blob([JSON.stringify(content, null, 2)], { type: "application/json" }));
}

/** A spreadsheet would run text that starts like a formula, so such text gets an apostrophe in front. */
function cell(value) {
  if (typeof value !== "string") return String(value ?? "");
  return `"${(/^\s*[=+\-@＝＋－＠]|^[\t\r\n]/.test(value) ? `'${value}` : value).replaceAll('"', '""')}"`;
}

/** The three cells of an entry of an estimate. */
export const cellsOf = (entry) => [entry?.value, entry?.lower, entry?.upper];

export async function copy(text, done) {
  try {
    await navigator.clipboard.writeText(text);
    toast(done);
  } catch {
    // Browsers keep the clipboard from pages that came over plain HTTP from another machine.
    prompt("Copy this:", text);
  }
}
