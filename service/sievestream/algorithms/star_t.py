"""STAR-T-GREEDY (Mitrović et al., 2017): many small buckets for high gains, few large for low ones.

Pruning: LB is what a bucket is still worth without its d largest gains.
"""

from functools import partial
from math import ceil, exp, log2

from sievestream.algorithms.greedy import lazy_greedy
from sievestream.algorithms.sets import Algorithm, GrowingSet, Guesses, Problem, Shortlist
from sievestream.model.item import Item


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
