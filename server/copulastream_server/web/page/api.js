// Calls of the HTTP API. A token lasts as long as the tab, and is never put in a URL.

const TOKEN = "copulastream-token";

export const token = {
  get: () => sessionStorage.getItem(TOKEN),
  set: (value) => (value ? sessionStorage.setItem(TOKEN, value) : sessionStorage.removeItem(TOKEN)),
};

/** A call that failed. `code` is the API's, or UNREACHABLE if no answer came. */
export class ApiError extends Error {
  constructor(code, message) {
    super(message);
    this.code = code;
  }
}

async function call(path, body, signal) {
  const headers = { Prefer: "errors-in-body" };
  if (token.get()) headers.Authorization = `Bearer ${token.get()}`;
  if (body) headers["Content-Type"] = "application/json";
  let response, content;
  try {
    response = await fetch(path, { method: body ? "POST" : "GET", headers, body: JSON.stringify(body), signal });
    const isJson = response.headers.get("Content-Type")?.includes("json");
    content = await (isJson ? response.json() : response.blob().then((file) => ({ file, isComplete: response.headers.get("Copulastream-Complete") === "true" })));
  } catch (error) {
    if (error.name === "AbortError") throw error;
    throw new ApiError("UNREACHABLE", "The server does not answer.");
  }
  if (content.error) throw new ApiError(content.error.code, content.error.message);
  if (!response.ok) throw new ApiError("UNREACHABLE", `The server answered with status ${response.status}.`);
  return content;
}

export const status = () => call("v1/status", undefined, AbortSignal.timeout(30_000));

export const ask = (request, signal) => call("v1/ask", request, signal);

/** The selected cells as { file, isComplete }. */
export const summaryFile = (target) => call("v1/fetch", { target });

/** The values that a label has in a stream, in order. */
export async function labelValues(stream, label, signal) {
  const { groups } = await call("v1/groups", { target: { stream }, by: [label] }, signal);
  return groups.map((group) => group.values[0]);
}

/** A question about a pair, such as about(["a", "b"], { kendallTau: {} }). */
export const about = ([first, second], verb = {}) => ({ pair: { first, second, ...verb } });

/** A column as a condition names it. */
export const quoted = (column) => `\`${column.replaceAll("`", "``")}\``;

/** One entry of an Estimate, as numbers. It is null if the answer has no data or is undefined. */
export function entry(estimate, index = 0) {
  if (!estimate) return null;
  const [value, lower, upper] = ["value", "lower", "upper"].map((key) => Number(estimate[key][index]));
  return Number.isNaN(value) ? null : { value, lower, upper };
}

/** The answers of a request with `by`: for each group its name, its coverage, and its answers in the order asked. */
export function byGroup({ answers, groups }) {
  const found = new Map(groups.map(({ values, coverage }) => [values[0], { coverage, answers: [] }]));
  for (const answer of answers) found.get(answer.group[0]).answers[answer.question] = answer;
  return [...found].map(([name, group]) => ({ name, ...group }));
}
