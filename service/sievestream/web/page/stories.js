// The list of stories. Each opens to its sampled posts.

import { moment, posts } from "./format.js";
import { here, link, linkedStory } from "./place.js";
import { plotActivity } from "./plots.js";
import { setText, shortened, showOrigin, withoutControls } from "./posts.js";
import { ask } from "./requests.js";
import { trends } from "./trends.js";

const $ = (id) => document.getElementById(id);
const copyOf = (id) => $(id).content.firstElementChild.cloneNode(true);
const pickOf = new WeakMap();
// The stream's time when each story was first listed. It is -Infinity for those that the reader found here.
let firstListed = new Map();
let rows = new Map();

// A summary from 0.2.0 has no names for its stories.
export const nameOf = (item) => item.story ?? item.id;

export function forgetStories(list) {
  [rows, firstListed] = [new Map(), new Map()];
  list.replaceChildren();
}

export function showStories(list, summary) {
  const before = rows;
  rows = new Map(summary.items.map((item) => [nameOf(item), before.get(nameOf(item)) ?? create()]));
  for (const [name, row] of before) if (!rows.has(name)) row.remove();
  const now = before.size ? Date.parse(summary.as_of) : -Infinity;
  for (const name of rows.keys()) if (!firstListed.has(name)) firstListed.set(name, now);
  const marks = trends(summary, summary.items.map((item) => firstListed.get(nameOf(item))));
  summary.items.forEach((item, place) => {
    const row = rows.get(nameOf(item));
    fill(row, item, summary);
    row.querySelector(".new").hidden = !marks[place].isNew;
    row.querySelector(".rising").hidden = !marks[place].isRising;
    // A row that stays in place keeps the reader's selection and focus.
    if (list.children[place] !== row) list.insertBefore(row, list.children[place] ?? null);
  });
}

// Opens the story that the address names. One that has left the summary is shown above it.
export async function openLinkedStory() {
  const name = linkedStory();
  $("linked").hidden = true;
  if (name === null) return;
  if (rows.has(name)) {
    rows.get(name).querySelector("details").open = true;
    rows.get(name).querySelector("summary").focus({ preventScroll: true });
    rows.get(name).scrollIntoView();
    return;
  }
  const { status, body } = await ask("story", { id: name });
  if (name !== linkedStory()) return;
  $("linked").hidden = false;
  listPosts($("linked"), status === 200 ? body.posts : [], status === 200 ? "Its sampled posts:" : "");
}

function create() {
  const row = copyOf("story");
  const details = row.querySelector("details");
  details.addEventListener("toggle", () => details.open && loadPosts(row));
  return row;
}

function fill(row, item, { group, window }) {
  pickOf.set(row, item);
  const heading = withoutControls(item.label || "Story");
  setText(row.querySelector("h2 bdi"), heading);
  setText(row.querySelector(".text"), shortened(item.text || item.keywords.join(" ") || item.id));
  showOrigin(row.querySelector(".meta"), item);
  setText(row.querySelector(".similar"), posts(item.similar));
  setText(row.querySelector(".since"), item.since ? `since ${moment(item.since)}` : "");
  plotActivity(row.querySelector("svg"), item.activity);
  row.querySelector("summary").ariaLabel = `More posts: ${heading}`;
  const address = row.querySelector(".address");
  address.hidden = !item.story;
  address.ariaLabel = `Link to this story: ${heading}`;
  address.href = link({ group: group ?? here().group, window: window?.start ?? null, story: nameOf(item) });
}

// Only an open window on the active coordinator has a sample. Elsewhere the pick's own tellings show.
async function loadPosts(row) {
  const { id, story, also = [] } = pickOf.get(row);
  const details = row.querySelector("details");
  listPosts(details, [], "Loading…");
  const { status, body } = story ? await ask("story", { id: story }) : {};
  const others = status === 200 ? body.posts.filter((post) => post.id !== id) : also;
  const count = `${others.length} other ${others.length === 1 ? "post" : "posts"}`;
  const note = status === 200 ? `${count} from the sample` : `${count} kept with the summary`;
  listPosts(details, others, others.length ? `${note}:` : "No other posts to show.");
}

function listPosts(parent, list, note) {
  parent.querySelector(".note").textContent = note;
  parent.querySelector(".posts").hidden = list.length === 0;
  parent.querySelector(".posts").replaceChildren(...list.map(quote));
}

function quote(post) {
  const telling = copyOf("telling");
  telling.querySelector(".told").textContent = shortened(post.text || post.id);
  showOrigin(telling.querySelector(".meta"), post);
  return telling;
}
