// Drawing with plotly.js, in the page's colours.
//
// Plotly reads markup in its texts, so it is given only numbers, dates and fixed words. Whatever holds a
// name from the data, which is the axes' titles, the legend and the tooltip, is made of the page's own elements.

import { ApiError } from "./api.js";
import { byId, fill, h } from "./dom.js";

let loading;

/** The library is large, so it is loaded only for a view that has a chart, and beside that view's data. */
function library() {
  return (loading ??= new Promise((resolve, reject) => {
    function onerror() {
      loading = null;
      reject(new ApiError("UNREACHABLE", "The chart library did not load."));
    }
    document.head.append(h("script", { src: "page/plotly.min.js", onload: () => resolve(window.Plotly), onerror }));
  }));
}

/** One of the style sheet's colours, as the present theme has it. */
export function colour(name, opacity = 1) {
  const probe = document.body.appendChild(h("i"));
  probe.style.color = `var(--${name})`;
  const [red, green, blue] = getComputedStyle(probe).color.match(/[\d.]+/g);
  probe.remove();
  return `rgba(${red},${green},${blue},${opacity})`;
}

/** From cool for less, through the card's own colour, to warm for more. */
export const coolToWarm = () => ["cool-deep", "cool", "neutral", "warm", "warm-deep"].map((name, place) => [[0, 0.2, 0.5, 0.8, 1][place], colour(name)]);

export function axis(settings = {}) {
  // Raised exponents would need inline styles, which the page's security policy forbids.
  const plain = { gridcolor: colour("grid"), zeroline: false, fixedrange: true, automargin: true, exponentformat: "e", minexponent: 6 };
  return { ...plain, ticks: "outside", ticklen: 5, tickcolor: "rgba(0,0,0,0)", ...settings };
}

/** A filled band from `low` to `high`. A null in them leaves a gap. */
export function band(x, low, high, fillcolor, more = {}) {
  const outline = { x: [], y: [] };
  let run = [];
  for (let place = 0; place <= x.length; place++) {
    if (low[place] != null) {
      run.push(place);
    } else if (run.length) {
      const back = run.toReversed();
      outline.x.push(...[...run, ...back].map((each) => x[each]), null);
      outline.y.push(...run.map((each) => low[each]), ...back.map((each) => high[each]), null);
      run = [];
    }
  }
  return { ...outline, mode: "none", fill: "toself", fillcolor, hoverinfo: "skip", ...more };
}

/** A line through entries of an estimate, in the band of their bounds. */
export function boundedLine(x, entries, name, { line = {}, ...more } = {}) {
  const [value, lower, upper] = ["value", "lower", "upper"].map((key) => entries.map((each) => each?.[key] ?? null));
  const stroke = { line: { color: colour(name), width: 2, ...line }, marker: { color: colour(name), size: 4.5 } };
  return [
    band(x, lower, upper, colour(name, 0.17), { yaxis: more.yaxis }),
    { x, y: value, mode: "lines", hoverinfo: "none", ...stroke, ...more },
  ];
}

/** An item of a legend. Its shape is "line", "dots", "dashes" or "box". */
export const key = (shape, name, text, opacity = 1) =>
  h("span.key", {}, h(`i.${shape}`, { "--tint": `var(--${name})`, "--opacity": opacity }), h("span", {}, text));

/** A legend for `coolToWarm`. */
export const ramp = (less, more) => h("span.key", {}, less, h("i.ramp"), more);

/** The lines of a tooltip: a title, and pairs of a name and a value. */
export const tip = (title, ...lines) => [h("strong", {}, title), lines.map(([name, value]) => h("div", {}, h("span", {}, name), h("b", {}, value)))];

function showTooltip(content, { clientX, clientY }) {
  const tooltip = byId("tooltip");
  tooltip.hidden = !content;
  if (!content) return;
  fill(tooltip, content);
  const { width, height } = tooltip.getBoundingClientRect();
  const left = clientX + 16 + width < innerWidth ? clientX + 16 : Math.max(8, clientX - 16 - width);
  tooltip.style.translate = `${left}px ${Math.max(8, Math.min(clientY + 16, innerHeight - height - 8))}px`;
}

/**
 * A place for one chart. `draw(describe)` returns its element, and redraws it in place when called again.
 *
 * `describe()` gives { traces, layout, label, xTitle, yTitle, legend, tooltip(point), onDrag(from, to) }.
 * It runs again when the theme changes.
 */
export function chart(view) {
  const [plot, xTitle, yTitle, legend] = ["plot", "x-title", "y-title", "legend"].map((name) => h(`div.${name}`));
  const element = h("figure.chart", {}, yTitle, plot, xTitle, legend);
  plot.setAttribute("role", "img");
  let Plotly, describe, figure;
  library().catch(() => {}); // `draw` tries again, and reports a failure.

  function render() {
    if (!describe || !plot.clientWidth) return;
    const isFirst = !figure;
    figure = describe();
    plot.setAttribute("aria-label", figure.label);
    fill(xTitle, figure.xTitle);
    fill(yTitle, figure.yTitle);
    fill(legend, figure.legend);
    const layout = {
      width: plot.clientWidth,
      height: plot.clientHeight,
      margin: { l: 8, r: 18, t: 8, b: 8 },
      font: { family: getComputedStyle(plot).fontFamily, size: 11.5, color: colour("muted") },
      paper_bgcolor: "rgba(0,0,0,0)",
      plot_bgcolor: "rgba(0,0,0,0)",
      showlegend: false,
      hovermode: "x",
      dragmode: false,
      ...figure.layout,
    };
    Plotly.react(plot, figure.traces, layout, { displayModeBar: false, showTips: false, doubleClick: false, showAxisDragHandles: false });
    if (!isFirst) return;
    plot.on("plotly_hover", ({ points, event }) => showTooltip(figure.tooltip(points[0]), event));
    plot.on("plotly_unhover", () => showTooltip(null, {}));
    plot.on("plotly_relayout", (moved) => moved["xaxis.range[0]"] && figure.onDrag(moved["xaxis.range[0]"], moved["xaxis.range[1]"]));
  }

  const sizes = new ResizeObserver(() => requestAnimationFrame(render));
  sizes.observe(plot);
  addEventListener("themechange", render, { signal: view.closed });
  view.closed.addEventListener("abort", () => {
    describe = null;
    sizes.disconnect();
    Plotly?.purge(plot);
    showTooltip(null, {});
  });

  return async function draw(describeFigure) {
    Plotly = await library();
    describe = view.closed.aborted ? null : describeFigure;
    render();
    return element;
  };
}
