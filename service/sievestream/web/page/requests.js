// Talking to the service. Everything here stops when its signal is aborted.

import { address } from "./place.js";

const RETRY_MS = 2000;
// The server says that it is alive every ten seconds.
const SILENCE_MS = 25_000;
const BUSY_TRIES = 5;

export const pause = (ms = RETRY_MS) => new Promise((resolve) => setTimeout(resolve, ms));

// Status 0 means that nothing answered, or that the route stayed busy.
// The body is JSON with 200, and otherwise the reason.
export async function ask(path, values, signal) {
  const timely = AbortSignal.any([AbortSignal.timeout(SILENCE_MS), ...(signal ? [signal] : [])]);
  for (let tries = 0; tries < BUSY_TRIES; tries++) {
    try {
      const response = await fetch(address(path, values), { signal: timely });
      const { status, headers } = response;
      const body = await (response.ok ? response.json() : response.text());
      if (status !== 503 || !body.startsWith("busy")) return { status, body, stale: headers.get("Sievestream-Stale") };
      // At random, so that the pages that were refused together do not return together.
      await pause(1000 * headers.get("Retry-After") * (1 + Math.random()));
    } catch {
      break;
    }
  }
  return { status: 0, body: "" };
}

// EventSource gives up on an error status and never notices a dead link, so this does both.
export function listen(group, signal, handlers) {
  if (signal.aborted) return;
  const events = new EventSource(address("events", { group }));
  let watchdog = setTimeout(drop, SILENCE_MS);
  function close() {
    signal.removeEventListener("abort", close);
    clearTimeout(watchdog);
    events.close();
  }
  function drop() {
    close();
    handlers.dropped();
    setTimeout(listen, RETRY_MS, group, signal, handlers);
  }
  function alive() {
    clearTimeout(watchdog);
    watchdog = setTimeout(drop, SILENCE_MS);
  }
  signal.addEventListener("abort", close);
  events.onerror = drop;
  events.onopen = handlers.opened;
  events.addEventListener("alive", alive);
  events.addEventListener("collector", (event) => handlers.collector(JSON.parse(event.data)));
  events.addEventListener("stale", (event) => handlers.stale(JSON.parse(event.data)));
  events.onmessage = (event) => {
    alive();
    handlers.summary(JSON.parse(event.data));
  };
}
