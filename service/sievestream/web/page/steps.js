// The links to the window before, to the one after, and back to the newest.

import { followInPage, link } from "./place.js";
import { ask, pause } from "./requests.js";

const $ = (id) => document.getElementById(id);
const KEYS = { ArrowLeft: "older", ArrowRight: "newer" };
let looking = new AbortController();

function point(id, place) {
  if (place) $(id).href = link(place);
  else $(id).removeAttribute("href");
  $(id).setAttribute("aria-disabled", !place);
}

export function resetSteps({ group, window }) {
  looking.abort();
  point("older", null);
  point("newer", null);
  point("live", window === null ? null : { group });
}

// It keeps looking, because windows are added on both sides: by the stream, and by a backlog.
export async function showSteps(place, start) {
  looking.abort();
  const { signal } = (looking = new AbortController());
  const { group } = place;
  async function look(id, side) {
    const { status, body } = await ask("summaries", { group, [side]: start, limit: 1 }, signal);
    if (signal.aborted || status !== 200) return;
    const [nearest] = body.summaries;
    point(id, nearest && { group, window: nearest.window.start });
  }
  $("browse").hidden = $("steps").hidden = false;
  while (!signal.aborted) {
    await Promise.all([look("older", "before"), place.window !== null && look("newer", "after")]);
    await pause();
  }
}

$("steps").addEventListener("click", followInPage);
addEventListener("keydown", (event) => {
  const modified = event.altKey || event.ctrlKey || event.metaKey || event.shiftKey;
  if (KEYS[event.key] && !modified && !$("picker").open) $(KEYS[event.key]).click();
});
