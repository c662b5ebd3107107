// The small plots, as SVG.

import { clock, moment, number, plural } from "./format.js";

const MOST_POINTS = 400;
const LABELLED_VECTORS = 30;
const UNITS = Object.entries({ day: 86_400, hour: 3600, minute: 60, second: 1 });
let history = [];

function shape(name, attributes, text) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  if (text !== undefined) element.textContent = text;
  return element;
}

export function forgetHistory() {
  history = [];
}

export function plotHistory(svg, summary) {
  const now = Date.now();
  history.push({ time: now, value: summary.value, ceiling: summary.upper_bound ?? summary.value });
  if (history.length > MOST_POINTS) history = history.filter((_, n) => n % 2 === 0);
  const start = history[0].time;
  const top = Math.max(...history.map((point) => point.ceiling)) || 1;
  const x = (point) => (276 * (point.time - start)) / (now - start || 1);
  const y = (value) => 80 - (64 * value) / top;
  const steps = (key) =>
    `M0 ${y(history[0][key])}${history.map((p) => `H${x(p)}V${y(p[key])}`).join("")}H276`;
  svg.replaceChildren(
    ...(summary.upper_bound === null ? [] : [shape("path", { d: steps("ceiling"), class: "ceiling" })]),
    shape("path", { d: steps("value") }),
    shape("circle", { cx: 276, cy: y(summary.value), r: 3 }),
    shape("text", { x: 0, y: 10 }, `0 to ${number(top)}`),
    shape("text", { x: 0, y: 94 }, clock(start)),
    shape("text", { x: 280, y: 94, "text-anchor": "end" }, clock(now)),
  );
}

export function plotActivity(svg, activity) {
  svg.toggleAttribute("hidden", !activity);
  if (!activity) return;
  const { start, step, posts } = activity;
  const [most, width] = [Math.max(...posts), 184 / posts.length];
  const timeOf = (n) => moment(Date.parse(start) + 1000 * step * n);
  const bars = posts.map((count, n) => {
    const height = count ? 2 + (30 * count) / most : 1;
    const bar = shape("rect", { x: n * width, y: 32 - height, width: width - 1, height, class: count ? "" : "none" });
    bar.append(shape("title", {}, `${number(count)} from ${timeOf(n)}`));
    return bar;
  });
  svg.ariaLabel = `Posts over time. Most around ${timeOf(posts.indexOf(most))}`;
  svg.replaceChildren(...bars);
}

// The time axis of all the stories' charts.
export function showAxis(axis, activity) {
  axis.hidden = !activity;
  if (!activity) return;
  const { start, step, posts } = activity;
  const [from, to] = [Date.parse(start), Date.parse(start) + 1000 * step * posts.length];
  const timeStyle = step < 60 ? "medium" : "short";
  axis.querySelectorAll("time").forEach((time, end) => {
    const date = new Date(end ? to : from);
    time.dateTime = date.toISOString();
    const lines = [date.toLocaleDateString(undefined, { dateStyle: "medium" }), date.toLocaleTimeString(undefined, { timeStyle })];
    time.textContent = lines.join("\n");
  });
  const [unit, seconds] = UNITS.find(([, seconds]) => step % seconds === 0);
  axis.querySelector("p").textContent = `Each chart spans this time, at its own height. A bar is ${plural(step / seconds, unit)}.`;
}

export function plotVectors(svg, items) {
  const [xs, ys] = flatten(items.map((item) => item.vector));
  const span = (values) => Math.max(...values) - Math.min(...values);
  const middle = (values) => (Math.max(...values) + Math.min(...values)) / 2;
  // One scale for both axes, so that distances keep their proportions.
  const scale = Math.min(240 / span(xs), 190 / span(ys), Number.MAX_VALUE);
  const [midX, midY] = [middle(xs), middle(ys)];
  const marks = items.flatMap((item, n) => {
    const [cx, cy] = [136 + (xs[n] - midX) * scale, 110 - (ys[n] - midY) * scale];
    const dot = shape("circle", { cx, cy, r: 3.5 });
    dot.append(shape("title", {}, `${n + 1}. ${item.id} (${item.source})`));
    return n < LABELLED_VECTORS ? [dot, shape("text", { x: cx + 5, y: cy + 3 }, n + 1)] : [dot];
  });
  svg.replaceChildren(...marks);
}

const dot = (a, b) => a.reduce((sum, value, n) => sum + value * b[n], 0);

// The first two principal components, by power iteration.
function flatten(vectors) {
  if (vectors[0].length <= 2) return [0, 1].map((axis) => vectors.map((v) => v[axis] ?? 0));
  const mean = vectors[0].map((_, d) => vectors.reduce((sum, v) => sum + v[d], 0) / vectors.length);
  let rest = vectors.map((vector) => vector.map((value, d) => value - mean[d]));
  return [0, 1].map(() => {
    let axis = mean.map((_, d) => Math.cos(d + 1));
    for (let step = 0; step < 20; step++) {
      const along = rest.map((vector) => dot(vector, axis));
      axis = axis.map((_, d) => rest.reduce((sum, vector, n) => sum + vector[d] * along[n], 0));
      const length = Math.sqrt(dot(axis, axis)) || 1;
      axis = axis.map((value) => value / length);
    }
    const along = rest.map((vector) => dot(vector, axis));
    rest = rest.map((vector, n) => vector.map((value, d) => value - along[n] * axis[d]));
    return along;
  });
}
