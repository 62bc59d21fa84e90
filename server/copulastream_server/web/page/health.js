// Whether a stream is complete and fresh, read off the aggregator's status.

import { badge } from "./dom.js";
import { duration } from "./format.js";

export const FRESH_SECONDS = 60;

/** The running senders of a stream, also those behind sites. */
function runningSenders(senders, name) {
  const own = senders.filter((sender) => sender.running && sender.holdings.some((each) => each.stream === name));
  return own.flatMap((sender) => [sender, ...runningSenders(sender.senders, name)]);
}

export function healthBadges(stream, status) {
  const silences = runningSenders(status.senders, stream.name).map((sender) => sender.quietSeconds);
  const longest = Math.max(...silences);
  const complete = stream.omissions.length
    ? badge("warn", "Lacks rows", "Some rows are known to be missing from the answers.")
    : badge("good", "Complete", "No rows are known to be missing from the answers.");
  if (!silences.length) return [complete, badge("plain", "At rest", "No sender of this stream is running.")];
  if (longest <= FRESH_SECONDS) return [complete, badge("good", "Fresh", "Every running sender was heard within the last minute.")];
  return [complete, badge("warn", `Silent for ${duration(longest)}`, "A running sender has not been heard, so its newest rows may be missing.")];
}
