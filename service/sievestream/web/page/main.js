// Shows the place that the address names: a live summary from /events, or one window's.

import { moment } from "./format.js";
import { label, showPicker } from "./picker.js";
import { address, go, here, link, linkedStory } from "./place.js";
import { ask, listen, pause } from "./requests.js";
import { offerNearest, resetSteps, showSteps } from "./steps.js";
import { leave, show, showNotice } from "./summary.js";

const $ = (id) => document.getElementById(id);
const otherSummary = $("link")?.getAttribute("href");
const TITLE = document.title;
let visit = new AbortController();
let groupBy = null;
let shown = null;

function status(text, kind = "") {
  if ($("connection").textContent !== text) $("connection").textContent = text;
  $("connection").className = kind;
}

function showStale() {
  status("Reconnecting…");
  if (!$("stale").hidden) return;
  const since = moment(Date.now());
  $("stale").textContent = `This page is stale: no updates from the service since ${since}. It keeps trying.`;
  $("stale").hidden = false;
}

// The service answers, but cannot know that what it serves is current.
function showOutdated(reason) {
  const text = reason ? `This may be out of date, and may show posts that were deleted since: ${reason}.` : "";
  if ($("outdated").textContent !== text) $("outdated").textContent = text;
  $("outdated").hidden = !reason;
}

// The links that lead off the page keep to this place. The other summary's may name its own.
function pointLinks(place) {
  for (const feed of document.querySelectorAll('[href^="feed.atom"]')) {
    feed.href = address("feed.atom", { group: place.group });
  }
  if (!otherSummary) return;
  const url = new URL(otherSummary);
  const added = Object.entries(place).filter(([name, value]) => value !== null && !url.searchParams.has(name));
  for (const [name, value] of added) url.searchParams.set(name, value);
  $("link").href = added.length ? url : otherSummary;
}

function present(summary, place) {
  const start = summary.window?.start;
  if (start && start !== shown?.window?.start && place.window === null) showSteps(place, start);
  shown = summary;
  $("stale").hidden = true;
  show(summary, place);
  settleOnGroup();
}

// The service's own choice is the group with the newest item, which would never hold still.
function settleOnGroup() {
  if (groupBy && here().group === null && shown?.items.length) {
    go(link({ group: shown.group ?? "", story: linkedStory() }), { replace: true });
  }
}

const sentence = (reason) => `${reason[0].toUpperCase()}${reason.slice(1).split(". ")[0].trim()}.`;

// Until there is a summary to follow, or for as long as the window can still change.
async function poll(place, signal) {
  let isExplained = false;
  while (!signal.aborted) {
    const { status: code, body, stale } = await ask("summary", place, signal);
    if (signal.aborted) return;
    if (code) showOutdated(stale);
    if (code === 200) {
      if (place.window === null) return;
      status(body.window.final ? "Closed window" : "Open window", body.window.final ? "past" : "live");
      present(body, place);
      if (body.window.final) return;
    } else if (code === 400 || code === 404) {
      status("Nothing to show", "past");
      $("stale").hidden = true;
      if (!isExplained) showNotice(sentence(body));
      if (code === 400) return;
      if (!isExplained) await offerNearest(place, signal);
    } else if (code === 503 && !shown) {
      status("Waiting for the coordinator…");
    } else {
      showStale();
    }
    isExplained = code === 404;
    await pause();
  }
}

// Before its first summary, the service says what it is waiting for.
async function explainWait(place, signal) {
  await pause(500);
  if (shown || signal.aborted) return;
  const { status: code, body } = await ask("summary", place, signal);
  if (code !== 503 || shown || signal.aborted) return;
  const reason = body ? sentence(body.split("\n")[0]) : "Waiting for the coordinator to publish one.";
  showNotice(`No summary yet. ${reason} This page updates by itself.`);
}

// With `collect --demo`: why no posts are coming.
function showCollector(waitingFor) {
  $("collector").textContent = waitingFor && `The collector is waiting for ${waitingFor}. It keeps trying.`;
  $("collector").hidden = !waitingFor;
}

async function arrive() {
  visit.abort();
  const { signal } = (visit = new AbortController());
  const place = here();
  shown = null;
  leave();
  resetSteps(place);
  pointLinks(place);
  const isNamed = place.group !== null && !document.body.classList.contains("report");
  document.title = isNamed ? `${label(place.group)} · ${TITLE}` : TITLE;
  if (groupBy) showPicker(groupBy, place.group);
  if (place.window !== null) showSteps(place, place.window);
  if (place.group !== null || place.window !== null) await poll(place, signal);
  if (place.window !== null) return;
  listen(place.group, signal, {
    collector: showCollector,
    stale: showOutdated,
    opened() {
      showCollector("");
      showOutdated("");
      if (!shown) $("stale").hidden = true;
      status("Waiting for the coordinator…");
      explainWait(place, signal);
    },
    dropped: showStale,
    summary(summary) {
      status("Live", "live");
      present(summary, place);
    },
  });
}

async function learnOfGroups() {
  let answer;
  while ((answer = await ask("summaries", { limit: 1 })).status !== 200) await pause();
  groupBy = answer.body.group_by;
  if (groupBy) showPicker(groupBy, here().group);
  settleOnGroup();
}

addEventListener("popstate", arrive);
arrive();
learnOfGroups();
