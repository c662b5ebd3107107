"""With --trending: how much each post and each cluster counts as news.

News is what many people say, each in their own sentences, with words that are rare in the language.
"""

from collections.abc import Sequence

import numpy as np

from sievestream.objectives.interface import Floats
from sievestream.stories import frequencies
from sievestream.stories.clusters import Clusters
from sievestream.stories.sample import Posts
from sievestream.stories.styles import Styles
from sievestream.stories.vocabulary import Ints, row_numbers
from sievestream.stories.words import Stems

_FULL = 7
"""A post with fewer content words counts for less."""
_BEST_WORDS = 3
_SPECIFIC = (0.05, 2.5)
"""The bounds of a cluster's specificity. Among clusters that are surely news, size decides."""


def _worth(stems: Sequence[Stems], styles: Styles) -> Floats:
    """How much each post counts as news, from 0 to 1."""
    fullness = np.minimum((np.array(list(map(len, stems))) + 0.01) / _FULL, 1) ** 2
    return np.asarray(fullness * styles.prose)


def gains(clusters: Clusters, styles: Styles, spoken: Sequence[str], past: Posts | None) -> Floats:
    """For each cluster. `spoken` are the languages of the sample."""
    votes = clusters.masses * _worth(clusters.stems, styles) * _independence(clusters, styles, past)
    sizes = np.bincount(clusters.of, votes)
    return np.asarray(sizes * _specificity(clusters, spoken).clip(*_SPECIFIC))


def _independence(clusters: Clusters, styles: Styles, past: Posts | None) -> Floats:
    """Each post's share of a vote. It is less for copies, for one account and for a bot's frame."""
    copies = np.bincount(clusters.rows)[clusters.rows]

    def wordings_with_same(marks: Ints) -> Floats:
        _, which = np.unique(clusters.of.astype(np.int64) << 32 | marks, return_inverse=True)
        return np.asarray(np.maximum(np.bincount(which, 1 / copies)[which], 1))

    frame = np.maximum(wordings_with_same(styles.openings), wordings_with_same(styles.outlines))
    if past and past.items:
        # The past shows which are bots. What is left may be headlines that open with one name.
        frame = frame / (1 + np.log(frame))
    account = np.sqrt(wordings_with_same(clusters.sources))
    return np.asarray((1 + np.log(copies)) / copies / frame / account)


def _specificity(clusters: Clusters, spoken: Sequence[str]) -> Floats:
    """The mean of a cluster's best words: their rarity, times the share of it that repeats them."""
    _, firsts = np.unique(clusters.rows, return_index=True)
    words, groups = clusters.wordings.words[clusters.rows[firsts]], clusters.of[firsts]
    cells = groups[row_numbers(words)].astype(np.int64) * words.shape[1] + words.indices
    cells, holders = np.unique(cells, return_counts=True)
    cluster, word = np.divmod(cells, words.shape[1])
    rarity, _ = frequencies.rarity(clusters.wordings, spoken)
    scores = rarity[word] * (holders - 1) / np.bincount(groups)[cluster]
    order = np.lexsort((-scores, cluster))
    best = order[np.arange(len(order)) - np.searchsorted(cluster, cluster) < _BEST_WORDS]
    return np.bincount(cluster[best], scores[best], clusters.of.max() + 1) / _BEST_WORDS
