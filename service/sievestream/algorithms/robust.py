"""The algorithms whose answer outlives d deletions."""

from functools import partial
from math import ceil, exp, log2

from sievestream.algorithms.sets import (
    Algorithm,
    GrowingSet,
    Guesses,
    Problem,
    Shortlist,
    lazy_greedy,
)
from sievestream.algorithms.sieve import Sieve
from sievestream.model.item import Item


def _holds(copy: Sieve, item_id: str) -> bool:
    return item_id in copy.best.items or any(item_id in one.items for _, one in copy.sieves)


class Robust(Algorithm):
    """The deletion-robust chain (Mirzasoleiman, Karbasi and Krause, 2017): d + 1 sieves in a row.

    Pruning: each copy has its own LB, which survives for as long as that copy does.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._chain = [Sieve(problem) for _ in range(problem.method.deletions + 1)]

    def add(self, item: Item) -> None:
        self._pass_on([item], 0)

    def _pass_on(self, items: list[Item], start: int) -> None:
        """What one copy rejects or discards goes to the next."""
        for copy in self._chain[start:]:
            loose = []
            for item in items:
                best = copy.best.items
                loose += [item, *copy.take(item)]
                loose += () if copy.best.items is best else best.values()
            items = [item for item in self._problem.alive(loose) if not _holds(copy, item.id)]

    def delete(self, item_id: str) -> None:
        for place in reversed(range(len(self._chain))):
            if _holds(copy := self._chain[place], item_id):
                dropped = copy.sieves.cover(-1, -1)
                items = [item for sieve in dropped for item in sieve.items.values()]
                del self._chain[place]
                # A fresh copy has missed the stream so far, but lets it go on beyond d deletions.
                self._chain.append(Sieve(self._problem))
                self._pass_on(self._problem.alive([*copy.answer(), *items]), place)

    def answer(self) -> list[Item]:
        return self._chain[0].answer()


class _CoreSet:
    def __init__(self, problem: Problem) -> None:
        self.chosen = GrowingSet(problem)
        self._problem = problem
        self._bins: dict[int, dict[str, Item]] = {}
        self._full = max(ceil(problem.method.deletions / problem.epsilon), 1)

    @property
    def waiting(self) -> list[Item]:
        return [item for waiting in self._bins.values() for item in waiting.values()]

    def offer(self, item: Item, threshold: float) -> int:
        """Returns how many items it chose."""
        room = self.chosen.room
        self._bin(item, threshold)
        while self.chosen.room and (
            full := [b for b in self._bins.values() if len(b) >= self._full]
        ):
            self.chosen.add(self._problem.random.choice(list(full[0].values())))
            waiting, self._bins = self.waiting, {}
            for other in waiting:
                self._bin(other, threshold)
            self._problem.cost.release(waiting)
        return room - self.chosen.room

    def _bin(self, item: Item, threshold: float) -> None:
        if (gain := self.chosen.gain(item)) >= threshold:
            waiting = self._bins.setdefault(self._problem.grid.floor(gain), {})
            if item.id not in waiting:
                waiting[item.id] = item
                self._problem.cost.hold(item)

    def release(self) -> None:
        self.chosen.release()
        self._problem.cost.release(self.waiting)


class RobustStream(Algorithm):
    """The robust streaming core-set (Kazemi, Zadimoghaddam and Karbasi, 2018).

    Each chosen item is a random one of d / ε with about the same gain, so deletions rarely hit it.

    Pruning: LB is what a chosen set is still worth without its d largest gains.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._shortlist = Shortlist(problem)
        self.sieves = Guesses(problem, partial(_CoreSet, problem))
        self._floor = 0.0

    def add(self, item: Item) -> None:
        problem, choices = self._problem, 0
        if leaver := self._shortlist.exchange(item):
            (item, alone), least = leaver, self._shortlist.least
            self.sieves.cover(self._lowest(max(least, self._floor)), least)
            for threshold, core in self.sieves:
                if core.chosen.room and alone >= threshold:
                    choices = max(choices, core.offer(item, threshold))
                    if problem.method.prune:
                        self._floor = max(self._floor, core.chosen.surviving_value)
        for _ in range(1 + choices):
            problem.cost.end_round()

    def _lowest(self, value: float) -> float:
        return value / (2 * self._problem.k * self._problem.grid.base)

    def answer(self) -> list[Item]:
        """Thresholds above the kept ones can be met only by the shortlist."""
        problem, sets = self._problem, dict(self.sieves)
        aside = problem.alive(self._shortlist.items)
        largest = problem.singleton(aside[0]) if aside else 0.0
        more = map(problem.grid.threshold, problem.grid.levels(self._lowest(largest), largest))
        best, steps = GrowingSet(problem), 0
        for threshold in sorted({*sets, *more}):
            filled, core = GrowingSet(problem), sets.get(threshold)
            for item in problem.alive(core.chosen.items.values() if core else ()):
                filled.add(item)
            waiting = aside + problem.alive(core.waiting if core else ())
            for item in waiting:
                filled.offer(item, threshold)
            filled.release()
            best, steps = max(best, filled, key=lambda bag: bag.value), max(steps, len(waiting))
        problem.cost.rounds += steps
        return list(best.items.values())


class _Buckets:
    def __init__(self, problem: Problem, depth: int) -> None:
        k = problem.k
        width = max(ceil(4 * depth * problem.method.deletions / k), 1)
        self.all: list[GrowingSet] = []
        self._problem = problem
        self._sizes = [min(2**level, k) for level in range(depth + 1)]
        self._unopened = [width * ceil(k / 2**level) for level in range(depth + 1)]
        self._open: list[list[GrowingSet]] = [[] for _ in self._sizes]

    def offer(self, item: Item, alone: float, threshold: float) -> GrowingSet | None:
        """Into the first bucket with room where it gains threshold / size."""
        for level, size in enumerate(self._sizes):
            if alone < threshold / size:
                continue
            buckets = self._open[level]
            taker = next((b for b in buckets if b.offer(item, threshold / size)), None)
            if taker is None and self._unopened[level]:
                self._unopened[level] -= 1
                taker = GrowingSet(self._problem, size)
                taker.add(item)
                buckets.append(taker)
                self.all.append(taker)
            if taker:
                buckets[:] = [bucket for bucket in buckets if bucket.room]
                return taker
        return None

    def release(self) -> None:
        for bucket in self.all:
            bucket.release()


class StarT(Algorithm):
    """STAR-T-GREEDY (Mitrović et al., 2017): many small buckets for high gains, few large for low.

    Pruning: LB is what a bucket is still worth without its d largest gains.
    """

    def __init__(self, problem: Problem) -> None:
        depth = ceil(log2(problem.k))
        self._problem = problem
        self._divisor = 2 + (1 - exp(-1)) / (1 - exp(-1 / 3)) * (1 - 1 / max(depth, 1))
        """τ is the guess of the optimum over this."""
        self._shortlist = Shortlist(problem)
        self.sieves = Guesses(problem, partial(_Buckets, problem, depth))
        self._floor = 0.0

    def add(self, item: Item) -> None:
        problem = self._problem
        if leaver := self._shortlist.exchange(item):
            (item, alone), least = leaver, self._shortlist.least
            lowest = max(least, self._floor) / problem.grid.base
            self.sieves.cover(lowest, self._divisor * problem.k * least)
            for guess, buckets in self.sieves:
                if alone < guess / self._divisor / problem.k:
                    break
                taker = buckets.offer(item, alone, guess / self._divisor)
                if taker and problem.method.prune:
                    self._floor = max(self._floor, taker.surviving_value)
        problem.cost.end_round()

    def answer(self) -> list[Item]:
        held = [i for _, one in self.sieves for bucket in one.all for i in bucket.items.values()]
        return lazy_greedy(self._problem, self._problem.alive([*self._shortlist.items, *held]))
