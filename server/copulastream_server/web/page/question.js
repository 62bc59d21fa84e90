// The tab for a conditional question in the data's units.

import { about, ask, byGroup, entry, token } from "./api.js";
import { columnSelect, select } from "./controls.js";
import { h, icon, named, notice } from "./dom.js";
import { cellsOf, copy, saveCsv, saveJson } from "./download.js";
import { amount, bounds, count, counted, isExact, labelText, sentence, withBounds } from "./format.js";
import { card, Empty, live, needRows } from "./panel.js";
import { go, openPair, state, targetOf } from "./state.js";
import { DEFAULTS, formatFor, inWords, KINDS, OPERATORS, requestFor, typedQuestion } from "./wording.js";

const MOST_GROUPS = 50;

export function questionTab(view) {
  const answer = live(view, { request: () => typedQuestion(view.stream), load: loadAnswer, draw: drawAnswer });
  return h("div.asking", {}, form(view), h("section.card.answer", { "aria-label": "Answer" }, answer));
}

function form(view) {
  const { spec } = view.stream;
  const inputs = {};
  const submit = () => go(Object.fromEntries(Object.entries(inputs).map(([key, input]) => [key, input.value])));
  function input(key, label, placeholder) {
    const element = (inputs[key] = h("input.number", { "aria-label": label, placeholder, autocomplete: "off", spellcheck: "false", onchange: submit }));
    view.onChange(() => (element.value = state().get(key) ?? DEFAULTS[key]));
    return element;
  }
  const only = (kinds, ...content) => {
    const part = h("span.part", {}, content);
    view.onChange(() => (part.hidden = !kinds.includes(typedQuestion(view.stream).kind)));
    return part;
  };
  const line = (word, ...content) => h("div.clause", {}, h("span.word", {}, word), h("div.row", {}, content));

  return card("question", { title: "Ask a question", hint: "Type a value in the column's own units, or a rank such as 90%." },
    h("form.stack", { onsubmit: (event) => (event.preventDefault(), submit()) },
      line("What is", select(view, "ask", "What to ask for", KINDS), only(["quantile"], "at", input("level", "Level in percent"), "%")),
      line([only(["quantile", "mean"], "of"), only(["chance"], "that")],
        columnSelect(view, 1, "Column asked about"),
        only(["chance"], select(view, "is", "Comparison of that column", OPERATORS), input("value", "Threshold of that column")),
      ),
      line("when", columnSelect(view, 0, "Column of the condition"), select(view, "when", "Comparison of the condition", OPERATORS), input("given", "Threshold of the condition", "anything")),
      spec.by.length > 0 && line("for", select(view, "each", "Split by a label", [["", "all rows together"], ...spec.by.map((label) => [label, `each ${label}`])])),
      line("", h("button.primary", {}, "Ask")),
    ),
    typicalValues(view),
  );
}

/** A few quantiles of both columns, so that people know which thresholds make sense. */
function typicalValues(view) {
  const levels = [[0.1, "10%"], [0.5, "Median"], [0.9, "90%"], [0.99, "99%"]];
  return live(view, {
    request: () => ({ target: targetOf(view.stream), pair: openPair(view.stream.spec) }),
    async load({ target, pair }, signal) {
      const questions = pair.map((column) => about(pair, { quantile: { column, p: levels.map(([p]) => p) } }));
      return (await ask({ target, questions }, signal)).answers.map((answer) => answer.estimate?.value);
    },
    draw: (values, { pair }) =>
      values[0] && h("table.numbers.typical", {},
        h("tr", {}, h("th", { scope: "col" }, "Typical values"), levels.map(([, name]) => h("th", { scope: "col" }, name))),
        pair.map((column, side) => h("tr", {}, h("th", { scope: "row" }, named(column)), values[side].map((value) => h("td", {}, amount(Number(value)))))),
      ),
  });
}

async function loadAnswer(question, signal) {
  const request = requestFor(question);
  const { answers, coverage } = await ask(request, signal);
  needRows(answers[0].rows);
  if (answers[0].noData) throw new Empty("No row meets the condition", sentence(answers[0].noData.replace(/^no data: /, "")));
  const split = question.by && { ...request, questions: request.questions.slice(0, 1), by: [question.by] };
  const groups = split ? byGroup(await ask(split, signal)) : [];
  return { request, answers, coverage, groups: groups.map(({ name, answers: [answer] }) => ({ name, answer })) };
}

const supportOf = (answer) => Number(answer.estimate ? (answer.estimate.support ?? answer.rows) : 0);

function drawAnswer({ request, answers: [answer, plain], coverage, groups }, question) {
  const [show, found] = [formatFor(question), entry(answer.estimate)];
  if (!found) throw new Empty("The answer is undefined", "The column has infinite values of both signs.");
  const [words, file] = [inWords(question, String).join(""), `${question.target.stream}-answer`];
  const rows = [{ answer }, ...groups].map((each) => [words, question.by || null, each.name, ...cellsOf(entry(each.answer.estimate)), supportOf(each.answer), !coverage.incomplete]);
  const action = (text, onclick, picture = "download") => h("button", { "data-key": text, onclick }, icon(picture), text);
  const fact = (name, value) => h("div", {}, h("dt", {}, name), h("dd", {}, value));
  return [
    h("p.lead", {}, inWords(question)),
    h("output.result", {}, show(found.value)),
    h("dl.facts", {},
      fact("Certified bounds", isExact(found, show) ? "The answer is exact" : bounds(found, show)),
      fact("Rests on", `${question.given[1] ? "about " : ""}${counted(supportOf(answer), "row")}`),
      question.given[1] ? fact("Without the condition", withBounds(entry(plain.estimate), show)) : null,
    ),
    answer.estimate.cautions.map((caution) => notice("warn", sentence(caution))),
    groups.length > 0 && groupTable(groups, question.by, show),
    h("div.row.actions", {},
      action("CSV", () => saveCsv(file, [["question", "label", "group", "value", "lower", "upper", "rows", "complete"], ...rows])),
      action("JSON", () => saveJson(file, { question: words, request, answer, groups, coverage })),
      action("Copy as curl", () => copy(curlFor(request, question.by), "Copied the command."), "link"),
    ),
  ];
}

function groupTable(groups, label, show) {
  const lines = groups.slice(0, MOST_GROUPS).map((group) => ({ ...group, found: entry(group.answer.estimate) }));
  const values = lines.map(({ found }) => found?.value).filter(Number.isFinite);
  const [least, most] = [Math.min(0, ...values), Math.max(0, ...values)];
  const place = (value) => `${(100 * (Math.min(Math.max(value, least), most) - least)) / (most - least || 1)}%`;
  const bar = ({ value }) => h("div.meter", { "--tint": "var(--accent)", "--from": place(Math.min(value, 0)), "--to": place(Math.max(value, 0)), "--neutral": place(0) });
  return [
    h("table.numbers.groups", {},
      h("tr", {}, h("th", { scope: "col" }, named(label)), h("td"), ["Answer", "Bounds", "Rows"].map((name) => h("th", { scope: "col" }, name))),
      lines.map(({ name, answer, found }) =>
        h("tr", {},
          h("th", { scope: "row" }, h("bdi", {}, labelText(name))),
          h("td", {}, found && bar(found)),
          h("td", {}, h("b", {}, found ? show(found.value) : "–")),
          h("td.hint", {}, found ? bounds(found, show) : "no data"),
          h("td.hint", { title: answer.estimate?.cautions.map(sentence).join(" ") }, answer.estimate?.cautions.length > 0 && icon("warning"), count(supportOf(answer))),
        ),
      ),
    ),
    lines.some(({ answer }) => answer.estimate?.cautions.length) && h("p.hint.groups", {}, icon("warning"), "Rests on few rows, or has wide bounds."),
    groups.length > MOST_GROUPS && h("p.hint", {}, `The downloads have the other ${count(groups.length - MOST_GROUPS)} too.`),
  ];
}

/** The command for a POSIX shell. It names the token by a variable, so that it is safe to pass on. */
function curlFor({ target, questions }, label) {
  const word = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  const body = JSON.stringify({ target, questions: questions.slice(0, 1), by: label ? [label] : undefined });
  const authorization = token.get() ? ' -H "Authorization: Bearer $TOKEN"' : "";
  return `curl ${word(new URL("v1/ask", location.href).href)}${authorization} -H 'Content-Type: application/json' -d ${word(body)}`;
}
