// A post, and a list of posts, as a reader sees them. Whatever comes from a record is set as text.

import { moment } from "./format.js";

const LONGEST_TEXT = 10_000;
const FOLDED_OVER = { characters: 600, lines: 8 };
const LONGEST_SOURCE = 40;
const LONGEST_ID = 120;
// Controls would be invisible, and direction overrides would let one name pass for another.
const CONTROLS = /[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu;

export const copyOf = (id) => document.getElementById(id).content.firstElementChild.cloneNode(true);

export const shortened = (text, length = LONGEST_TEXT) =>
  text.length > length ? `${text.slice(0, length).toWellFormed()}…` : text;

export const withoutControls = (text) => text.replace(CONTROLS, "\ufffd");

// Text that has not changed is left alone, with the reader's selection.
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

// Fills `element`, which has a `.text` or a `.told`, a `.fold` and a `.meta`.
export function showPost(element, post) {
  const words = element.querySelector(".text, .told");
  const text = shortened((post.text || post.keywords?.join(" ") || post.id).trim());
  setText(words, text);
  words.lang = post.lang ?? "";
  const isLong = text.length > FOLDED_OVER.characters || text.split("\n").length > FOLDED_OVER.lines;
  element.querySelector(".fold").hidden = !isLong;
  element.classList.remove("gone");
  element.style.height = "";
  element.dataset.id = post.id;
  showOrigin(element.querySelector(".meta"), post);
}

// Takes a post's words away, and keeps its room so that nothing moves.
export function blank(element, reason = "Deleted, or no longer listed.") {
  element.style.height = `${element.getBoundingClientRect().height}px`;
  element.classList.add("gone");
  Object.assign(element.querySelector(".text, .told"), { textContent: reason, lang: "en" });
}

// `parent` has a `.note` and a `.posts`. Returns the posts' elements.
export function listPosts(parent, list, note) {
  const box = parent.querySelector(".posts");
  const before = new Map([...box.children].map((quote) => [quote.dataset.id, quote]));
  const quotes = list.map((post) => before.get(post.id) ?? copyOf("telling"));
  list.forEach((post, n) => showPost(quotes[n], post));
  setText(parent.querySelector(".note"), note);
  box.hidden = list.length === 0;
  box.replaceChildren(...quotes);
  return quotes;
}

// Blanks the posts listed in `parent` that `load` no longer gives. Returns what it gave.
export async function blankMissing(parent, load) {
  const quotes = parent.querySelectorAll("blockquote:not(.gone)");
  const list = await load();
  const ids = new Set(list.map((post) => post.id));
  for (const quote of quotes) if (!ids.has(quote.dataset.id)) blank(quote);
  return list;
}

// Fills in who posted it, when, its id, and where it can be read.
function showOrigin(meta, { id, source, created_at: created, url }) {
  setText(meta.querySelector(".id"), `id ${shortened(withoutControls(id), LONGEST_ID)}`);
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

document.addEventListener("click", ({ target }) => {
  if (!target.matches(".fold")) return;
  const isUnfolded = target.ariaExpanded !== "true";
  target.ariaExpanded = isUnfolded;
  target.textContent = isUnfolded ? "Fold this post" : "Unfold this post";
});
