// Follows /events, and shows each summary.

import { moment, number, percent } from "./format.js";
import { showItems } from "./items.js";
import { plotHistory, plotVectors } from "./plots.js";

const RETRY_MS = 2000;
// The server says that it is alive every ten seconds.
const SILENCE_MS = 25_000;
const $ = (id) => document.getElementById(id);

function show(summary) {
  const { items, stats } = summary;
  $("scope").textContent = scope(summary);
  $("empty").hidden = items.length > 0;
  $("summary").hidden = items.length === 0;
  $("why-empty").textContent = whyEmpty(stats);
  showItems($("items"), summary);
  if (!items.length) return;
  showProof(summary);
  showStats(stats);
  plotHistory($("history"), summary);
  const placed = items.every((item) => item.vector);
  $("vectors").hidden = !placed;
  if (placed) {
    plotVectors($("scatter"), items);
    const size = items[0].vector.length;
    $("projection").textContent =
      size > 2 ? `${size} dimensions, drawn along the two that vary most.` : "";
  }
}

function scope({ items, objective, window, as_of }) {
  const [one, many] =
    objective === "stories" ? ["story", "stories"] : [`item by ${objective}`, `items by ${objective}`];
  const parts = [`${items.length} ${items.length === 1 ? one : many}`];
  if (window) {
    parts.push(`${moment(window.start)} to ${moment(window.end)}${window.final ? ", final" : ""}`);
  } else if (as_of) {
    parts.push(`as of ${moment(as_of)}`);
  }
  return parts.join(" · ");
}

function whyEmpty({ seen, rejected, late }) {
  if (!seen) return "Nothing has arrived on the source topics. Send a post:";
  const parts = [`Records seen: ${number(seen)}.`];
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

function status(text, live) {
  if ($("connection").textContent !== text) $("connection").textContent = text;
  $("connection").classList.toggle("live", live);
}

// EventSource gives up on an error status and never notices a dead link, so this does both.
function connect() {
  const events = new EventSource("events");
  let watchdog = setTimeout(drop, SILENCE_MS);
  function drop() {
    clearTimeout(watchdog);
    events.close();
    status("Reconnecting…", false);
    setTimeout(connect, RETRY_MS);
  }
  function alive() {
    clearTimeout(watchdog);
    watchdog = setTimeout(drop, SILENCE_MS);
  }
  events.onerror = drop;
  events.onopen = () => status("Waiting for the coordinator…", false);
  events.addEventListener("alive", alive);
  events.onmessage = (event) => {
    alive();
    status("Live", true);
    show(JSON.parse(event.data));
  };
}

connect();
