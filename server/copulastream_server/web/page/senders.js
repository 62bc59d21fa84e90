// The tree of sites and workers under this aggregator.

import { badge, h, notice, refill } from "./dom.js";
import { count, counted, duration, sentence } from "./format.js";
import { FRESH_SECONDS } from "./health.js";
import { card } from "./panel.js";

const MOST_SHOWN = 200;
const KINDS = { site: "Site", worker: "Worker", kafka: "Kafka", upload: "Upload" };

/** The card for the view's stream, or for all streams if it has none. */
export function sendersCard(view) {
  const tree = h("ul.tree");
  view.onStatus(() => {
    const { id, senders, streams, upstream } = view.status;
    const rows = (view.stream ? [view.stream] : streams).reduce((sum, each) => sum + Number(each.rows), 0);
    const detail = upstream ? `a site of ${upstream.address}` : id.slice(0, 12);
    const root = line("Aggregator", "This server", detail, counted(rows, "row"), null);
    refill(tree, h("li", {}, root, branches(senders, view.stream?.name, true)));
  });
  const hint = "Workers turn rows into summaries. A site gathers those of its own workers, and passes them on.";
  return card("senders", { title: "Where the rows come from", hint }, tree);
}

function line(kind, name, detail, rows, state) {
  const names = h("span.node-name", {}, h("bdi", {}, name), h("span.hint", {}, detail));
  return h("div.node", {}, h(`span.kind.${kind.toLowerCase()}`, {}, kind), names, h("span.node-rows", {}, rows), h("span.node-state", {}, state));
}

/** Each start of a worker is a sender of its own. People think of them as one, so they are joined here. */
function machines(senders, stream) {
  const isWanted = (name) => !stream || name === stream;
  const runs = Map.groupBy(senders, ({ id }) => (id.startsWith("worker/") ? id.split("/", 2).join("/") : id));
  return [...runs].flatMap(([id, all]) => {
    const holdings = all.flatMap((run) => run.holdings).filter((each) => isWanted(each.stream));
    const refusals = all.flatMap((run) => Object.entries(run.refusals)).filter(([name]) => isWanted(name));
    const [newest] = all.toSorted((a, b) => b.running - a.running || a.quietSeconds - b.quietSeconds);
    const total = (key) => holdings.reduce((sum, each) => sum + Number(each[key]), 0);
    const found = { ...newest, id, refusals, rows: total("rows"), counted: total("countedRows") };
    return stream && !holdings.length && !refusals.length ? [] : [found];
  });
}

/** Only of this server's own senders is it known how many of their rows count. */
function branches(senders, stream, areOwn) {
  const needsCare = (each) => each.refusals.length > 0 || (each.running && each.quietSeconds > FRESH_SECONDS);
  const all = machines(senders, stream).sort((a, b) => needsCare(b) - needsCare(a) || a.address.localeCompare(b.address));
  const more = all.length > MOST_SHOWN && h("li", {}, h("div.node.hint", {}, `and ${count(all.length - MOST_SHOWN)} more`));
  return all.length > 0 && h("ul", {}, all.slice(0, MOST_SHOWN).map((each) => branch(each, stream, areOwn)), more);
}

function branch(sender, stream, isOwn) {
  const [kind, ...rest] = sender.id.split("/");
  const [name, detail] = sender.address && kind !== "kafka" ? [sender.address, rest.join("/")] : [rest.join("/"), sender.address];
  const rows = isOwn && sender.counted < sender.rows ? `${count(sender.counted)} of ${counted(sender.rows, "row")} count` : counted(sender.rows, "row");
  return h("li", {},
    line(KINDS[kind] ?? "Sender", name, detail, rows, stateBadge(sender, kind)),
    sender.refusals.map(([refused, why]) => notice("bad", h("b", {}, `${refused} is refused. `), sentence(why))),
    branches(sender.senders, stream, false),
  );
}

function stateBadge({ running, quietSeconds }, kind) {
  if (!running) return badge("plain", kind === "upload" ? "Stored" : "Stopped");
  return quietSeconds <= FRESH_SECONDS ? badge("good", "Running") : badge("warn", `Silent for ${duration(quietSeconds)}`);
}
