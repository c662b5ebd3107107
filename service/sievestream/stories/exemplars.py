"""`exemplars`: the k items that the others are nearest to, by lazy greedy on the sample.

The objective is facility location: f(S) = Σ over items of weight × similarity to the nearest in S.
"""

import logging
import sys
from collections.abc import Iterable, Iterator, Sequence
from heapq import heapify, heappop, heapreplace
from itertools import compress
from typing import Any

import numpy as np

from sievestream.model.errors import quote
from sievestream.model.item import Item
from sievestream.model.options import Options
from sievestream.objectives.interface import Floats
from sievestream.stories.points import Points, members, unit
from sievestream.stories.sample import Posts
from sievestream.stories.shown import Shown, Story
from sievestream.stories.wordings import Ints, Vocabulary
from sievestream.stories.words import PostReader

log = logging.getLogger(__name__)

_REACH, _LEAST_REACH, _MOST_PAIRS = 12, 50, 16_000_000
"""A candidate is scored on its nearest items: so many times a pick's fair share, within limits."""
_LEADING = 50
"""So many picks are chosen again among the k, so that they are a good summary by themselves."""
_MOVES, _MOST_MOVED = 6, 2000
"""Rounds of moving the picks, and picks moved in all. With a large k, moves gain nothing."""
_AT_ONCE = 256
_LONG_WORK = 10_000
"""From so many candidates on, a terminal shows progress."""


def _swapped(vectors: Floats) -> Floats:
    return np.column_stack([vectors[:, :-2], vectors[:, -1], vectors[:, -2]])


def _similarities(ours: Points, theirs: Points) -> Iterator[Floats]:
    """For each of ours, a row with a column for each of theirs: 1 for the same, 0 for a usual pair.

    That is the cosine for words. For vectors it is 1 - d² / (the mean d² of two sampled items),
    which is one product: a vector ends in (1 - its square) / 2 and 1, and theirs are swapped.
    """
    theirs = Points(theirs.terms.tocsc(), _swapped(theirs.vectors), theirs.share)
    for start in range(0, len(ours.share), _AT_ONCE):
        yield from ours.part(slice(start, start + _AT_ONCE)).cosines(theirs)


def _cover(picks: Points, items: Points, weights: Floats) -> tuple[Ints, Floats, list[float]]:
    """Each item's nearest pick and its similarity, and what each pick adds to those before it.

    A text that shares no word with any pick has the pick -1.
    """
    nearest, gains = np.full(len(weights), -1), []
    best = np.where(items.share, -np.inf, 0).astype(np.float32)
    for number, row in enumerate(_similarities(picks, items)):
        closer = np.flatnonzero(row > best)
        gains.append(float(weights[closer] @ (row[closer].clip(0) - best[closer].clip(0))))
        nearest[closer], best[closer] = number, row[closer]
    return nearest, best.clip(0).astype(float), gains


def _greedy(
    candidates: Points, items: Points, weights: Floats, covered: Floats, k: int, reach: int
) -> list[int]:
    """The numbers of up to k candidates, each scored on about `reach` items that are nearest to it.

    `covered` is each item's similarity to earlier picks.
    """
    size, count = len(weights), len(candidates.share)
    reach = min(reach, _MOST_PAIRS // max(count, 1))
    # Where the nearest begin is estimated from a few of the items, which is far quicker.
    step = max(reach // 16, 1)
    near: list[tuple[Any, Floats]] = []
    rows: Iterable[Floats] = _similarities(candidates, items)
    if count >= _LONG_WORK and sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import track

        rows = track(rows, "Comparing items", count, console=Console(stderr=True), transient=True)
    for row in rows:
        least = np.partition(row[::step], -(reach // step))[-(reach // step)] if reach < size else 0
        columns = np.flatnonzero(row >= max(least, 1e-6))
        near.append((columns.astype(np.int32), row[columns]))

    def gain(number: int) -> float:
        columns, similarities = near[number]
        return float(weights.take(columns) @ np.maximum(similarities - covered.take(columns), 0))

    # Gains only fall, so an old one is a bound.
    covered, picks = covered.copy(), list[int]()
    heap = [(-gain(number), number, 0) for number in range(count)]
    heapify(heap)
    while heap and len(picks) < k:
        _, number, picks_then = heap[0]
        if picks_then < len(picks):
            heapreplace(heap, (-gain(number), number, len(picks)))
            continue
        picks.append(heappop(heap)[1])
        columns, similarities = near[number]
        covered[columns] = np.maximum(covered[columns], similarities)
    return picks


def _content(item: Item) -> object:
    return item.packed or item.direction or (item.text, item.keywords)


class Exemplars:
    """A sample, and where any item lies by the scale that it sets. A pick's name is its id."""

    def __init__(self, posts: Posts, reader: PostReader, options: Options) -> None:
        self._posts, self._reader, self._options = posts, reader, options
        items, chosen = posts.items, set(options.chosen)
        self._given = np.flatnonzero([item.id in chosen for item in items])
        """The places of the items of --chosen."""
        self._length = max(len(item.packed or b"") for item in items) // 8
        rows = self._rows(items, reader.vectors.of_sample(items))
        has_row = np.asarray(rows.any(axis=1))
        known = rows[has_row] if has_row.any() else np.zeros((1, rows.shape[1]))
        self._mean = known.mean(axis=0)
        self._scale = float(np.sqrt(known.var(axis=0).sum())) or 1.0
        self._vocabulary = Vocabulary(reader.read(list(compress(items, ~has_row))))
        self._sample = self._points(items, rows)

    def _rows(self, items: Sequence[Item], directions: Floats) -> Floats:
        if not self._length:
            return unit(directions)
        nowhere = np.zeros(self._length)
        return np.array([item.vector if item.packed else nowhere for item in items])

    def _points(self, items: Sequence[Item], rows: Floats) -> Points:
        has_row = np.asarray(rows.any(axis=1))
        pairs = zip(items, has_row.tolist(), strict=True)
        stems = [() if is_placed else self._reader.stems(item) for item, is_placed in pairs]
        scaled = ((rows - self._mean) / self._scale).astype(np.float32)
        offsets = (1 - np.einsum("ij,ij->i", scaled, scaled)) / 2
        vectors = np.column_stack([scaled, offsets, np.ones_like(offsets)])
        vectors[~has_row] = 0
        return Points(self._vocabulary.terms(stems), vectors, has_row.astype(np.float32))

    def stories_of(self, items: Sequence[Item], shown: Shown) -> list[str | None]:
        """None for an item that a chosen one stands for."""
        picks = [shown.posts[one.shown] for one in shown.stories]
        names = dict(enumerate((pick.id for pick in picks), len(self._given)))
        ours, theirs = (
            self._points(some, self._rows(some, self._reader.vectors.of_any(some)))
            for some in ([self._posts.items[row] for row in self._given] + picks, items)
        )
        return list(map(names.get, _cover(ours, theirs, np.zeros(len(items)))[0].tolist()))

    def choose(self, *, is_first: bool) -> list[Story]:
        posts, sample, given, options = self._posts, self._sample, self._given, self._options
        items = posts.items
        missing = set(options.chosen) - {items[row].id for row in given}
        # With several summaries, another may hold them.
        if missing and is_first and not (options.window_ms or options.grouping):
            message = "%s of the chosen ids have not come, and cover nothing. The first is %s"
            log.warning(message, len(missing), quote(min(missing)))
        weights = posts.counts * [item.weight for item in items]
        # Of copies, the heaviest is the candidate.
        by_content = {_content(items[n]): n for n in np.argsort(weights, kind="stable").tolist()}
        for row in given:
            by_content.pop(_content(items[row]), None)
        candidates = np.array(sorted(by_content.values()), np.intp)
        _, covered, _ = _cover(sample.part(given), sample, weights)
        reach = max(_REACH * len(items) // options.k, _LEAST_REACH)
        best = _greedy(sample.part(candidates), sample, weights, covered, options.k, reach)
        picks = candidates[best]
        are_vectors = sample.share.any() and not sample.terms.nnz
        if are_vectors and 0 < len(picks) < _MOST_MOVED // 2 and not len(given):
            picks = _recentred(picks, sample, weights)
        if len(picks) > 1:
            picks = _leading_first(picks, sample, weights, covered)

        nearest, _, gains = _cover(sample.part(np.append(given, picks)), sample, weights)
        aged, unaged = (
            np.bincount(nearest + 1, counts, len(gains) + 1)[1:].round().astype(int).tolist()
            for counts in (posts.counts, posts.unaged)
        )
        return [
            Story(items[row].id, gains[n], aged[n], [], items[row].id, posts=unaged[n])
            for n, row in enumerate(picks.tolist(), len(given))
        ]


def _recentred(picks: Ints, sample: Points, weights: Floats) -> Ints:
    """Greedy's first picks lie between groups. This moves each to the middle of its own items,
    as k-means would, for as long as that raises the objective."""
    nearest, best, _ = _cover(sample.part(picks), sample, weights)
    for _ in range(min(_MOVES, _MOST_MOVED // len(picks))):
        sums = _swapped(members(nearest, weights / (weights.max() or 1)) @ sample.vectors)
        # For each item, what its pick's items would be worth if it were their pick.
        worth = np.einsum("ij,ij->i", sample.vectors, sums[nearest.clip(0)])
        order = np.lexsort((worth, nearest))
        order = order[nearest[order] >= 0]
        moved = picks.copy()
        moved[nearest[order]] = order
        now_nearest, now_best, _ = _cover(sample.part(moved), sample, weights)
        if weights @ now_best <= weights @ best or len(set(moved.tolist())) < len(moved):
            break
        picks, nearest, best = moved, now_nearest, now_best
    return picks


def _leading_first(picks: Ints, sample: Points, weights: Floats, covered: Floats) -> Ints:
    """Each candidate was scored on few items, which says little of which picks should lead."""
    found = sample.part(picks)
    masses = np.bincount(_cover(found, sample, weights)[0] + 1, weights, len(picks) + 1)[1:]
    first = _greedy(found, found, masses.astype(float), covered[picks], _LEADING, len(picks))
    return np.append(picks[first], np.delete(picks, first))
