"""From a sample to its stories."""

from collections.abc import Set
from typing import NamedTuple

import numpy as np

from sievestream.model.item import Item
from sievestream.objectives.interface import Floats
from sievestream.stories import grouping, likeness, trending
from sievestream.stories.sample import Posts
from sievestream.stories.wordings import Ints, wordings
from sievestream.stories.words import Reader

_ALSO = 3
_KEEP = 1.25
"""How much better a story or a post must be, to take the place of one that is shown."""


class Story(NamedTuple):
    shown: str
    gain: float
    similar: int
    also: list[str]


def _repeats(groups: Ints, sources: Ints) -> Ints:
    """For each post, how many of its group are from its source."""
    keys = groups * len(sources) + sources
    _, which, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return counts[which]


def _others(ranked: list[Item]) -> list[str]:
    chosen = ranked[:1]
    for new_source, new_text in ((True, True), (True, False), (False, True), (False, False)):
        for item in ranked:
            if len(chosen) > _ALSO:
                break
            if not any(
                item is other
                or (new_source and item.source == other.source)
                or (new_text and item.text == other.text)
                for other in chosen
            ):
                chosen.append(item)
    return [item.id for item in chosen[1:]]


class Chooser:
    """One per summary. It keeps what it has read of each post from one call to the next."""

    def __init__(self, k: int) -> None:
        self._k = k
        self._reader = Reader()

    def choose(
        self, posts: Posts, past: Posts | None, vectors: Floats | None, shown: Set[str]
    ) -> list[Story]:
        items, size = posts.items, len(posts.items)
        everything = items + (past.items if past else [])
        stems = self._reader.read(everything)
        if not items:
            return []
        worded = wordings(stems, [item.text for item in everything])
        rows, count = worded.of[:size], len(worded.luck)
        names: dict[str, int] = {}
        sources = np.array([names.setdefault(item.source, len(names)) for item in items])
        was_shown = np.array([item.id in shown for item in items])
        kept = np.bincount(rows, was_shown, count) > 0
        graph = likeness.by_words(worded, np.bincount(rows, minlength=count) > 0, kept)
        unit = float(posts.masses.max()) or 1.0
        masses = np.maximum(posts.masses / unit, 1e-100)
        if past and past.items:
            now = np.bincount(rows, posts.counts, count)
            then = np.bincount(worded.of[size:], past.counts, count)
            masses *= trending.novelty(graph, now, then)[rows]
        copies = _repeats(rows, sources)
        row_masses = np.bincount(rows, masses / np.sqrt(copies), count)
        row_groups, central = grouping.stories(graph, row_masses, kept, self._k)
        groups, central = row_groups[rows], central[rows]
        gains = np.bincount(groups, masses * central**0.5 / np.sqrt(_repeats(groups, sources)))
        favoured = gains * np.where(np.bincount(groups, was_shown) > 0, _KEEP, 1)
        best = np.argsort(-favoured, kind="stable")[: min(self._k, np.count_nonzero(gains))]
        words = worded.words
        members = grouping._members(row_groups, row_masses, row_groups.max() + 1)
        centroids = (members.T @ words).tocsr()
        at = likeness.row_numbers(words)
        typical = np.zeros(count)
        if words.nnz:
            typical = np.bincount(at, centroids[row_groups[at], words.indices] * words.data, count)
        weights = np.array([item.weight for item in items])
        merit = (typical[rows] + 1e-200) * (1 + weights) ** 0.05 * np.where(was_shown, _KEEP, 1)
        stories = []
        for group in best[np.argsort(-gains[best], kind="stable")]:
            inside = np.flatnonzero(groups == group)
            ranked = [items[n] for n in inside[np.argsort(-merit[inside], kind="stable")]]
            similar = max(1, round(float(posts.counts[inside].sum())))
            stories.append(
                Story(ranked[0].id, float(gains[group]) * unit, similar, _others(ranked))
            )
        return stories
