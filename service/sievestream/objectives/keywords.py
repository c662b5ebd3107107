"""The paper's objective for tweets: f(S) = Σ over words of √(Σ of the word's scores in S).

An item gives each of its n distinct keywords the score weight / n.
"""

from collections.abc import Sequence
from itertools import chain, count, repeat
from math import sqrt

import msgspec
import numpy as np

from sievestream.item import Item
from sievestream.objectives.interface import Floats
from sievestream.text.extract import extract


class WordRows:
    """A sparse matrix, with one entry per item and keyword."""

    def __init__(self, items: Sequence[Item]) -> None:
        lists = [item.keywords or () for item in items]
        words = list(chain.from_iterable(lists))
        sizes = np.fromiter(map(len, lists), np.intp, len(lists))
        weights = np.array([item.weight for item in items], float)
        self.columns = dict(zip(dict.fromkeys(words), count()))
        self.column = np.fromiter(map(self.columns.__getitem__, words), np.intp, len(words))
        self.row = np.repeat(np.arange(len(lists)), sizes)
        self.score = np.repeat(weights / np.maximum(sizes, 1), sizes)
        self.singletons: Floats = np.sqrt(weights * sizes)

    def look_up(self, mass: dict[str, float]) -> Floats:
        """For each entry, its word's mass. It walks the smaller of the two vocabularies."""
        size = len(self.columns)
        if size < 2 * len(mass):
            return np.fromiter(map(mass.get, self.columns, repeat(0.0)), float, size)[self.column]
        found = np.zeros(size + 1)
        at = np.fromiter(map(self.columns.get, mass, repeat(size)), np.intp, len(mass))
        found[at] = np.fromiter(mass.values(), float, len(mass))
        return found[self.column]

    def total(self, entries: Floats) -> Floats:
        return np.bincount(self.row, entries, len(self.singletons)).astype(float, copy=False)


class WordSelection:
    def __init__(self) -> None:
        self.value = 0.0
        self._mass: dict[str, float] = {}

    def add(self, item: Item) -> None:
        self.value += self.gain(item)
        mass, words = self._mass, item.keywords or ()
        score = item.weight / max(len(words), 1)
        for word in words:
            mass[word] = mass.get(word, 0.0) + score

    def gain(self, item: Item) -> float:
        words = item.keywords or ()
        score = item.weight / max(len(words), 1)
        masses = map(self._mass.get, words, repeat(0.0))
        return sum([sqrt(mass + score) - sqrt(mass) for mass in masses], 0.0)

    def gains(self, rows: WordRows) -> Floats:
        mass = rows.look_up(self._mass)
        return rows.total(np.sqrt(mass + rows.score) - np.sqrt(mass))


class Keywords:
    def prepare(self, item: Item) -> Item:
        if item.keywords is not None and item.packed is None:
            return item
        words = extract(item.text or "") if item.keywords is None else item.keywords
        return msgspec.structs.replace(item, keywords=words, packed=None)

    def ceilings(self, weights: Floats, sizes: Floats) -> Floats:
        return np.sqrt(weights * sizes)

    def encode(self, items: Sequence[Item]) -> WordRows:
        return WordRows(items)

    def select(self, items: Sequence[Item] = ()) -> WordSelection:
        selection = WordSelection()
        for item in items:
            selection.add(item)
        return selection
