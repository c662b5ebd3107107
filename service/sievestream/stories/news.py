"""What each cluster is worth: how much is said in it, or with --trending how much it is news.

News is what many people say, each in their own sentences, with words that are rare in the language.
"""

import numpy as np

from sievestream.objectives.interface import Floats
from sievestream.stories import likeness
from sievestream.stories.clustering import Clustering
from sievestream.stories.wordings import Ints, row_numbers
from sievestream.stories.words import Style

_SHORT = 0.5
"""A post with under this share of the usual number of words says less, and counts for less."""
_FULL = 7
"""A post with fewer content words counts for less as news."""
_BEST_WORDS = 3
_SPECIFIC = (0.05, 2.5)
"""The bounds of a cluster's specificity. Among clusters that are surely news, size decides."""
_LEAST = 0.01
"""When nothing is new, the usual subjects still come in order of size."""


def gains(clusters: Clustering, styles: list[Style], *, as_news: bool) -> Floats:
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
