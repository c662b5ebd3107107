// The group and the window that are shown. They live in the address, so that it can be shared.
// A null group is whichever the service shows, and a null window is the newest.

export function here() {
  const query = new URLSearchParams(location.search);
  return { group: query.get("group"), window: query.get("window") };
}

export const linkedStory = () => new URLSearchParams(location.search).get("story");

export function address(path, values) {
  const given = Object.entries(values).filter(([, value]) => value !== null);
  // Colons are legal in a query, and a time is easier to read with them.
  return given.length ? `${path}?${String(new URLSearchParams(given)).replaceAll("%3A", ":")}` : path;
}

export const link = (place) => address(location.pathname, place);

export function go(url, { replace = false } = {}) {
  history[replace ? "replaceState" : "pushState"](null, "", url);
  dispatchEvent(new PopStateEvent("popstate"));
}

// A click or a key with a modifier is the browser's: it opens a tab, or goes back.
export const isPlain = (event) => !(event.ctrlKey || event.metaKey || event.shiftKey || event.altKey);

export function followInPage(event) {
  const anchor = event.target.closest("a[href]");
  if (!anchor || !isPlain(event)) return false;
  event.preventDefault();
  go(anchor.href);
  return true;
}
