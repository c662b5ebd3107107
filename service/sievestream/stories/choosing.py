"""From a sample to its stories."""

from collections.abc import Set
from typing import NamedTuple

import numpy as np

from sievestream.model.item import Item
from sievestream.objectives.interface import Floats
from sievestream.stories import grouping, likeness, meaning, trending
from sievestream.stories.evidence import Flags
from sievestream.stories.grouping import KEEP
from sievestream.stories.sample import Posts
from sievestream.stories.wordings import Ints, Wordings, wordings
from sievestream.stories.words import Reader

_ALSO = 3
_STRAY = 0.1
"""A post with a lower cosine to the rest of its story is not part of it."""
_FIT = 0.3
"""From this cosine to the rest of its story, a post counts in full."""
_BY_CHANCE = 0.25
"""How much higher the cosines of embeddings run than those of words."""
_ECHO = 0.5
"""From this overlap with a better story, a story starts to lose its gain."""
_FULLER = 0.25
_POPULAR = 0.05
"""The powers of its words and of its weight that favour a post to be shown."""


class Story(NamedTuple):
    shown: str
    gain: float
    similar: int
    also: list[str]


def _voices(groups: Ints, sources: Ints) -> Floats:
    """One over the root of how many posts a post's source has in its group."""
    keys = groups * len(sources) + sources
    _, which, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return np.asarray(1 / np.sqrt(counts)[which])


def _linked(
    worded: Wordings, posts: Posts, past: Posts | None, kept: Flags
) -> tuple[likeness.Graph, Floats]:
    """The graph, and how new each wording is."""
    count = len(kept)
    rows, old_rows = worded.of[: len(posts.items)], worded.of[len(posts.items) :]
    current = np.bincount(rows, minlength=count) > 0
    if past is None or not past.items:
        return likeness.by_words(worded, current, kept, None), np.ones(count)
    rising = trending.rising(worded.words, current, np.bincount(old_rows, minlength=count) > 0)
    graph = likeness.by_words(worded, current, kept, rising)
    now, then = np.bincount(rows, posts.counts, count), np.bincount(old_rows, past.counts, count)
    return graph, trending.novelty(graph, now.astype(float), then.astype(float))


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
        everything = items + (past.items if past else [])
        stems = self._reader.read(everything)
        if not items:
            return []
        worded = wordings(stems, everything)
        rows, count = worded.of[: len(items)], len(worded.tie_breaker)
        names: dict[str, int] = {}
        sources = np.array([names.setdefault(item.source, len(names)) for item in items])
        was_shown = np.array([item.id in shown for item in items])
        kept = np.bincount(rows, was_shown, count) > 0

        graph, novelty = _linked(worded, posts, past, kept)
        if vectors is not None:
            vectors = meaning.directions(vectors, rows, count)
            graph = meaning.refined(graph, vectors)
        unit = float(posts.masses.max())
        masses = np.maximum(posts.masses / (unit or 1), 1e-100) * novelty[rows]
        row_masses = np.bincount(rows, masses * _voices(rows, sources), count).astype(float)
        groups, overlaps = grouping.divide(graph, worded.words, row_masses, kept, self._k)
        typical, fit = grouping.typicality(worded.words, groups, row_masses)
        if vectors is not None:
            closeness = meaning.closeness(vectors, groups)
            fit = np.maximum(fit, closeness - _BY_CHANCE)
            typical = typical + closeness
        strays = fit < _STRAY
        groups[strays] = groups.max() + 1 + np.arange(strays.sum())
        belonging = np.where(strays, 1, np.minimum(fit / _FIT, 1))[rows]
        groups = groups[rows]

        gains = np.bincount(groups, masses * belonging * _voices(groups, sources)).astype(float)
        # A post without words can be shown, but says less than any that has some.
        lengths = np.diff(worded.words.indptr)[rows]
        merit = (typical[rows] + 1e-9) * (lengths + 1e-9) ** _FULLER * np.where(was_shown, KEEP, 1)
        merit *= (1 + np.array([item.weight for item in items])) ** _POPULAR
        stories = []
        for group, gain in _best(gains, overlaps, np.bincount(groups, was_shown) > 0, self._k):
            inside = np.flatnonzero(groups == group)
            ranked = [items[n] for n in inside[np.argsort(-merit[inside], kind="stable")].tolist()]
            similar = max(1, round(float(posts.counts[inside].sum())))
            stories.append(Story(ranked[0].id, gain * unit, similar, _others(ranked)))
        return stories
