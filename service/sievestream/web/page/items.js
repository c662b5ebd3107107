// The ranked list. Whatever comes from a record is set as text, never as markup.

import { moment, number, percent } from "./format.js";

const LONGEST_TEXT = 1000;
const FRESH_MS = 15_000;
const template = document.querySelector("#item").content.firstElementChild;
let rows = new Map();

export function showItems(list, summary) {
  const before = rows;
  const ids = summary.items.map((item) => item.id);
  // Events can be skipped, so the page compares with what it last showed.
  const entered = new Set(before.size ? ids.filter((id) => !before.has(id)) : summary.entered);
  rows = new Map(summary.items.map((item) => [item.id, before.get(item.id) ?? create(item)]));
  for (const [id, row] of before) if (!rows.has(id)) row.remove();
  summary.items.forEach((item, place) => {
    const row = rows.get(item.id);
    row.querySelector(".rank").textContent = place + 1;
    row.querySelector(".weight").textContent = item.vector ? "" : `weight ${number(item.weight)}`;
    row.querySelector(".share b").textContent = percent(item.gain / summary.value || 0);
    row.querySelector(".bar span").style.width = `${(100 * item.gain) / summary.items[0].gain}%`;
    if (entered.has(item.id) && entered.size < ids.length) flag(row);
    // A row that stays in place keeps the reader's selection and focus.
    if (list.children[place] !== row) list.insertBefore(row, list.children[place] ?? null);
  });
}

function create(item) {
  const row = template.cloneNode(true);
  const text = item.text || item.keywords.join(" ") || item.id;
  row.querySelector(".text").textContent =
    text.length > LONGEST_TEXT ? `${text.slice(0, LONGEST_TEXT)}…` : text;
  row.querySelector(".source").textContent = item.source;
  const time = row.querySelector("time");
  time.dateTime = time.title = item.created_at;
  time.textContent = moment(item.created_at);
  const url = webAddress(item.url);
  if (url) Object.assign(row.querySelector("a"), { href: url, textContent: url.host, hidden: false });
  return row;
}

function webAddress(text) {
  try {
    const url = new URL(text);
    return ["http:", "https:"].includes(url.protocol) ? url : null;
  } catch {
    return null;
  }
}

function flag(row) {
  const mark = (on) => {
    row.classList.toggle("entered", on);
    row.querySelector(".new").hidden = !on;
  };
  mark(true);
  setTimeout(mark, FRESH_MS, false);
}
