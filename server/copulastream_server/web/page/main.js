// Starts the page, opens the view that the URL names, and refreshes it.

import * as api from "./api.js";
import { byId, fill, h } from "./dom.js";
import { sentence } from "./format.js";
import { message, skeleton } from "./panel.js";
import { isPaused, showShell, startShell } from "./shell.js";
import { signInView } from "./signin.js";
import { linkTo, state } from "./state.js";
import { streamView, tabOf } from "./stream.js";
import { streamsView } from "./streams.js";

const REFRESH_MS = 2000;
const SETTLING_TICKS = 3; // Answers can lag a little behind the status, so they are asked again a few times.
const IDLE_TICKS = 10; // While nothing arrives, they are asked this rarely, since "the last hour" still moves.

/**
 * What the parts of an open view share. `status` and `stream` are always the newest that are known.
 * Parts register with `onChange` for changes of the URL, `onStatus` for each status, and `onTick` to load again.
 */
class View {
  listeners = { change: [], status: [], tick: [] };
  #closing = new AbortController();
  closed = this.#closing.signal;

  constructor(key) {
    this.key = key;
  }

  onChange = (listener) => this.listeners.change.push(listener);
  onStatus = (listener) => this.listeners.status.push(listener);
  onTick = (listener) => this.listeners.tick.push(listener);
  tell = (event) => this.listeners[event].forEach((listener) => listener());
  close = () => this.#closing.abort();
}

let view, status, failure, timer, lastStreams;
let [polls, quietTicks] = [0, 0];

const needsToken = () => ["UNAUTHENTICATED", "PERMISSION_DENIED"].includes(failure?.code);

/** The view to show: a key that changes when it must be built anew, and the function that builds it. */
function route(stream) {
  const alone = (...content) => () => h("div.alone", {}, message(...content));
  if (needsToken()) return ["sign in", (opened) => signInView(opened, () => failure, poll)];
  if (!status) return [failure.message, alone("The server cannot be asked", `${sentence(failure.message)} The page keeps trying.`)];
  if (stream) return [JSON.stringify([stream.name, stream.spec, tabOf()]), streamView];
  if (!state().has("stream")) return ["streams", streamsView];
  const all = h("a.button", { href: "#view=streams" }, "See all streams");
  const text = `Nothing has arrived under the name “${state().get("stream")}”. It will show here when something does.`;
  return [text, alone("No such stream", text, [all])];
}

function render(hasMoved) {
  if (!status && !failure) return;
  const stream = status?.streams.find((each) => each.name === state().get("stream"));
  const [key, build] = route(stream);
  const isNew = key !== view?.key;
  if (isNew) {
    view?.close();
    view = new View(key);
  }
  Object.assign(view, { status, stream });
  if (isNew) fill(byId("main"), build(view));
  if (isNew || hasMoved) view.tell("change");
  view.tell("status");
  showShell(needsToken() ? null : status, stream, needsToken() ? null : failure);
}

async function poll() {
  clearTimeout(timer);
  const mine = ++polls;
  const [answer, error] = await api.status().then((found) => [found, null], (caught) => [status, caught]);
  if (mine !== polls) return;
  if (!status && answer?.streams.length === 1 && !location.hash) {
    history.replaceState(null, "", linkTo({ stream: answer.streams[0].name }));
  }
  const streams = JSON.stringify([answer?.streams, error?.code]);
  quietTicks = streams === lastStreams ? quietTicks + 1 : 0;
  [status, failure, lastStreams] = [answer, error, streams];
  render(false);
  if (!failure && (quietTicks < SETTLING_TICKS || quietTicks % IDLE_TICKS === 0)) view.tell("tick");
  if (!(needsToken() || isPaused() || document.hidden)) timer = setTimeout(poll, REFRESH_MS);
}

startShell({ onPause: (paused) => (paused ? (clearTimeout(timer), polls++, render(false)) : poll()) });
fill(byId("main"), h("div.alone", {}, skeleton()));
addEventListener("hashchange", () => render(true));
document.addEventListener("visibilitychange", () => document.hidden || isPaused() || poll());
poll();
