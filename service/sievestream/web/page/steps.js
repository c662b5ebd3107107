// The window that is shown, and the ways to another: a step, a date, and back to the newest.

import { followInPage, go, here, isPlain, link } from "./place.js";
import { ask, pause } from "./requests.js";

const $ = (id) => document.getElementById(id);
const KEYS = { ArrowLeft: "older", ArrowRight: "newer" };
const SIDES = { older: "before", newer: "after" };
const DAY_MS = 86_400_000;
// Data that comes within this part of a window's edge counts as reaching it.
const SLACK = 0.05;
let looking = new AbortController();
let shownStart = null;
let described = null;
let edges = {};
let moves = Promise.resolve();
let movesLeft = 0;

const iso = (time) => new Date(time).toISOString().replace(".000", "");
const inUtc = (timeStyle) => new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle, timeZone: "UTC" });

// Windows are cut in UTC. In the reader's zone, one day would read as parts of two.
function span(window) {
  const [start, end] = [window.start, window.end].map(Date.parse);
  const isWhole = (unit) => start % unit === 0 && end % unit === 0;
  if (isWhole(DAY_MS)) return `${inUtc().formatRange(start, end - 1)} UTC`;
  return `${inUtc(isWhole(60_000) ? "short" : "medium").formatRange(start, end)} UTC`;
}

// The nearest window that starts before or after a time: null if there is none, undefined if unknown.
async function neighbour(group, side, time) {
  const { status, body } = await ask("summaries", { group, [side]: time, limit: 1 });
  if (status !== 200) return undefined;
  return body.summaries[0]?.window ?? (body.complete ? null : undefined);
}

async function windowAt(group, time) {
  const window = await neighbour(group, "before", iso(time + 1));
  return window && Date.parse(window.end) > time ? window : null;
}

// Only the first and the last window of all the data can be partial. A quiet one between them is whole.
function partial({ window, items, as_of }) {
  if (!items.length || !as_of) return [];
  const [start, end, latest] = [window.start, window.end, as_of].map(Date.parse);
  const slack = SLACK * (end - start);
  const earliest = Math.min(...items.map((item) => Date.parse(item.since ?? item.created_at)));
  const reasons = [];
  if (edges.isFirst && earliest > start + slack) reasons.push("begins in this window");
  if (edges.isLast && latest < end - slack) reasons.push(`goes up to ${inUtc("short").format(latest)}`);
  return reasons.length ? [`partial: the data ${reasons.join(" and ")}`] : [];
}

export function describeWindow(summary) {
  described = summary;
  $("span").textContent = "";
  if (!summary?.window) return;
  const { window, posts, estimated } = summary;
  const parts = [span(window)];
  if (posts) parts.push(`${estimated ? "about " : ""}${posts.toLocaleString()} ${posts === 1 ? "post" : "posts"}`);
  $("span").textContent = [...parts, ...partial(summary)].join(" · ");
}

// For a place with no summary: it keeps the date in view, and adds the nearest window to the notice.
export async function offerNearest({ group, window: start }, signal) {
  const time = Date.parse(start);
  if (Number.isNaN(time)) return describeWindow(null);
  const [asked, ...around] = await Promise.all([
    windowAt(null, time),
    neighbour(group, "before", start),
    neighbour(group, "after", start),
  ]);
  if (signal.aborted) return;
  describeWindow({ window: asked ?? { start, end: iso(time + DAY_MS) }, items: [] });
  const distance = (window) => Math.abs(Date.parse(window.start) - time);
  const [nearest] = around.filter(Boolean).sort((a, b) => distance(a) - distance(b));
  if (!nearest) return;
  const href = link({ group, window: nearest.start });
  const anchor = Object.assign(document.createElement("a"), { href, textContent: span(nearest) });
  anchor.addEventListener("click", followInPage);
  const subject = group === null ? "There is" : "This group has";
  $("notice").replaceChildren(`${subject} nothing at this time. The nearest is `, anchor, ".");
}

function point(id, place) {
  if (place) $(id).href = link(place);
  else $(id).removeAttribute("href");
  $(id).setAttribute("aria-disabled", !place);
}

export function resetSteps({ group, window }) {
  looking.abort();
  shownStart = described = null;
  point("older", null);
  point("newer", null);
  point("live", window === null ? null : { group });
}

// It keeps looking, because windows are added on both sides: by the stream, and by a backlog.
export async function showSteps({ group }, start) {
  looking.abort();
  const { signal } = (looking = new AbortController());
  [shownStart, edges] = [start, {}];
  if (document.activeElement !== $("date")) $("date").valueAsNumber = Date.parse(start);
  $("browse").hidden = $("steps").hidden = false;
  const around = (whose) => Promise.all([neighbour(whose, "before", start), neighbour(whose, "after", start)]);
  while (!signal.aborted) {
    const own = await around(group);
    const ofAll = group !== null && own.includes(null) ? await around(null) : own;
    if (signal.aborted) return;
    if (![...own, ...ofAll].includes(undefined)) {
      point("older", own[0] && { group, window: own[0].start });
      point("newer", own[1] && { group, window: own[1].start });
      edges = { isFirst: !ofAll[0], isLast: !ofAll[1] };
      if (described) describeWindow(described);
    }
    await pause();
  }
}

// Moves take turns, so that each of several quick ones starts where the one before has ended.
function move(findStart) {
  movesLeft += 1;
  moves = moves.then(async () => {
    const [{ group }, from] = [here(), location.search];
    const start = await findStart(group);
    if (start && location.search === from) go(link({ group, window: start }));
    movesLeft -= 1;
  });
}

function step(id) {
  move(async (group) => shownStart && (await neighbour(group, SIDES[id], shownStart))?.start);
}

// The start of the day's first window. If it has none, the day's own, where the nearest is offered.
async function startOn(group, midnight) {
  const window = (await windowAt(group, midnight)) ?? (await neighbour(group, "after", iso(midnight)));
  return window && Date.parse(window.start) < midnight + DAY_MS ? window.start : iso(midnight);
}

// A year that is still being typed, such as 0020, is not valid.
Object.assign($("date"), { min: "1000-01-01", max: "9999-12-31", required: true, title: "Go to a date, in UTC" });
$("date").addEventListener("change", () => {
  const midnight = $("date").valueAsNumber;
  if ($("date").validity.valid) move((group) => startOn(group, midnight));
});
$("live").addEventListener("click", followInPage);
for (const id of Object.keys(SIDES)) {
  $(id).addEventListener("click", (event) => {
    if (!isPlain(event)) return;
    event.preventDefault();
    step(id);
  });
}
addEventListener("keydown", (event) => {
  const hasOwnUse = event.target.closest("input, select, dialog, div[tabindex]");
  // A key that is held down must not run on after it is let go.
  const isAhead = event.repeat && movesLeft > 0;
  if (KEYS[event.key] && isPlain(event) && !hasOwnUse && !isAhead) step(KEYS[event.key]);
});
