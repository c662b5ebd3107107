"""Tells which story a post is part of, whether or not the post is in the sample."""

from collections.abc import Hashable, Mapping, Sequence, Set

import numpy as np

from sievestream.model.item import Item
from sievestream.objectives.interface import Floats
from sievestream.stories.centres import VectorCentres, WordCentres
from sievestream.stories.own_vectors import direction_of, with_direction
from sievestream.stories.words import Reader


def _content(item: Item) -> Hashable:
    """Not its id, which for a row without one is only its place."""
    return item.text, item.keywords, item.direction


def _matrix(items: Sequence[Item], rows: list[int]) -> Floats:
    return np.array([direction_of(items[row]) for row in rows], float)


class Assigner:
    """A copy of a story's post is in that story. Any other post is in the nearest, if one is near.

    Stories that are not `shown` draw their posts away from those that are, and give None.
    """

    def __init__(
        self, sample: Sequence[Item], members: Mapping[str, Sequence[Item]], shown: Set[str]
    ) -> None:
        self._names = [name if name in shown else None for name in members]
        self._copies = {
            _content(i): name for name in members if name in shown for i in members[name]
        }
        numbers = {i.id: n for n, posts in enumerate(members.values()) for i in posts}
        # The posts of no story make one more group. They count towards how rare a word is.
        groups = np.array([numbers.get(item.id, len(members)) for item in sample], np.intp)
        self._stories = np.unique(groups[groups < len(members)])
        self._words = WordCentres(Reader().read(sample), groups) if sample else None
        self._vectors, self._dimensions = None, 0
        if lengths := {len(item.direction) for item in sample if item.direction}:
            self._dimensions = max(lengths)
            rows = self._with_vectors(sample)
            self._vectors = VectorCentres(_matrix(sample, rows), groups[rows])
            self._stories_with_vectors = np.intersect1d(self._stories, groups[rows])

    def _with_vectors(self, items: Sequence[Item]) -> list[int]:
        return [n for n, i in enumerate(items) if len(i.direction or b"") == self._dimensions]

    def stories_of(self, items: Sequence[Item]) -> list[str | None]:
        if not self._words:
            return [None] * len(items)
        items = list(map(with_direction, items))
        # One reader for each, since a reader knows a post by its id, and these may share one.
        stems = [Reader().read([item])[0] for item in items]
        nearest = self._words.nearest(stems, self._stories)
        if self._vectors and (rows := self._with_vectors(items)):
            found = self._vectors.nearest(_matrix(items, rows), self._stories_with_vectors)
            for row, group in zip(rows, found, strict=True):
                nearest[row] = group
        return [
            self._copies.get(_content(item)) or (None if group is None else self._names[group])
            for item, group in zip(items, nearest, strict=True)
        ]
