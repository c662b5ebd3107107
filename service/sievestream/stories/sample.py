"""The posts of highest priority. They are the same in any order, and through any replay."""

from collections.abc import Iterable, Sequence, Set
from heapq import heappop, heappush
from math import inf, log
from typing import NamedTuple
from zlib import crc32

import numpy as np

from sievestream.model.item import Item, merged
from sievestream.model.options import Options
from sievestream.objectives.interface import Floats

# Priority sampling (Duffield, Lund and Thorup, 2007), in logarithms.
#
# A post's priority is its mass over u, a hash in (0, 1] of the seed and its id. The hash is part of
# the stored format: with another, a stored sample would no longer be a sample.

_HISTORY = 16
"""With --trending and --half-life, a second sample has this many times the half-life."""
_LIGHTEST, _SURE = 1e-300, 1e300


def _uniform(ids: Sequence[str], seed: int) -> Floats:
    """CRC-32 is cheap but linear, so SplitMix64's finaliser mixes it."""
    bits = np.fromiter(map(crc32, map(str.encode, ids)), np.uint64, len(ids))
    bits += np.uint64((seed + 1) * 0x9E3779B97F4A7C15 % 2**64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    bits ^= bits >> np.uint64(31)
    return np.asarray(((bits >> np.uint64(11)).astype(float) + 1) / 2**53)


class Priorities:
    """Each method returns a row for each sample: the current one, and the past if that is kept."""

    def __init__(self, options: Options) -> None:
        rate = log(2) / options.half_life if options.half_life else 0.0
        rates = [rate, rate / _HISTORY] if options.trending and rate else [rate]
        self.rates: Floats = np.array(rates)[:, None]
        self._seed, self._chosen = options.seed, frozenset(options.chosen)

    def masses(self, weights: Floats, times: Floats) -> Floats:
        """The root of the weight, so that one viral post does not outrank ten tellings."""
        return np.asarray(np.log(np.maximum(weights, _LIGHTEST)) / 2 + self.rates * times)

    def of(self, ids: Sequence[str], weights: Floats, times: Floats) -> Floats:
        priorities = self.masses(weights, times) - np.log(_uniform(ids, self._seed))
        priorities[:, self.are_chosen(ids)] = _SURE
        return priorities

    def are_chosen(self, ids: Iterable[str]) -> list[int]:
        """The places of the ids of --chosen, which are always in the sample."""
        return [n for n, one in enumerate(ids) if one in self._chosen] if self._chosen else []


_PAST = 4
"""In half-lives: the age from which a post shows what is always being said."""
_LUCKIEST = 2
"""A post stands for at most so many times the aged total, over the root of the sample's size."""


class Posts(NamedTuple):
    """A sample, in order of id, with what each post stands for in the stream."""

    items: list[Item]
    counts: Floats
    """In posts, reduced for age. Their sum over any group of posts estimates the stream's."""
    unaged: Floats
    """The same, but not reduced. Each is 1 while the sample holds everything."""
    past: "Posts | None" = None
    """With --trending and --half-life, the old posts of the second sample, once it has some."""

    @property
    def with_past(self) -> list[Item]:
        return self.items + (self.past.items if self.past else [])


class _Top:
    def __init__(self, size: int) -> None:
        self.priorities: dict[str, float] = {}
        self.bar = -inf
        """The highest priority that has been let go."""
        self._size = size
        self._heap: list[tuple[float, str]] = []

    def offer(self, priorities: dict[str, float]) -> list[str]:
        """Returns the ids that it lets go: those beyond its size, and those not above its bar."""
        self.priorities |= priorities
        for item_id, priority in priorities.items():
            heappush(self._heap, (priority, item_id))
        leavers = []
        while self._heap and (len(self.priorities) > self._size or self._heap[0][0] <= self.bar):
            lowest, leaver = heappop(self._heap)
            # Deletions and new counts leave old entries behind.
            if self.priorities.get(leaver) == lowest:
                del self.priorities[leaver]
                self.bar = max(self.bar, lowest)
                leavers.append(leaver)
        if len(self._heap) > 2 * self._size:
            self._heap = sorted((value, i) for i, value in self.priorities.items())
        return leavers


def _columns(items: list[Item]) -> tuple[Floats, Floats]:
    return np.array([i.weight for i in items], float), np.array([i.time for i in items], float)


class Sample:
    def __init__(self, options: Options) -> None:
        self.items: dict[str, Item] = {}
        self._half_life = options.half_life or inf
        self._priorities = Priorities(options)
        self._tops = [_Top(options.sample_size) for _ in self._priorities.rates]

    @property
    def bars(self) -> list[float]:
        return [top.bar for top in self._tops]

    def restore(self, bars: list[float]) -> None:
        """`items` are the stored ones."""
        self.raise_bars(bars)
        self._rank(list(self.items.values()))

    def offer(self, items: Iterable[Item]) -> bool:
        """True if any was new, heavier or edited."""
        fresh: dict[str, Item] = {}
        for item in items:
            known = fresh.get(item.id) or self.items.get(item.id)
            if (update := merged(known, item) if known else item) is not known:
                fresh[item.id] = update
        self.items.update(fresh)
        self._rank(list(fresh.values()))
        return bool(fresh)

    def _rank(self, items: list[Item]) -> None:
        ids, leavers = [item.id for item in items], set[str]()
        rows = self._priorities.of(ids, *_columns(items)).tolist()
        for top, priorities in zip(self._tops, rows, strict=True):
            leavers.update(top.offer(dict(zip(ids, priorities, strict=True))))
        for item_id in leavers:
            if not any(item_id in top.priorities for top in self._tops):
                del self.items[item_id]

    def raise_bars(self, bars: list[float]) -> None:
        """To those of another sample, whose posts this one has been offered."""
        for top, bar in zip(self._tops, bars, strict=True):
            top.bar = max(top.bar, bar)
        self._rank([])

    def withdraw(self, ids: Set[str]) -> None:
        """The bars stay, so the other posts stand for what they did."""
        for item_id in ids & self.items.keys():
            del self.items[item_id]
            for top in self._tops:
                top.priorities.pop(item_id, None)

    def current(self, now: float) -> Posts:
        past = self._posts(1, now, now - _PAST * self._half_life) if self._tops[1:] else None
        return self._posts(0, now, inf)._replace(past=past if past and past.items else None)

    def _posts(self, row: int, now: float, before: float) -> Posts:
        top = self._tops[row]
        items = [item for i in sorted(top.priorities) if (item := self.items[i]).time < before]
        weights, times = _columns(items)
        rate = float(self._priorities.rates[row, 0])
        # A post below the bar was sampled with probability mass / bar.
        rarity = np.maximum(top.bar - self._priorities.masses(weights, times)[row], 0)
        rarity[self._priorities.are_chosen(item.id for item in items)] = 0
        counts = np.exp(rarity + rate * (times - now))
        # One old post that was lucky could stand for more than all the others together.
        most = counts.sum() / np.sqrt(len(items) or 1) * _LUCKIEST
        unaged = np.exp(np.minimum(rarity, np.log(np.maximum(counts, max(most, 1)))))
        return Posts(items, counts, unaged)
