// A post's parts, as a reader sees them. Whatever comes from a record is set as text.

import { moment } from "./format.js";

const LONGEST_TEXT = 1000;
const LONGEST_SOURCE = 40;
// Controls would be invisible, and direction overrides would let one name pass for another.
const CONTROLS = /[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu;

export const shortened = (text, length = LONGEST_TEXT) =>
  text.length > length ? `${text.slice(0, length).toWellFormed()}…` : text;

export const withoutControls = (text) => text.replace(CONTROLS, "\ufffd");

// Text that has not changed is left alone, with the reader's selection.
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

// Fills in who posted it, when, and where it can be read.
export function showOrigin(meta, { source, created_at: created, url }) {
  const name = meta.querySelector(".source");
  setText(name, shortened(withoutControls(spoken(source)), LONGEST_SOURCE));
  name.title = source;
  const time = meta.querySelector("time");
  time.hidden = !created;
  time.dateTime = time.title = created ?? "";
  setText(time, created ? moment(created) : "");
  const [anchor, address] = [meta.querySelector("a"), webAddress(url)];
  anchor.hidden = !address;
  setText(anchor, address?.host ?? "");
  if (address) anchor.href = address;
  else anchor.removeAttribute("href");
}

// The end of a DID is kept, so that two accounts can be told apart.
function spoken(source) {
  if (source.startsWith("did:plc:")) return `Bluesky user …${source.slice(-4)}`;
  if (source.startsWith("did:web:")) return source.slice("did:web:".length);
  const address = webAddress(source);
  return address ? `${address.host.replace(/^www\./, "")}${address.pathname.replace(/\/$/, "")}` : source;
}

function webAddress(text) {
  try {
    const url = new URL(text);
    return ["http:", "https:"].includes(url.protocol) ? url : null;
  } catch {
    return null;
  }
}
