// Takes the place of requests.js in a report: it answers as the service would, from the file's data.

import { here } from "./place.js";

const $ = (id) => document.getElementById(id);
const data = JSON.parse($("report").textContent);
const thumbnails = new Map(Object.entries(data.thumbnails));
const sources = new Set();
const groupOf = (summary) => summary.group ?? "";
const startOf = (summary) => (summary.window ? Date.parse(summary.window.start) : 0);
const size = (summary) => summary.items.reduce((sum, item) => sum + (item.similar ?? 1), 0);

data.summaries.forEach((summary, place) => {
  summary.posts = new Map(Object.entries(data.posts[place] ?? {}));
  for (const post of [summary.items, ...summary.posts.values()].flat()) sources.add(post.source);
  if (!data.dated) summary.as_of = null;
  for (const item of summary.items) {
    item.thumbnail = thumbnails.get(item.id);
    if (!data.dated) item.since = item.activity = undefined;
  }
});
// The newest window first, and in it the largest group, which is what the report opens with.
const summaries = data.summaries.toSorted((a, b) => startOf(b) - startOf(a) || size(b) - size(a));

document.body.classList.add("report");
document.body.classList.toggle("undated", !data.dated);
$("live").textContent = "Newest";
$("live").title = "The newest window";
document.body.classList.toggle("one-source", sources.size === 1);
const records = summaries.length ? `${summaries[0].stats.seen.toLocaleString()} records in ` : "";
addNote(`A report on ${records}${new Intl.ListFormat("en").format(data.inputs)}.`);
if (data.left_out) addNote(data.left_out);
if (!summaries.length) addNote("It has no items to show.");

function addNote(textContent) {
  const note = Object.assign(document.createElement("p"), { className: "note about", textContent });
  document.querySelector("header").append(note);
}

// Nothing in a file changes, so it is never time to ask again.
export const pause = () => new Promise(() => {});

export async function ask(path, values) {
  const body = { summary: find, summaries: list, story }[path](values);
  return body ? { status: 200, body } : { status: 404, body: `this report has no such ${path}` };
}

export function listen(group, signal, handlers) {
  const summary = find({ group });
  if (summary && !signal.aborted) handlers.summary(summary);
}

function find({ group = null, window = null }) {
  return summaries.find(
    (one) =>
      (group === null || groupOf(one) === group) &&
      (window === null || startOf(one) === Date.parse(window)),
  );
}

function story({ id }) {
  const posts = find(here())?.posts.get(id);
  return posts && { story: id, posts };
}

function list({ group = null, search = null, before, after, cursor, limit }) {
  let found = summaries.filter((one) => group === null || groupOf(one) === group);
  if (before) found = found.filter((one) => startOf(one) < Date.parse(before));
  if (after) found = found.filter((one) => startOf(one) > Date.parse(after)).reverse();
  if (search !== null) {
    const newest = new Map(found.toReversed().map((one) => [groupOf(one), one]));
    const names = [...newest.keys()].filter((name) => name.toLowerCase().includes(search.toLowerCase()));
    found = names.sort().map((name) => newest.get(name));
  }
  const [first, end] = [cursor ?? 0, (cursor ?? 0) + limit];
  const described = ({ group, window, items }) => ({ group, window, size: items.length });
  return {
    summaries: found.slice(first, end).map(described),
    next: end < found.length ? end : null,
    group_by: data.group_by,
    complete: true,
  };
}
