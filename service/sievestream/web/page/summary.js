// Draws one summary.

import { moment, number, percent, plural, posts, span, zone } from "./format.js";
import { forgetHeld, redraw, whenFree } from "./holding.js";
import { blankItems, forgetItems, showItems } from "./items.js";
import { showPeriods } from "./periods.js";
import { forgetHistory, plotHistory, plotVectors } from "./plots.js";
import { blankHits, showHits } from "./search.js";
import { blankStories, forgetStories, showStories } from "./stories.js";
import { describeWindow } from "./steps.js";

const $ = (id) => document.getElementById(id);
let isStale = false;

// What is on the page stays until its successor comes, so that a step does not flash.
export function leave() {
  isStale = true;
  forgetHeld();
  $("summary").setAttribute("aria-busy", true);
}

export function showNotice(text) {
  $("notice").textContent = text;
  $("notice").hidden = false;
  $("empty").hidden = $("summary").hidden = true;
  $("scope").textContent = "";
}

export const show = (summary, place) =>
  whenFree({ summary, draw: () => draw(summary, place), blank: () => blank(summary) });

const blank = (summary) => Promise.all([blankItems(summary), blankStories(summary), blankHits()]);

function draw(summary, place) {
  const { items, stats } = summary;
  const live = place.window === null;
  const hasStories = summary.objective === "stories";
  if (isStale) {
    isStale = false;
    forgetItems($("items"));
    forgetStories();
    forgetHistory();
    $("summary").removeAttribute("aria-busy");
  }
  $("notice").hidden = true;
  if (!items.length && !live) showNotice("This window has no items.");
  else if (!items.length && place.group !== null) showNotice("This group has no items now.");
  $("scope").textContent = scope(summary, live);
  describeWindow(summary);
  $("empty").hidden = items.length > 0 || !$("notice").hidden;
  $("summary").hidden = items.length === 0;
  $("why-empty").textContent = whyEmpty(stats);
  $("summary").classList.toggle("of-stories", hasStories);
  $("items").hidden = hasStories;
  $("tools").hidden = $("reading").hidden = $("show-figures").hidden = !hasStories;
  if (hasStories) showStories(summary);
  else showItems($("items"), summary, live);
  showHits(summary);
  showPeriods(summary, place);
  if (!items.length) return;
  showProof(summary);
  showStats(stats);
  $("stats-of").textContent = place.group === null ? "The stream" : "The stream, all groups";
  $("trend").hidden = !live;
  if (live) plotHistory($("history"), summary);
  const placed = items.every((item) => item.vector);
  $("vectors").hidden = !placed;
  if (placed) {
    plotVectors($("scatter"), items);
    const size = items[0].vector.length;
    $("projection").textContent =
      size > 2 ? `${size} dimensions, drawn along the two that vary most.` : "";
  }
}

function scope({ items, objective, window, as_of, posts: count, estimated, last, muted }, live) {
  const [one, many] =
    objective === "stories" ? ["story", "stories"] : [`item by ${objective}`, `items by ${objective}`];
  const parts = [plural(items.length, one, many)];
  if (count !== undefined) parts.push(posts(count, estimated));
  if (last) parts.push(`the last ${span(last)}`);
  if (muted) parts.push("a mute is on");
  if (window?.final && live) parts.push("final");
  if (!window && as_of) parts.push(`as of ${moment(as_of)} ${zone(as_of)}`);
  return parts.join(" · ");
}

function whyEmpty({ seen, rejected, late, skipped }) {
  if (!seen) return "Waiting for posts. Nothing has arrived on the source topics. Send a post:";
  const parts = [`Waiting for a post that can be summarised. Records seen: ${number(seen)}.`];
  if (skipped) parts.push(`Skipped, as not posts or not wanted: ${number(skipped)}.`);
  if (rejected) parts.push(`Rejected: ${number(rejected)}. The dead-letter topic says why.`);
  if (late) parts.push(`Too late for their window: ${number(late)}.`);
  return `${parts.join(" ")} A usable post looks like this:`;
}

function showProof({ value, upper_bound: bound, k }) {
  $("proof").hidden = $("legend").hidden = bound === null;
  // Rounded down, because it is a promise.
  const share = bound ? Math.floor((100 * value) / bound + 1e-9) : 0;
  $("proven").textContent = bound ? `${share < 100 ? "≥ " : ""}${share}%` : "No proof";
  $("proven-bar").style.width = `${share}%`;
  const ceiling = bound ? ` No set of ${k} is worth more than ${number(bound)}.` : "";
  $("bound").textContent = `This summary is worth ${number(value)}.${ceiling}`;
}

function showStats(stats) {
  const sent = `${number(stats.items_sent)} (${percent(stats.items_sent / stats.seen || 0)})`;
  const lines = [
    ["Records seen", number(stats.seen)],
    ["Sent to the coordinator", sent],
    ["Stored", number(stats.stored)],
    ["Rounds", number(stats.rounds)],
    ["Rejected", number(stats.rejected)],
    ...(stats.late ? [["Late", number(stats.late)]] : []),
  ];
  const cell = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });
  $("stats").replaceChildren(...lines.flatMap(([name, text]) => [cell("dt", name), cell("dd", text)]));
}

$("order").addEventListener("change", redraw);
$("show-figures").addEventListener("click", ({ target }) => {
  target.ariaExpanded = target.ariaExpanded !== "true";
});
