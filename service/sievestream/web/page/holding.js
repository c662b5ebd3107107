// Nothing moves under the reader: while they are at the list, changes wait behind a button.
// Only a deleted post does not wait. Its words are blanked where they stand.

import { plural } from "./format.js";
import { linkedStory } from "./place.js";
import { setText } from "./posts.js";
import { nameOf } from "./stories.js";

const $ = (id) => document.getElementById(id);
const BLANKING_MS = 300;
const lists = [$("reading"), $("items")];
const button = $("changes");
let isPointedAt = false;
let isBlanking = false;
// Each is a `summary`, with the functions that `draw` it and that `blank` what it no longer has.
let drawn = null;
let waiting = null;

const isInUse = (list) =>
  list.querySelector("details[open], li :focus-visible") !== null ||
  (!getSelection().isCollapsed && list.contains(getSelection().anchorNode));

const isReading = () =>
  isPointedAt || scrollY > 0 || !$("hits").hidden || button.matches(":hover, :focus") || lists.some(isInUse);

const visible = ({ items, posts }) =>
  JSON.stringify([posts, items.map((item) => [nameOf(item), item.id, item.text, item.similar])]);

export function forgetHeld() {
  drawn = waiting = null;
  button.hidden = true;
}

// Draws it now, or when the reader is done, unless a later summary has come by then.
export function whenFree(update) {
  waiting = update;
  if (!drawn?.summary.items.length || !isReading()) return release();
  const listed = new Set(drawn.summary.items.map(nameOf));
  const entered = update.summary.items.map(nameOf).filter((name) => !listed.has(name));
  if (entered.includes(linkedStory())) return release();
  const names = update.summary.objective === "stories" ? ["new story", "new stories"] : ["new item"];
  setText(button, entered.length ? plural(entered.length, ...names) : "Show updates");
  button.hidden = visible(update.summary) === visible(drawn.summary);
  blankDeleted();
}

// For a change that the reader asked for. It takes what was waiting too.
export function redraw() {
  waiting ??= drawn;
  release();
}

// Blanking asks the service, so one runs at a time, for the latest summary.
async function blankDeleted() {
  if (isBlanking) return;
  isBlanking = true;
  let blanked = null;
  while (waiting && waiting !== blanked) {
    blanked = waiting;
    await blanked.blank();
    await new Promise((resolve) => setTimeout(resolve, BLANKING_MS));
  }
  isBlanking = false;
}

function release() {
  if (!waiting) return;
  [drawn, waiting] = [waiting, null];
  if (document.activeElement === button) $($("items").hidden ? "stories" : "items").focus({ preventScroll: true });
  button.hidden = true;
  drawn.draw();
}

// The opened story that is in view stays where it is on the screen.
function takeUpdates() {
  const top = (row) => row.getBoundingClientRect().top;
  const isInView = (row) => top(row) < innerHeight && row.getBoundingClientRect().bottom > 0;
  const row = [...$("reading").querySelectorAll("li:has(details[open])")].find(isInView);
  const before = row && top(row);
  release();
  if (row?.isConnected) scrollBy(0, top(row) - before);
}

// A reader who is on the way to the button must still find it there.
function releaseIfFree() {
  setTimeout(() => isReading() || release(), 600);
}

button.addEventListener("click", takeUpdates);
for (const list of lists) {
  list.addEventListener("pointerenter", () => (isPointedAt = true));
  list.addEventListener("pointerleave", () => (isPointedAt = false));
}
for (const element of [...lists, button]) {
  for (const event of ["pointerleave", "focusout"]) element.addEventListener(event, releaseIfFree);
}
for (const event of ["toggle", "input", "scrollend", "selectionchange"]) {
  document.addEventListener(event, releaseIfFree, { capture: true });
}
