// Nothing moves under the reader: while they are at a story, changes wait behind a button.

import { setText } from "./posts.js";
import { nameOf } from "./stories.js";

const list = document.getElementById("stories");
const button = document.getElementById("changes");
let isPointedAt = false;
let drawn = null;
let waiting = null;

const isReading = () =>
  isPointedAt ||
  button.matches(":hover, :focus") ||
  list.querySelector("details[open], li :focus-visible") !== null ||
  (!getSelection().isCollapsed && list.contains(getSelection().anchorNode));

const visible = ({ items }) => JSON.stringify(items.map((item) => [nameOf(item), item.text, item.similar]));

export function forgetHeld() {
  drawn = waiting = null;
  button.hidden = true;
}

// Calls `draw` now, or when the reader is done, unless a later summary has come by then.
export function whenFree(summary, draw) {
  waiting = { summary, draw };
  if (!drawn?.items.length || !isReading()) return release();
  const listed = new Set(drawn.items.map(nameOf));
  const count = summary.items.filter((item) => !listed.has(nameOf(item))).length;
  setText(button, count ? `${count} new ${count === 1 ? "story" : "stories"}` : "Show updates");
  button.hidden = visible(summary) === visible(drawn);
}

function release() {
  if (!waiting) return;
  const { summary, draw } = waiting;
  [drawn, waiting] = [summary, null];
  if (document.activeElement === button) list.focus({ preventScroll: true });
  button.hidden = true;
  draw();
}

// A reader who is on the way to the button must still find it there.
function releaseIfFree() {
  setTimeout(() => isReading() || release(), 600);
}

button.addEventListener("click", release);
list.addEventListener("pointerenter", () => (isPointedAt = true));
list.addEventListener("pointerleave", () => (isPointedAt = false));
for (const element of [list, button]) {
  for (const event of ["pointerleave", "focusout"]) element.addEventListener(event, releaseIfFree);
}
list.addEventListener("toggle", releaseIfFree, { capture: true });
document.addEventListener("selectionchange", releaseIfFree);
