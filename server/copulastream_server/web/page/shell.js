// The bar at the top, and the notice under it while the server is away.

import { token } from "./api.js";
import { setOptions } from "./controls.js";
import { byId, h, icon, refill } from "./dom.js";
import { sentence } from "./format.js";

const THEME = "copulastream-theme";
const prefersDark = matchMedia("(prefers-color-scheme: dark)");
const switcher = h("select", { "aria-label": "Stream", onchange: () => (location.hash = new URLSearchParams({ stream: switcher.value })) });
const allStreams = h("a", { href: "#view=streams" }, "Streams");
let paused = false;
let lastHeard;

export const isPaused = () => paused;

export function startShell({ onPause }) {
  byId("crumbs").append(allStreams, switcher);
  byId("crumbs").hidden = true;
  byId("skip").onclick = () => byId("main").focus();
  byId("explain").onclick = () => byId("terms").showModal();
  byId("close-terms").onclick = () => byId("terms").close();
  byId("terms").onclick = (event) => event.target === byId("terms") && byId("terms").close();
  byId("pulse").onclick = () => onPause((paused = !paused));
  byId("sign-out").onclick = () => {
    token.set(null);
    location.reload();
  };
  byId("theme").append(icon("theme"));
  byId("theme").onclick = () => {
    const next = document.documentElement.dataset.theme === "dark" ? "light" : "dark";
    // Choosing what the system prefers goes back to following the system.
    if (next === systemTheme()) localStorage.removeItem(THEME);
    else localStorage.setItem(THEME, next);
    applyTheme();
  };
  prefersDark.addEventListener("change", applyTheme);
  applyTheme();
}

const systemTheme = () => (prefersDark.matches ? "dark" : "light");

function applyTheme() {
  document.documentElement.dataset.theme = localStorage.getItem(THEME) ?? systemTheme();
  dispatchEvent(new Event("themechange"));
}

/** `status` is null until the server has given one, and `failure` is why the last request for it failed. */
export function showShell(status, stream, failure) {
  document.title = stream ? `${stream.name} · copulastream` : "copulastream";
  byId("crumbs").hidden = byId("pulse").hidden = !status;
  byId("sign-out").hidden = !(status && token.get());
  switcher.hidden = !stream;
  if (stream) setOptions(switcher, status.streams.map(({ name }) => [name, name]), stream.name);

  const [tone, text] = paused ? ["plain", "Paused"] : failure ? ["bad", "Offline"] : ["good", "Live"];
  refill(byId("pulse"), h(`i.dot.${tone}`), text);
  byId("pulse").title = paused ? "Refresh again" : "The page refreshes by itself. Press to pause.";

  if (status && !failure && !paused) lastHeard = new Date();
  byId("outage").hidden = !(status && failure);
  if (status && failure) {
    refill(byId("outage"), `${sentence(failure.message)} What you see is from ${lastHeard.toLocaleTimeString()}. The page keeps trying.`);
  }
}
