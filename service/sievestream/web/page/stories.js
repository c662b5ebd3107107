// The list of stories, and last everything else. Each opens to its sampled posts.

import { moment, percent, plural, posts } from "./format.js";
import { here, link, linkedStory } from "./place.js";
import { plotActivity, showAxis } from "./plots.js";
import { blank, blankMissing, copyOf, listPosts, setText, showPost, withoutControls } from "./posts.js";
import { ask } from "./requests.js";
import { trends } from "./trends.js";

const $ = (id) => document.getElementById(id);
const REST = "everything-else";
const ORDERS = {
  rank: { words: "in order of what each adds to those above it", key: () => 0 },
  size: { words: "largest first", key: (item) => countOf(item) },
  growth: { words: "fastest growing first", key: (item) => item.growth },
  age: { words: "newest first", key: (item) => Date.parse(item.since) },
};
const pickOf = new WeakMap();
let rows = new Map();
let shown = null;

// A summary from 0.2.0 has no names for its stories, and one from 0.3.0 has no `posts`.
export const nameOf = (item) => item.story ?? item.id;
export const labelOf = (item) => withoutControls(item.label || "Story");
const countOf = (item) => item.posts ?? item.similar;
const isOpen = (row) => row.querySelector("details").open;

// The group and the window of a summary, as the routes take them.
export const placeOf = ({ group, window }) => ({ group: group ?? here().group, window: window?.start ?? null });

export function forgetStories() {
  for (const row of rows.values()) row.remove();
  rows = new Map();
  $("linked").hidden = true;
}

export function showStories(summary) {
  shown = summary;
  const stories = ordered(summary);
  const items = [...stories, ...everythingElse(summary)];
  const before = rows;
  rows = new Map(items.map((item) => [nameOf(item), before.get(nameOf(item)) ?? create()]));
  for (const [name, row] of before) if (!rows.has(name)) row.remove();
  for (const item of items) fill(rows.get(nameOf(item)), item);
  stories.forEach((item, place) => {
    const [row, other] = [rows.get(nameOf(item)), $("stories").children[place] ?? null];
    // A row that stays in place keeps the reader's selection and focus.
    if (other !== row) $("stories").insertBefore(row, other);
  });
  if (rows.has(REST) && !before.has(REST)) $("rest").append(rows.get(REST));
  explain(stories, summary);
  followLink(before);
}

// The stories with their trends, in the order that the reader chose.
function ordered(summary) {
  const isDated = summary.items.every((item) => item.activity && item.since);
  for (const option of $("order").querySelectorAll(".dated")) option.hidden = option.disabled = !isDated;
  if ($("order").selectedOptions[0].disabled) $("order").value = "size";
  const { key } = ORDERS[$("order").value];
  const marks = isDated ? trends(summary) : [];
  return summary.items.map((item, n) => ({ ...item, ...marks[n] })).sort((a, b) => key(b) - key(a));
}

function everythingElse({ items, posts: total }) {
  if (total === undefined) return [];
  const rest = Math.max(0, items.reduce((left, item) => left - countOf(item), total));
  return [{ story: REST, label: "Everything else", posts: rest }];
}

function explain(stories, { k, estimated }) {
  const sentences = [`${plural(stories.length, "story", "stories")}, ${ORDERS[$("order").value].words}.`];
  if (stories.length < k) sentences.push(`That is all that were found, of the ${k} asked for.`);
  if (estimated) sentences.push("Counts are estimated from a sample.");
  setText($("ordered"), sentences.join(" "));
  $("about-new").hidden = !stories.some((story) => story.isNew);
  $("about-rising").hidden = !stories.some((story) => story.isRising);
  showAxis($("axis"), stories[0]?.activity);
}

// Opens the story that the address names when it enters the list. Until then, or once it has left, it is above the list.
async function followLink(before) {
  const name = linkedStory();
  const row = rows.get(name);
  if (row || name === null) $("linked").hidden = true;
  if (row && !before.has(name)) {
    row.querySelector("details").open = true;
    row.querySelector("summary").focus({ preventScroll: true });
    row.scrollIntoView();
  }
  if (row || name === null) return;
  const list = await postsOf(name, shown);
  if (name !== linkedStory() || rows.has(name)) return;
  $("linked").hidden = false;
  listPosts($("linked"), list, list.length ? `${list.length} of its sampled posts:` : "It opens here if it arrives.");
  if (before.has(name)) $("linked").scrollIntoView();
}

function create() {
  const row = copyOf("story");
  row.querySelector("details").addEventListener("toggle", () => {
    // A closed story keeps no posts, since they may be deleted before it opens again.
    if (isOpen(row)) loadPosts(row);
    else listPosts(row.querySelector("details"), [], "Loading…");
  });
  row.querySelector("summary").addEventListener("click", () => {
    // The click has yet to open or close it.
    const name = nameOf(pickOf.get(row));
    if (isOpen(row) && name !== linkedStory()) return;
    history.replaceState(null, "", link({ ...here(), story: isOpen(row) ? null : name }));
  });
  return row;
}

function fill(row, item) {
  pickOf.set(row, item);
  const part = (selector) => row.querySelector(selector);
  const [heading, isRest] = [labelOf(item), item.story === REST];
  setText(part("h2 bdi"), heading);
  if (isRest) setText(part(".post"), "The posts that are in none of these stories.");
  else showPost(part(".post"), item);
  if (!isRest) part("h2").lang = item.lang ?? "";
  part(".new").hidden = !item.isNew;
  part(".rising").hidden = !item.isRising;
  part(".error").hidden = item.severity !== "error";
  part(".warning").hidden = item.severity !== "warning";
  setText(part(".similar"), posts(countOf(item), shown.estimated));
  setText(part(".portion"), shown.posts ? percent(countOf(item) / shown.posts) : "");
  setText(part(".since"), item.since ? `since ${moment(item.since)}` : "");
  plotActivity(part("svg"), item.activity);
  part(".more").hidden = countOf(item) === 0;
  part("summary").ariaLabel = `More posts: ${heading}`;
  part(".address").hidden = !item.story;
  part(".address").ariaLabel = `Link to ${heading}`;
  part(".address").href = link({ ...placeOf(shown), story: nameOf(item) });
  if (isOpen(row)) loadPosts(row);
}

// Only an open window on the active coordinator has a sample. Elsewhere a story has the summary's own posts.
async function postsOf(name, summary) {
  const request = name === REST ? ["search", { outside: true, ...placeOf(summary) }] : ["story", { id: name }];
  const { status, body } = await ask(...request);
  if (status === 200) return body.posts;
  const pick = summary.items.find((item) => nameOf(item) === name);
  return pick ? [pick, ...(pick.also ?? [])] : [];
}

async function loadPosts(row) {
  const [item, details] = [pickOf.get(row), row.querySelector("details")];
  const others = (await postsOf(nameOf(item), shown)).filter((post) => post.id !== item.id);
  if (item !== pickOf.get(row) || !isOpen(row)) return;
  listPosts(details, others, listed(others.length, item));
}

function listed(others, item) {
  if (!others) return "No other posts to show.";
  const [count, above] = item.story === REST ? [others, ""] : [others + 1, ", counting the one above"];
  if (count >= countOf(item)) return `Showing all ${posts(count, false)}${above}:`;
  return `Showing ${count} of ${posts(countOf(item), shown.estimated)}${above}:`;
}

// While changes are held: takes away the words of the posts that the service no longer gives.
export async function blankStories(latest) {
  if (!$("linked").hidden) await blankMissing($("linked"), () => postsOf(linkedStory(), latest));
  await Promise.all([...rows.values()].map((row) => blankStory(row, latest)));
}

async function blankStory(row, latest) {
  const item = pickOf.get(row);
  const now = latest.items.find((other) => nameOf(other) === nameOf(item));
  const isSame = item.story === REST || (now?.id === item.id && now.label === item.label);
  if (isSame && !isOpen(row)) return;
  const list = await blankMissing(row, () => postsOf(nameOf(item), latest));
  if (isSame || item !== pickOf.get(row)) return;
  if (now?.id !== item.id && !list.some((post) => post.id === item.id)) blank(row.querySelector(".post"));
  // A label is a phrase from one of the posts.
  if (now?.label !== item.label && !list.some((post) => post.text?.includes(item.label))) {
    row.querySelector("h2 bdi").textContent = labelOf(now ?? {});
    row.querySelector("summary").ariaLabel = row.querySelector(".address").ariaLabel = null;
  }
}

if (document.body.classList.contains("report")) $("order").value = "size";
