// Talking to the service. Everything here stops when its signal is aborted.

import { address } from "./place.js";

const RETRY_MS = 2000;
// The server says that it is alive every ten seconds.
const SILENCE_MS = 25_000;

export const pause = (ms = RETRY_MS) => new Promise((resolve) => setTimeout(resolve, ms));

// Status 0 means that nothing answered. The body is JSON with 200, and otherwise the reason.
export async function ask(path, values, signal) {
  try {
    const timely = AbortSignal.any([AbortSignal.timeout(SILENCE_MS), ...(signal ? [signal] : [])]);
    const response = await fetch(address(path, values), { signal: timely });
    return { status: response.status, body: await (response.ok ? response.json() : response.text()) };
  } catch {
    return { status: 0, body: "" };
  }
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
  events.onmessage = (event) => {
    alive();
    handlers.summary(JSON.parse(event.data));
  };
}
