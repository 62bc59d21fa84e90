// Asking for a token.

import { token } from "./api.js";
import { field } from "./controls.js";
import { h } from "./dom.js";

/** `failure()` gives the server's last refusal, and `retry()` asks it again. */
export function signInView(view, failure, retry) {
  const input = h("input", { type: "password", autocomplete: "current-password", required: true });
  const problem = h("p.problem", { role: "alert" });
  view.onStatus(() => {
    const lacksRole = failure().code === "PERMISSION_DENIED";
    if (token.get()) problem.textContent = lacksRole ? "That token may not read. Use one with the read role." : "The server does not know that token.";
    token.set(null);
    input.focus();
  });

  function submit(event) {
    event.preventDefault();
    const given = input.value.trim();
    problem.textContent = /^[!-~]+$/.test(given) ? "" : "A token is one word of ASCII letters, digits and signs.";
    if (problem.textContent) return;
    token.set(given);
    retry();
  }

  return h("form.card.sign-in", { onsubmit: submit },
    h("h1", {}, "Sign in"),
    h("p.hint", {}, "This server needs a token with the read role. It is kept in this tab only, and is never part of a link."),
    field("Token", input),
    problem,
    h("button.primary", {}, "Sign in"),
  );
}
