"""From a sample's clusters to its stories: which are shown, and what is said of each."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Set
from itertools import chain
from math import log

import numpy as np

from sievestream.model.item import Item
from sievestream.model.options import Options
from sievestream.model.severity import Severity, severity
from sievestream.objectives.interface import Floats
from sievestream.stories import labels, likeness
from sievestream.stories.clustering import Clustering
from sievestream.stories.names import Named, Names, update
from sievestream.stories.shown import Shown, Story, chart
from sievestream.stories.wordings import Ints, row_numbers
from sievestream.stories.words import Style

_KEEP = 1.25
"""How much better a story or a post must be, to take the place of one that is shown."""
_BY_CHANCE = 100
"""A cluster of n posts must be _KEEP + this / n times better. A small one may be gone next time."""
_LEADING = 3
"""Among so many of the best, a cluster need only be _KEEP times better, however small it is."""
_SAME_WORDS = 0.4
"""The cosine from which a cluster goes on with a story whose posts have all left the sample."""
_ALSO = 3
_ENOUGH = 12
"""So many content words can say what happened, and more are no merit."""
_POPULAR = 0.05
"""The power of its weight that favours a post to be shown."""
_ALONE = 0.8
"""Taken off the posts that hold a word, since a word of one post says little of the story."""
_QUOTABLE = 30
"""A label is from one of so many of a story's best posts."""


def choose(clusters: Clustering, names: Names, last: Shown, options: Options) -> list[Story]:
    """Up to k stories, best first. `last` is the choice before."""
    posts, before = clusters.posts, {story.name: story for story in last.stories}
    styles = clusters.reader.styles(clusters.own)
    gains = _gains(clusters, styles, as_news=options.trending)
    rows = _rows(clusters, styles, last)
    members = {cluster: [posts.items[row] for row in rows[cluster]] for cluster in rows}
    named = _recognise(clusters, members, names, last)
    severities: dict[int, Severity | None] = {}
    if clusters.reader.templates.is_log:
        severities = {cluster: severity(some[0].text or "") for cluster, some in members.items()}
    shown = {cluster for cluster, one in named.items() if one.name in before}
    best = _best(clusters, gains, shown, _alarming(gains, severities, options.k), options.k)

    now = max(post.time for post in posts.items)
    first = min((post.time for cluster in best for post in members[cluster]), default=now)
    stories, uses = [], Counter(chain.from_iterable(clusters.stems))
    for cluster in best:
        told, counts = members[cluster], posts.counts[rows[cluster]].tolist()
        one = named.get(cluster) or names.add(told, now)
        former, entered = before.get(one.name), now
        if former:
            entered = one.born if former.entered is None else former.entered
        label, quoted = _label(clusters, rows[cluster], uses, former.label if former else "")
        story = Story(
            shown=told[0].id,
            gain=float(gains[cluster]),
            similar=max(1, round(sum(counts))),
            also=_others(told),
            name=one.name,
            label=label,
            since=one.since,
            activity=chart(zip((post.time for post in told), counts, strict=True), first, now),
            posts=round(float(posts.unaged[rows[cluster]].sum())),
            sources=len({post.source for post in told}),
            entered=entered,
            quoted=quoted,
            severity=severities.get(cluster),
        )
        stories.append(story)
    return stories


def _rows(clusters: Clustering, styles: list[Style], last: Shown) -> dict[int, list[int]]:
    """The places of each cluster's posts. The first are typical, long enough, and in sentences."""
    # A post without words can be shown, but says less than any that has some.
    lengths = np.diff(clusters.wordings.words.indptr)[clusters.rows]
    fullness = np.sqrt(np.minimum(lengths, _ENOUGH) + 1e-9) * [style.prose for style in styles]
    popularity = 1 + np.array([item.weight for item in clusters.own])
    merits = (clusters.typicality + 1e-9) * fullness * popularity**_POPULAR
    picked = {story.shown for story in last.stories}
    merits[[item.id in picked for item in clusters.own]] *= _KEEP
    rows, of = defaultdict(list), clusters.of.tolist()
    for row in np.lexsort((-merits, clusters.of)).tolist():
        if of[row] < clusters.count:
            rows[of[row]].append(row)
    return rows


def _recognise(
    clusters: Clustering, members: Mapping[int, list[Item]], names: Names, last: Shown
) -> dict[int, Named]:
    """The clusters that go on with a story that has a name."""
    cluster_of = {post.id: cluster for cluster, posts in members.items() for post in posts}
    named = names.follow(cluster_of, {story.name for story in last.stories})
    for story in last.stories:
        if story.name in names.known and not names.known[story.name].members:
            near, cosines = clusters.clusters_of(last.posts_of(story))
            near[(cosines > 0) & (cosines < _SAME_WORDS)] = -1
            [(cluster, _)] = Counter(near.tolist()).most_common(1)
            if cluster in members:
                named.setdefault(cluster, names.known[story.name])
    sampled = {item.id for item in clusters.own}
    for cluster, one in named.items():
        update(one, members[cluster], sampled)
    names.forget_others({one.name for one in named.values()}, room=len(sampled))
    return named


def _alarming(gains: Floats, severities: Mapping[int, Severity | None], k: int) -> set[int]:
    """The clusters of a log that are shown however small they are: errors, and then warnings."""
    found = [cluster for cluster, severity in severities.items() if severity and gains[cluster]]
    found.sort(key=lambda cluster: (severities[cluster] != "error", -gains[cluster]))
    return set(found[: k // 4])


def _best(
    clusters: Clustering, gains: Floats, shown: Set[int], reserved: Set[int], k: int
) -> list[int]:
    """Best first. One that is `shown` stays until another is clearly better."""
    # Each cluster's effective number of posts is near 1 if one post outweighs the rest.
    shares = np.maximum(clusters.posts.counts / (clusters.posts.counts.max() or 1), 1e-100)
    squares = np.maximum(np.bincount(clusters.of, shares**2), 1e-300)
    posts = np.bincount(clusters.of, shares) ** 2 / squares
    ranked = [cluster for cluster in np.argsort(-gains, kind="stable").tolist() if gains[cluster]]
    rivals, slots = [cluster for cluster in ranked if cluster not in reserved], k - len(reserved)
    # With the weakest last.
    staying = [cluster for cluster in rivals if cluster in shown][:slots]
    entering: list[int] = []
    for place, cluster in enumerate(rivals[:slots]):
        if cluster in shown:
            continue
        if len(staying) + len(entering) >= slots:
            margin = _KEEP + (_BY_CHANCE / posts[cluster] if place >= _LEADING else 0)
            if gains[cluster] <= margin * gains[staying[-1]]:
                continue
            staying.pop()
        entering.append(cluster)
    chosen = {*reserved, *staying, *entering}
    return [cluster for cluster in ranked if cluster in chosen]


def _label(
    clusters: Clustering, rows: list[int], uses: Counter[int], former: str
) -> tuple[str, str]:
    """A stem weighs more the more of the story holds it, and the less the sample `uses` it."""
    weights = defaultdict[int, float](float)
    for stem, posts in Counter(chain.from_iterable(clusters.stems[row] for row in rows)).items():
        weights[stem] = (posts - _ALONE) * log((len(clusters.own) + 1) / uses[stem] + 1)
    quotable = [clusters.own[row] for row in rows[:_QUOTABLE]]
    return labels.label(quotable, former, weights.__getitem__)


def _others(ranked: list[Item]) -> list[str]:
    """The best tellings after the first, from new sources and in new words where there are any."""
    ids, sources, texts = [ranked[0].id], {ranked[0].source}, {ranked[0].text}
    for new_source, new_text in ((True, True), (True, False), (False, True), (False, False)):
        for item in ranked:
            if len(ids) > _ALSO:
                break
            heard = (new_source and item.source in sources) or (new_text and item.text in texts)
            if not heard and item.id not in ids:
                ids.append(item.id)
                sources.add(item.source)
                texts.add(item.text)
    return ids[1:]


# What each cluster is worth: how much is said in it, or with --trending how much it is news.
# News is what many people say, each in their own sentences, with words that are rare.

_SHORT = 0.5
"""A post with under this share of the usual number of words says less, and counts for less."""
_FULL = 7
"""A post with fewer content words counts for less as news."""
_BEST_WORDS = 3
_SPECIFIC = (0.05, 2.5)
"""The bounds of a cluster's specificity. Among clusters that are surely news, size decides."""
_LEAST = 0.01
"""When nothing is new, the usual subjects still come in order of size."""


def _gains(clusters: Clustering, styles: list[Style], *, as_news: bool) -> Floats:
    masses, lengths = clusters.masses, np.array(list(map(len, clusters.stems)))
    if past := clusters.posts.past:
        then, _ = clusters.clusters_of(past.items)
        then[(then < 0) | (then > clusters.count)] = clusters.count
        now = np.bincount(clusters.of, clusters.posts.counts, clusters.count + 1).astype(float)
        usual = np.bincount(then, past.counts, len(now)).astype(float)
        masses = masses * _novelty(now, usual)[clusters.of]
    _, sources = np.unique(np.array([i.source for i in clusters.own], object), return_inverse=True)
    # News is told by its words, so a sample of bare vectors has none.
    if as_news and lengths.any():
        worth = np.minimum((lengths + 0.01) / _FULL, 1) ** 2 * [style.prose for style in styles]
        sizes = np.bincount(clusters.of, masses * worth * _independence(clusters, styles, sources))
        return np.asarray(sizes * _specificity(clusters).clip(*_SPECIFIC))
    # Many posts from one source count for less than from many.
    voices = 1 / np.sqrt(_with_same(sources, clusters.of, np.ones(len(sources))))
    fullness = np.minimum(np.maximum(lengths, 1) / max(_SHORT * np.median(lengths), 1), 1)
    return np.bincount(clusters.of, masses * voices * fullness).astype(float)


def _novelty(now: Floats, then: Floats) -> Floats:
    """A factor for each cluster's mass. `now` and `then` are its counts in the two samples."""
    if not (now.sum() > 0 and then.sum() > 0):
        return np.ones(len(now))
    now, then = now / now.sum(), then / then.sum()
    usual = np.minimum(likeness.RISE * then, now) / np.maximum(now, 1e-300)
    return np.asarray(np.maximum(1 - usual, _LEAST))


def _with_same(marks: Ints, clusters: Ints, shares: Floats) -> Floats:
    """For each post, the `shares` of those in its cluster that have its mark. It is at least 1."""
    _, which = np.unique(clusters.astype(np.int64) << 32 | marks, return_inverse=True)
    return np.asarray(np.maximum(np.bincount(which, shares)[which], 1))


def _independence(clusters: Clustering, styles: list[Style], sources: Ints) -> Floats:
    """Each post's share of a vote. It is less for copies, for one account and for a bot's frame."""
    copies = np.bincount(clusters.rows)[clusters.rows]
    openings = _with_same(np.array([one.opening for one in styles]), clusters.of, 1 / copies)
    outlines = _with_same(np.array([one.outline for one in styles]), clusters.of, 1 / copies)
    frame = np.maximum(openings, outlines)
    if clusters.posts.past:
        # The past shows which are bots. What is left may be headlines that open with one name.
        frame = frame / (1 + np.log(frame))
    account = np.sqrt(_with_same(sources, clusters.of, 1 / copies))
    return np.asarray((1 + np.log(copies)) / copies / frame / account)


def _specificity(clusters: Clustering) -> Floats:
    """The mean of a cluster's best words: their rarity, times the share of it that repeats them."""
    _, firsts = np.unique(clusters.rows, return_index=True)
    words, groups = clusters.wordings.words[clusters.rows[firsts]], clusters.of[firsts]
    cells = groups[row_numbers(words)].astype(np.int64) * words.shape[1] + words.indices
    cells, holders = np.unique(cells, return_counts=True)
    cluster, word = np.divmod(cells, words.shape[1])
    scores = clusters.wordings.rarities[word] * (holders - 1) / np.bincount(groups)[cluster]
    order = np.lexsort((-scores, cluster))
    best = order[np.arange(len(order)) - np.searchsorted(cluster, cluster) < _BEST_WORDS]
    return np.bincount(cluster[best], scores[best], clusters.of.max() + 1) / _BEST_WORDS
