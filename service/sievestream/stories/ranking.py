"""Which k clusters are shown. One that is shown stays until another is clearly better."""

from collections.abc import Set

import numpy as np

from sievestream.objectives.interface import Floats
from sievestream.stories.evidence import Flags
from sievestream.stories.grouping import KEEP
from sievestream.stories.wordings import Ints

_ECHO = 0.5
"""From this overlap with a better story, a story starts to lose its gain."""
_BY_CHANCE = 100
"""A cluster of n posts must be KEEP + this / n times better. A small one may be gone next time."""
_LEADING = 3
"""Among so many of the best, a cluster need only be KEEP times better, however small it is."""


def sizes(clusters: Ints, masses: Floats) -> Floats:
    """Each cluster's effective number of posts. It is near 1 if one post outweighs the rest."""
    shares = np.maximum(masses / (masses.max() or 1), 1e-100)
    squares = np.maximum(np.bincount(clusters, shares**2), 1e-300)
    return np.asarray(np.bincount(clusters, shares) ** 2 / squares)


def best(
    gains: Floats, overlaps: Floats, posts: Floats, shown: Set[int], k: int
) -> list[tuple[int, float]]:
    """Clusters and their gains, best first. `posts` are their `sizes`."""
    wanted, worth = _greedy(gains, overlaps, np.ones(len(gains), bool), k)
    # Those that would leave if nothing held them, with the weakest last.
    leaving = sorted((c for c in shown if c not in wanted and gains[c]), key=lambda c: -worth[c])
    chosen = np.zeros(len(gains), bool)
    chosen[[*leaving, *(shown & set(wanted))]] = True
    for place, cluster in enumerate(wanted):
        if cluster in shown:
            continue
        if chosen.sum() >= k:
            margin = KEEP + (_BY_CHANCE / posts[cluster] if place >= _LEADING else 0)
            if worth[cluster] <= margin * worth[leaving[-1]]:
                continue
            chosen[leaving.pop()] = False
        chosen[cluster] = True
    picks, worth = _greedy(gains, overlaps, chosen, k)
    return [(cluster, float(worth[cluster])) for cluster in picks]


def _greedy(gains: Floats, overlaps: Floats, allowed: Flags, k: int) -> tuple[list[int], Floats]:
    """The best k, and what each cluster is worth. One that echoes a better pick is worth less."""
    worth, left = gains.copy(), allowed & (gains > 0)
    near, picks = min(len(overlaps), len(gains)), list[int]()
    fresh = np.clip((1 - overlaps[:near, :near]) / (1 - _ECHO), 0.01, 1)
    for _ in range(min(k, int(left.sum()))):
        picks.append(pick := int(np.where(left, worth, -1).argmax()))
        left[pick] = False
        if pick < near:
            echoed = np.minimum(worth[:near], gains[:near] * fresh[pick])
            worth[:near] = np.where(left[:near], echoed, worth[:near])
    return picks, worth
