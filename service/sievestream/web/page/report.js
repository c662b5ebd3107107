// Takes the place of requests.js in a report: it answers as the service would, from the file's data.

import { offerTables } from "./csv.js";
import { here } from "./place.js";

const LISTED = 100;
const $ = (id) => document.getElementById(id);
const data = JSON.parse($("report").textContent);
const thumbnails = new Map(Object.entries(data.thumbnails));
const sources = new Set();
const groupOf = (summary) => summary.group ?? "";
const startOf = (summary) => (summary.window ? Date.parse(summary.window.start) : 0);
const size = (summary) => summary.posts ?? summary.items.length;
// A record with no date was given the time of its reading, which tells a reader nothing.
const ownDate = (time) => (Date.parse(time) < data.started ? time : null);

data.summaries.forEach((summary, place) => {
  summary.sample = data.samples[place] ?? [];
  summary.periods = data.periods[place];
  summary.as_of = ownDate(summary.as_of);
  for (const post of [...summary.items, ...summary.sample]) {
    sources.add(post.source);
    post.created_at = ownDate(post.created_at);
  }
  for (const item of summary.items) {
    item.thumbnail = thumbnails.get(item.id);
    item.since = ownDate(item.since);
    // The charts would end at the time of reading.
    if (!summary.as_of) item.entered_at = item.activity = undefined;
  }
});
// The newest window first, and in it the largest group, which is what the report opens with.
const summaries = data.summaries.toSorted((a, b) => startOf(b) - startOf(a) || size(b) - size(a));

document.body.classList.toggle("undated", !data.dated);
document.body.classList.toggle("one-source", sources.size === 1);
$("live").textContent = "Newest";
$("live").title = "The newest window";
offerTables(data.summaries, data.group_by);

// Nothing in a file changes, so it is never time to ask again.
export const pause = () => new Promise(() => {});

export async function ask(path, values) {
  const body = { summary: find, summaries: list, story, search, periods }[path](values);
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

const periods = (place) => find(place)?.periods;

function story({ id }) {
  const posts = find(here())?.sample.filter((post) => post.story === id);
  return posts?.length && { story: id, posts: posts.slice(0, LISTED), found: posts.length };
}

// Through both cases, so that "ß" finds "ss", as it does in the service.
const folded = (text) => (text ?? "").toLowerCase().toUpperCase();

function search({ q, outside, ...place }) {
  const sample = find(place)?.sample;
  if (!sample?.length) return null;
  const words = folded(q).split(/\s+/);
  const searched = String(outside) === "true" ? sample.filter((post) => post.story === null) : sample;
  const found = searched.filter((post) => words.every((word) => folded(post.text).includes(word)));
  found.sort((a, b) => Date.parse(b.created_at) - Date.parse(a.created_at));
  return { posts: found.slice(0, LISTED), found: found.length, searched: searched.length };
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
