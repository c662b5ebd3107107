"""From a sample to its stories."""

from collections.abc import Set
from typing import NamedTuple

import numpy as np

from sievestream.objectives.interface import Floats
from sievestream.stories import clusters, telling
from sievestream.stories.evidence import Flags
from sievestream.stories.grouping import KEEP
from sievestream.stories.sample import Posts
from sievestream.stories.words import Reader

_ECHO = 0.5
"""From this overlap with a better story, a story starts to lose its gain."""


class Story(NamedTuple):
    shown: str
    gain: float
    similar: int
    also: list[str]


def _best(gains: Floats, overlaps: Floats, kept: Flags, k: int) -> list[tuple[int, float]]:
    """Greedy over whole stories, by falling gain. One that echoes a better one is worth less."""
    left, favour = gains.copy(), np.where(kept, KEEP, 1)
    near, best = min(len(overlaps), len(gains)), []
    fresh = np.clip((1 - overlaps[:near, :near]) / (1 - _ECHO), 0.01, 1)
    for _ in range(min(k, int(np.count_nonzero(gains)))):
        group = int((left * favour).argmax())
        best.append((group, float(left[group])))
        left[group] = -1
        if group < near:
            left[:near] = np.minimum(left[:near], gains[:near] * fresh[group])
    return sorted(best, key=lambda pick: -pick[1])


class Chooser:
    """One per summary. It keeps what it has read of each post from one call to the next."""

    def __init__(self, k: int) -> None:
        self._k = k
        self._reader = Reader()

    def choose(
        self, posts: Posts, past: Posts | None, vectors: Floats | None, shown: Set[str]
    ) -> list[Story]:
        """Up to k stories, best first. A post in `shown` stays until another is clearly better."""
        items = posts.items
        stems = self._reader.read(items + (past.items if past else []))
        if not items:
            return []
        was_shown = np.array([item.id in shown for item in items])
        found = clusters.find(posts, past, stems, vectors, was_shown, self._k)
        gains, unit = clusters.sizes(found), float(posts.masses.max())
        merits = telling.merits(items, found) * np.where(was_shown, KEEP, 1)
        stories = []
        for cluster, gain in _best(
            gains, found.overlaps, np.bincount(found.of, was_shown) > 0, self._k
        ):
            inside = np.flatnonzero(found.of == cluster)
            ranked = [items[n] for n in inside[np.argsort(-merits[inside], kind="stable")].tolist()]
            similar = max(1, round(float(posts.counts[inside].sum())))
            stories.append(Story(ranked[0].id, gain * unit, similar, telling.others(ranked)))
        return stories
