// The ranked list. Whatever comes from a record is set as text, never as markup.

import { number, percent } from "./format.js";
import { blank, copyOf, showPost } from "./posts.js";

const FRESH_MS = 15_000;
let rows = new Map();

export function forgetItems(list) {
  rows = new Map();
  list.replaceChildren();
}

export function showItems(list, summary, live) {
  const before = rows;
  const ids = summary.items.map((item) => item.id);
  // Events can be skipped, so the page compares with what it last showed.
  const entered = new Set(before.size ? ids.filter((id) => !before.has(id)) : summary.entered);
  rows = new Map(summary.items.map((item) => [item.id, before.get(item.id) ?? create(item)]));
  for (const [id, row] of before) if (!rows.has(id)) row.remove();
  const mostGain = Math.max(...summary.items.map((item) => item.gain));
  summary.items.forEach((item, place) => {
    const row = rows.get(item.id);
    // An edit changes the text, and keeps the id.
    showPost(row.querySelector(".post"), item);
    row.querySelector(".rank").textContent = place + 1;
    row.querySelector(".weight").textContent = item.vector ? "" : `weight ${number(item.weight)}`;
    row.querySelector(".share b").textContent = percent(item.gain / summary.value || 0);
    row.querySelector(".bar span").style.width = `${(100 * item.gain) / mostGain}%`;
    if (live && entered.has(item.id) && entered.size < ids.length) flag(row);
    // A row that stays in place keeps the reader's selection and focus.
    if (list.children[place] !== row) list.insertBefore(row, list.children[place] ?? null);
  });
}

// While changes are held. A summary does not say which of the items that left it were deleted.
export function blankItems(latest) {
  const ids = new Set(latest.items.map((item) => item.id));
  for (const [id, row] of rows) if (!ids.has(id)) blank(row.querySelector(".post"), "No longer in the summary.");
}

function create(item) {
  const row = copyOf("item");
  // Only a report has them, for a video's frames.
  if (item.thumbnail) {
    const image = { className: "thumbnail", src: item.thumbnail, alt: "The chosen frame" };
    row.querySelector(".text").before(Object.assign(new Image(), image));
  }
  return row;
}

function flag(row) {
  const mark = (on) => {
    row.classList.toggle("entered", on);
    row.querySelector(".new").hidden = !on;
  };
  mark(true);
  setTimeout(mark, FRESH_MS, false);
}
