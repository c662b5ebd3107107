// Shows the place that the address names: a live summary from /events, or one window's.

import { label, showPicker } from "./picker.js";
import { go, here, link, linkedStory } from "./place.js";
import { ask, listen, pause } from "./requests.js";
import { resetSteps, showSteps } from "./steps.js";
import { leave, show, showNotice } from "./summary.js";

const $ = (id) => document.getElementById(id);
let visit = new AbortController();
let groupBy = null;
let shown = null;

function status(text, kind = "") {
  if ($("connection").textContent !== text) $("connection").textContent = text;
  $("connection").className = kind;
}

function present(summary, place) {
  const start = summary.window?.start;
  if (start && start !== shown?.window?.start && place.window === null) showSteps(place, start);
  shown = summary;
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
  while (!signal.aborted) {
    const { status: code, body } = await ask("summary", place, signal);
    if (signal.aborted) return;
    if (code === 200) {
      if (place.window === null) return;
      status(body.window.final ? "Closed window" : "Open window", body.window.final ? "past" : "live");
      present(body, place);
      if (body.window.final) return;
    } else if (code === 400 || code === 404) {
      status("Nothing to show", "past");
      showNotice(sentence(body));
      if (code === 400) return;
    } else {
      status(code === 503 ? "Waiting for the coordinator…" : "Reconnecting…");
    }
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
  document.title = place.group === null ? "sievestream" : `${label(place.group)} · sievestream`;
  if (groupBy) showPicker(groupBy, place.group);
  if (place.window !== null) showSteps(place, place.window);
  if (place.group !== null || place.window !== null) await poll(place, signal);
  if (place.window !== null) return;
  listen(place.group, signal, {
    collector: showCollector,
    opened() {
      showCollector("");
      status("Waiting for the coordinator…");
      explainWait(place, signal);
    },
    dropped: () => status("Reconnecting…"),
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
