// Which stories are new, and how fast each grows, by their `since`, `entered_at` and `activity`.

// Parts of the time that the summary's stories span.
const NEW_PART = 0.1;
const RECENT_PART = 0.2;
const FEWEST_RECENT_POSTS = 5;
const RISE = 2;

const total = (counts) => counts.reduce((sum, count) => sum + count, 0);

// A bar that spans `cut` is shared out evenly.
function postsAfter({ start, step, posts }, cut, now) {
  const share = (from) => (Math.min(from + 1000 * step, now) - cut) / (Math.min(1000 * step, now - from) || 1);
  return total(posts.map((count, n) => {
    const from = Date.parse(start) + 1000 * step * n;
    return from >= cut ? count : count * Math.max(0, share(from));
  }));
}

// For each story, `isNew`, `isRising` and `growth`.
export function trends({ items, as_of: asOf, window }) {
  const now = Math.min(Date.parse(asOf), window ? Date.parse(window.end) : Infinity);
  const starts = items.map((item) => Date.parse(item.since));
  // The stories that the list began with did not enter it as news.
  const entries = items.map((item) => Date.parse(item.entered_at ?? item.since));
  const entered = entries.map((time) => (time > Math.min(...entries) ? time : -Infinity));
  const span = now - Math.min(...starts);
  const cut = now - RECENT_PART * span;
  const recent = items.map((item) => postsAfter(item.activity, cut, now));
  const earlier = items.map((item, n) => total(item.activity.posts) - recent[n]);
  const [allRecent, allEarlier] = [total(recent), total(earlier)];
  // Recent posts for each earlier one, at a steady rate since the story began.
  const steady = (n) => (now - cut) / (starts[n] < cut ? cut - starts[n] : (1 - RECENT_PART) * span);
  // It must outgrow the others too: a half-life, or a busy hour, lifts the last bars of all.
  const usual = (n) =>
    Math.max(steady(n), (allRecent - recent[n]) / (allEarlier - earlier[n]));
  const goesOn = (n) => postsAfter(items[n].activity, (cut + now) / 2, now) >= recent[n] / 4;
  return items.map((_, n) => ({
    isNew: span > 0 && now - Math.max(starts[n], entered[n]) < NEW_PART * span,
    isRising: span > 0 && goesOn(n) && recent[n] >= FEWEST_RECENT_POSTS && recent[n] >= RISE * usual(n) * earlier[n],
    // Its recent rate against its earlier one. A few even posts are added, so that two posts are no surge.
    growth: (recent[n] / RECENT_PART + FEWEST_RECENT_POSTS) / (earlier[n] / (1 - RECENT_PART) + FEWEST_RECENT_POSTS),
  }));
}
