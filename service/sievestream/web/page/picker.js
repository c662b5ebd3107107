// Picking a group. The service searches, so the page never holds more than the reader asks for.

import { followInPage, here, link } from "./place.js";
import { withoutControls } from "./posts.js";
import { ask } from "./requests.js";

const PAGE = 50;
const TYPING_MS = 120;
const $ = (id) => document.getElementById(id);
let searching = new AbortController();
let loaded = Promise.resolve();
let cursor = null;
let typing = null;

export const label = (group) => (group ? withoutControls(group) : "no value");

function name(element, group) {
  element.textContent = element.title = group === null ? "any" : label(group);
  element.classList.toggle("unnamed", !group);
  return element;
}

export function showPicker(groupBy, group) {
  $("browse").hidden = $("group").hidden = false;
  $("group-by").textContent = groupBy;
  name($("group-name"), group);
}

function choice({ group, size }) {
  const place = { ...here(), group: group ?? "" };
  const anchor = Object.assign(document.createElement("a"), { href: link(place) });
  if (place.group === here().group) anchor.setAttribute("aria-current", true);
  const count = document.createElement("small");
  // The size is that of the group's newest window.
  count.hidden = place.window !== null;
  count.textContent = `${size} ${size === 1 ? "item" : "items"}`;
  anchor.append(name(document.createElement("bdi"), place.group), count);
  return anchor;
}

async function load(from) {
  searching.abort();
  const { signal } = (searching = new AbortController());
  const search = $("search").value;
  const { status, body } = await ask("summaries", { search, cursor: from, limit: PAGE }, signal);
  if (signal.aborted) return;
  const choices = status === 200 ? body.summaries.map(choice) : [];
  $("groups")[from ? "append" : "replaceChildren"](...choices);
  if (from) choices[0]?.focus();
  else $("choices").scrollTop = 0;
  cursor = body.next;
  $("more").hidden = !cursor;
  $("found").textContent = remark(status, body, search);
}

function remark(status, body, search) {
  if (status !== 200) return "The groups cannot be listed now.";
  if (!body.complete) return "The service is still reading its summaries, so some may be missing.";
  if ($("groups").children.length) return "";
  return search ? "No group has that in its name." : "There are no groups yet.";
}

function refresh() {
  clearTimeout(typing);
  typing = null;
  loaded = load(null);
}

$("group").addEventListener("click", () => {
  $("search").value = "";
  $("groups").replaceChildren();
  $("picker").showModal();
  refresh();
});
$("search").addEventListener("input", () => {
  clearTimeout(typing);
  typing = setTimeout(refresh, TYPING_MS);
});
$("search").addEventListener("keydown", async (event) => {
  if (event.key !== "Enter" || event.isComposing) return;
  event.preventDefault();
  if (typing) refresh();
  await loaded;
  const choices = [...$("groups").children];
  (choices.find((one) => one.firstChild.textContent === $("search").value) ?? choices[0])?.click();
});
$("more").addEventListener("click", () => load(cursor));
$("picker").addEventListener("click", (event) => {
  const { left, right, top, bottom } = $("picker").getBoundingClientRect();
  const inside = event.x >= left && event.x <= right && event.y >= top && event.y <= bottom;
  const onBackdrop = event.target === $("picker") && !inside;
  if (onBackdrop || event.target === $("close") || followInPage(event)) $("picker").close();
});
$("picker").addEventListener("keydown", (event) => {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (!step) return;
  event.preventDefault();
  const stops = [$("search"), ...$("groups").children, $("more")];
  stops[stops.indexOf(document.activeElement) + step]?.focus();
});
