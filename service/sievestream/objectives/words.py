"""Objectives of the form f(S) = Σ over words of √(the word's mass in S).

An item gives each of its n distinct keywords the score weight / n, unless it has `shares` of its
own. A pooling says how the scores of one word make its mass.
"""

import operator
from collections.abc import Iterator, Mapping, Sequence
from heapq import heapify, heappop, heapreplace
from itertools import chain, count, repeat
from math import inf, nextafter, sqrt
from typing import Final, TypeAlias

import msgspec
import numpy as np

from sievestream.model.errors import NO_TEXT, ItemError, Option, Remark
from sievestream.model.item import Item
from sievestream.objectives.interface import Floats, Indices, Objective, Ranked
from sievestream.objectives.text.extract import extract, fewer_keywords

_ROUNDED_UP = 1 + 1e-12


def _scores(item: Item) -> list[float]:
    if item.shares:
        return [item.weight * share for share in item.shares]
    size = len(item.keywords or ())
    return [item.weight / size] * size if size else []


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
        if any(item.shares for item in items):
            self.score = np.fromiter(chain.from_iterable(map(_scores, items)), float, len(words))
            self.singletons = self.total(np.sqrt(self.score))

    def look_up(self, table: Mapping[str, float], absent: float = 0.0) -> Floats:
        """For each entry, its word's number in the table."""
        found = np.fromiter(map(table.get, self.columns, repeat(absent)), float, len(self.columns))
        return found[self.column]

    def total(self, entries: Floats) -> Floats:
        return np.bincount(self.row, entries, len(self.singletons)).astype(float, copy=False)


class Sum:
    """`keywords`, the paper's objective for tweets."""

    join = staticmethod(operator.add)
    join_all: np.ufunc = np.add

    def masses(self, rows: WordRows) -> tuple[Floats, Floats]:
        """The mass of each column, and for each entry what that would be without it."""
        mass = np.bincount(rows.column, rows.score, len(rows.columns)).astype(float, copy=False)
        return mass, np.maximum(mass[rows.column] - rows.score, 0)


class Largest:
    """`coverage`: a repeated word adds nothing."""

    join = staticmethod(max)
    join_all: np.ufunc = np.maximum

    def masses(self, rows: WordRows) -> tuple[Floats, Floats]:
        column, (first, second) = rows.column, np.zeros((2, len(rows.columns)))
        np.maximum.at(first, column, rows.score)
        leads = rows.score == first[column]
        np.maximum.at(second, column[~leads], rows.score[~leads])
        leads_alone = leads & (np.bincount(column, leads)[column] == 1)
        return first, np.where(leads_alone, second[column], first[column])


Pooling: TypeAlias = Sum | Largest


def _rises(pooling: Pooling, masses: Floats, scores: Floats) -> Floats:
    joined: Floats = pooling.join_all(masses, scores)
    return np.sqrt(joined) - np.sqrt(masses)


class WordSelection:
    def __init__(self, pooling: Pooling, items: Sequence[Item]) -> None:
        self.value = 0.0
        self._pooling = pooling
        self._mass: dict[str, float] = {}
        for item in items:
            self.add(item)

    def add(self, item: Item) -> None:
        self.add_if(item, -inf)

    def add_if(self, item: Item, least: float) -> float:
        """Returns its gain, and adds it if that is at least `least`."""
        if (gain := self.gain(item)) >= least:
            self.value += gain
            mass, join = self._mass, self._pooling.join
            for word, score in zip(item.keywords or (), _scores(item), strict=True):
                mass[word] = join(mass[word], score) if word in mass else score
        return gain

    def gain(self, item: Item) -> float:
        if not (words := item.keywords):
            return 0.0
        join, gain = self._pooling.join, 0.0
        if item.shares:
            masses = map(self._mass.get, words, repeat(0.0))
            for mass, score in zip(masses, _scores(item), strict=True):
                gain += sqrt(join(mass, score)) - sqrt(mass)
            return gain
        root = sqrt(score := item.weight / len(words))
        for known in map(self._mass.get, words):
            gain += sqrt(join(known, score)) - sqrt(known) if known else root
        return gain

    def gains(self, rows: WordRows) -> Floats:
        return rows.total(_rises(self._pooling, rows.look_up(self._mass), rows.score))


class WordSwappable:
    """A swap is worth the newcomer's gain less the leaver's loss, unless the two share words."""

    def __init__(self, pooling: Pooling, items: Sequence[Item]) -> None:
        self._pooling = pooling
        own = self._own = WordRows(items)
        mass, self._without = self._pooling.masses(own)
        self.value = float(np.sqrt(mass).sum())
        self.losses = own.total(np.sqrt(mass[own.column]) - np.sqrt(self._without))
        # The extra column stands for every word that no member has.
        self._mass = np.append(mass, 0.0)
        self._holders = np.bincount(own.column, minlength=len(self._mass))
        self._ends = self._holders.cumsum()
        self._by_column = own.column.argsort(kind="stable")

    def swaps(self, rows: WordRows) -> tuple[Floats, Indices]:
        own, size = self._own, len(self.losses)
        column = rows.look_up(own.columns, len(own.columns)).astype(np.intp)
        rises = _rises(self._pooling, self._mass[column], rows.score)
        # Each entry of a row is paired with each member's entry for the same word.
        holders = self._holders[column]
        entry = np.repeat(np.arange(len(column)), holders)
        shift = np.repeat(self._ends[column] - holders.cumsum(), holders)
        member = self._by_column[shift + np.arange(len(entry))]
        relief = _rises(self._pooling, self._without[member], rows.score[entry]) - rises[entry]
        pairs, pair = np.unique(rows.row[entry] * size + own.row[member], return_inverse=True)
        row, slot = np.divmod(pairs, size)
        net = np.bincount(pair, relief, len(pairs)) - self.losses[slot]
        best = np.full(len(rows.singletons), -self.losses.min())
        slots = np.full(len(best), self.losses.argmin())
        np.maximum.at(best, row, net)
        wins = net >= best[row]
        slots[row[wins]] = slot[wins]
        return rows.total(rises) + best, slots


class Words(Objective):
    content: Final = "words"
    degree: float | None = 0.5
    has_cheap_greedy = True

    def __init__(self, pooling: Pooling) -> None:
        self._pooling = pooling

    def check(self, item: Item) -> Item:
        if item.text is not None or item.keywords is not None:
            return item
        if item.packed is None:
            raise ItemError(NO_TEXT)
        cause = "this item has a vector but no text. To summarise vectors, add "
        raise ItemError(Remark(cause, Option("objective", "logdet"), "."))

    def size(self, item: Item) -> int:
        return fewer_keywords(item.text or "") if item.keywords is None else len(item.keywords)

    def prepare(self, item: Item) -> Item:
        if item.keywords is not None and item.packed is None:
            return item
        words = extract(item.text or "", item.lang) if item.keywords is None else item.keywords
        return msgspec.structs.replace(item, keywords=words, packed=None)

    def ceilings(self, weights: Floats, sizes: Floats) -> Floats:
        return np.sqrt(weights * sizes)

    def encode(self, items: Sequence[Item]) -> WordRows:
        return WordRows(items)

    def singletons(self, items: Sequence[Item]) -> Floats:
        if any(item.shares for item in items):
            return WordRows(items).singletons
        return np.sqrt([item.weight * len(item.keywords or ()) for item in items])

    def select(self, items: Sequence[Item] = ()) -> WordSelection:
        return WordSelection(self._pooling, items)

    def swappable(self, items: Sequence[Item]) -> WordSwappable:
        return WordSwappable(self._pooling, items)

    def greedy(self, items: Sequence[Item], given: Sequence[Item] = ()) -> Iterator[Ranked]:
        """Lazily: gains only fall, so an old one is a bound. Of equals, the first goes first."""
        selection = self.select(given)
        bounds = (_ROUNDED_UP * sqrt(one.weight * len(one.keywords or ())) for one in items)
        heap = [(-bound, number) for number, bound in enumerate(bounds)]
        heap += [(inf, 0)] * 2
        heapify(heap)
        while heap[0][0] < inf:
            number, (bound, rival) = heap[0][1], min(heap[1:3])
            least = -bound if number < rival else nextafter(-bound, inf)
            if (gain := selection.add_if(items[number], least)) >= least:
                heappop(heap)
                yield items[number], gain
            else:
                heapreplace(heap, (-gain, number))
