// The stories by hour, day, week or month: one chart, and one table with each period's change.

import { withoutControls } from "./posts.js";
import { ask } from "./requests.js";

const COLOURS = 6;
const MOST_LABELS = 8;
const PRINTED_COLUMNS = 9;
const TIME = { month: "short", day: "numeric", hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
const DAY = { year: "numeric", month: "short", day: "numeric" };
const MONTH = { year: "numeric", month: "short" };
const FORMATS = { minute: TIME, hour: TIME, day: DAY, week: DAY, month: MONTH, year: { year: "numeric" } };

const section = document.getElementById("periods");
const total = (counts) => counts.reduce((sum, count) => sum + count, 0);
let [asked, drawn] = [0, 0];

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const [heading, chart, note] = [element("h2"), element("div"), element("p", { className: "note" })];
const scroller = element("div", { className: "scroller", tabIndex: 0, role: "group", ariaLabel: "The table of periods" });
// Paper does not scroll, so it gets the table in parts.
const printed = element("div", { className: "printed" });
section.append(heading, chart, note, scroller, printed);

export async function showPeriods(summary, place) {
  const turn = ++asked;
  const values = { group: summary.group ?? place.group, window: summary.window?.start ?? null };
  const { status, body } = summary.objective === "stories" ? await ask("periods", values) : {};
  if (turn < drawn) return;
  drawn = turn;
  const wasAtEnd = scroller.scrollLeft + scroller.clientWidth >= scroller.scrollWidth - 1;
  section.hidden = status !== 200 || !body.periods.length;
  if (section.hidden) return;
  draw(body, namedRows(body, summary));
  if (wasAtEnd) scroller.scrollLeft = scroller.scrollWidth;
}

// The largest story first, and everything else last. The sample can be newer than the summary.
function namedRows({ rows }, { items }) {
  const picks = new Map(items.map((item) => [item.story, item]));
  const stories = rows.filter((row) => row.story !== null).sort((a, b) => total(b.posts) - total(a.posts));
  const named = stories.map((row, n) => ({
    ...row,
    name: withoutControls(picks.get(row.story)?.label || "Story"),
    lang: picks.get(row.story)?.lang,
    colour: n < COLOURS ? `colour-${n}` : "smaller",
  }));
  const rest = rows.filter((row) => row.story === null);
  return [...named, ...rest.map((row) => ({ ...row, name: "Everything else", colour: "rest" }))];
}

function draw({ unit, estimated, periods }, rows) {
  const format = new Intl.DateTimeFormat(undefined, { ...FORMATS[unit], timeZone: "UTC" });
  const columns = periods.map(({ start, share }, n) => ({ n, name: format.format(new Date(start)), isPartial: share < 1 }));
  heading.textContent = `Stories by ${unit}`;
  chart.replaceChildren(...plot(columns, rows, unit));
  scroller.replaceChildren(table(columns, rows));
  printed.replaceChildren();
  const width = Math.ceil(columns.length / Math.ceil(columns.length / PRINTED_COLUMNS));
  for (let n = 0; n < columns.length; n += width) printed.append(table(columns.slice(n, n + width), rows));
  const sentences = [`Posts in each ${unit} (UTC), and the change from the ${unit} before.`];
  if (unit === "week") sentences.push("A week is named by its first day.");
  if (columns.some((column) => column.isPartial)) {
    sentences.push(`The data spans only some of a partial ${unit}, so it is drawn paler, and compared by its rate.`);
  }
  if (estimated) sentences.push("The counts are estimated from a sample.");
  note.textContent = sentences.join(" ");
}

function plot(columns, rows, unit) {
  const totals = columns.map(({ n }) => total(rows.map((row) => row.posts[n])));
  const most = Math.max(...totals, 1);
  const bars = columns.map(({ n, name, isPartial }) => {
    const parts = rows.filter((row) => row.posts[n]).map((row) => {
      const part = element("div", { className: row.colour, title: `${row.name}, ${name}: ${row.posts[n].toLocaleString()}` });
      part.style.height = `${(100 * row.posts[n]) / most}%`;
      return part;
    });
    return element("div", { className: isPartial ? "partial" : "" }, ...parts);
  });
  const every = Math.ceil(columns.length / MOST_LABELS);
  const labels = columns.filter(({ n }) => n % every === 0).map(({ n, name }) => {
    const label = element("span", {}, name);
    label.style.width = `${(100 * Math.min(every, columns.length - n)) / columns.length}%`;
    return label;
  });
  const ariaLabel = `Posts by ${unit}. The busiest is ${columns[totals.indexOf(most)]?.name}. The table has the figures.`;
  return [
    element("p", { className: "note" }, `${most.toLocaleString()} ${most === 1 ? "post" : "posts"}`),
    element("div", { className: "bars", role: "img", ariaLabel }, ...bars),
    element("div", { className: "period-axis", ariaHidden: true }, ...labels),
  ];
}

function table(columns, rows) {
  const heads = columns.map(({ name, isPartial }) =>
    element("th", { scope: "col" }, name, element("small", {}, isPartial ? "partial" : "")),
  );
  const lines = rows.map((row) => {
    const label = element("bdi", row.lang ? { lang: row.lang } : {}, row.name);
    const name = element("th", { scope: "row" }, element("i", { className: row.colour }), label);
    return element("tr", {}, name, ...columns.map(({ n }) => cell(row, n)));
  });
  const head = element("tr", {}, element("th", { scope: "col" }, "Story"), ...heads);
  return element("table", {}, element("thead", {}, head), element("tbody", {}, ...lines));
}

function cell({ posts, changes }, n) {
  let change = changes[n]?.toLocaleString(undefined, { style: "percent", signDisplay: "exceptZero" }) ?? "";
  if (posts[n] && posts[n - 1] === 0) change = "from 0";
  return element("td", { className: posts[n] ? "" : "none" }, posts[n].toLocaleString(), element("small", {}, change));
}
