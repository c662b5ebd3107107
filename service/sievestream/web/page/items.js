// The ranked list. Whatever comes from a record is set as text, never as markup.

import { moment, number, percent, posts } from "./format.js";

const LONGEST_TEXT = 1000;
const FRESH_MS = 15_000;
const template = document.querySelector("#item").content.firstElementChild;
const tellingTemplate = document.querySelector("#telling").content.firstElementChild;
const shownTellings = new WeakMap();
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
    const text = shortened(item.text || item.keywords.join(" ") || item.id);
    if (row.querySelector(".text").textContent !== text) row.querySelector(".text").textContent = text;
    row.querySelector(".rank").textContent = place + 1;
    row.querySelector(".weight").textContent = item.vector ? "" : `weight ${number(item.weight)}`;
    row.querySelector(".share b").textContent = percent(item.gain / summary.value || 0);
    row.querySelector(".bar span").style.width = `${(100 * item.gain) / mostGain}%`;
    showStory(row, item);
    if (live && entered.has(item.id) && entered.size < ids.length) flag(row);
    // A row that stays in place keeps the reader's selection and focus.
    if (list.children[place] !== row) list.insertBefore(row, list.children[place] ?? null);
  });
}

function create(item) {
  const row = template.cloneNode(true);
  row.querySelector(".source").textContent = item.source;
  const time = row.querySelector("time");
  time.dateTime = time.title = item.created_at;
  time.textContent = moment(item.created_at);
  link(row.querySelector("a"), item.url);
  return row;
}

function showStory(row, { similar, also = [] }) {
  const count = row.querySelector(".similar");
  count.hidden = similar === undefined;
  count.textContent = count.hidden ? "" : posts(similar);
  // Tellings that have not changed are left alone, with the reader's selection.
  const json = JSON.stringify(also);
  if (shownTellings.get(row) === json) return;
  shownTellings.set(row, json);
  const details = row.querySelector(".also");
  details.hidden = also.length === 0;
  details.querySelector("summary").textContent =
    `${also.length} other ${also.length === 1 ? "telling" : "tellings"}`;
  details.querySelector("div").replaceChildren(...also.map(quote));
}

function quote({ id, source, text, url }) {
  const telling = tellingTemplate.cloneNode(true);
  telling.querySelector(".told").textContent = shortened(text || id);
  telling.querySelector("bdi").textContent = source;
  link(telling.querySelector("a"), url);
  return telling;
}

const shortened = (text) => (text.length > LONGEST_TEXT ? `${text.slice(0, LONGEST_TEXT)}…` : text);

function link(anchor, address) {
  const url = webAddress(address);
  if (url) Object.assign(anchor, { href: url, textContent: url.host, hidden: false });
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
