// Search in the sample of the summary that is shown.

import { plural } from "./format.js";
import { blankMissing, listPosts } from "./posts.js";
import { ask } from "./requests.js";
import { labelOf, placeOf } from "./stories.js";

const TYPING_MS = 200;
const REFUSALS = {
  404: "These posts cannot be searched: no sample of them is kept.",
  503: "Only the active coordinator can search, and this process is not it.",
};
const [field, hits] = ["query", "hits"].map((id) => document.getElementById(id));
let shown = null;
let asked = 0;
let typing = null;

const search = () => ask("search", { q: field.value.trim(), ...placeOf(shown) });

export async function showHits(summary) {
  shown = summary;
  const [turn, words] = [++asked, field.value.trim()];
  const { status, body } = words ? await search() : {};
  if (turn !== asked) return;
  hits.hidden = !words;
  if (status !== 200) return listPosts(hits, [], REFUSALS[status] ?? "The service did not answer this search.");
  const { posts, found, searched } = body;
  const cut = posts.length < found ? ` Showing ${posts.length}.` : "";
  const note = `Found ${plural(found, "post")} with “${words}” among the ${searched.toLocaleString()} searched.${cut}`;
  const labels = new Map(summary.items.map((item) => [item.story, labelOf(item)]));
  listPosts(hits, posts, note).forEach((quote, n) => {
    const { story } = posts[n];
    const textContent = story ? `In: ${labels.get(story) ?? "a story that has just entered"}` : "In no story";
    Object.assign(quote.querySelector(".within"), { textContent, hidden: false });
  });
}

// While changes are held.
export async function blankHits() {
  if (!hits.hidden) await blankMissing(hits, async () => (await search()).body.posts ?? []);
}

field.addEventListener("input", () => {
  clearTimeout(typing);
  typing = setTimeout(() => showHits(shown), TYPING_MS);
});
