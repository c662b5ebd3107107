"""Sample-One-Streaming: batches, in which each round filters and then adds one item to a sieve."""

from collections import Counter
from functools import partial

import numpy as np

from sievestream.algorithms.sets import Algorithm, BestSoFar, GrowingSet, Guesses, Problem
from sievestream.model.item import Item


class SampleOne(Algorithm):
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._sieves = Guesses(problem, partial(GrowingSet, problem))
        self._best = BestSoFar(problem)
        self._largest = 0.0
        self._buffer: list[Item] = []
        self._sources: Counter[str] = Counter()

    def add(self, item: Item) -> None:
        self._buffer.append(item)
        self._sources[item.source] += 1
        if self._sources[item.source] >= self._problem.options.flush_size:
            self._flush()

    def answer(self) -> list[Item]:
        if self._buffer:
            self._flush()
        return list(self._best.items.values())

    def _flush(self) -> None:
        problem, cost = self._problem, self._problem.cost
        items, self._buffer, self._sources = self._buffer, [], Counter()
        # As in the service, all thresholds draw from one random order.
        problem.random.shuffle(items)
        rows = problem.objective.encode(items)
        self._largest = max(self._largest, float(rows.singletons.max()))
        self._prune()
        pools = {t: np.flatnonzero(rows.singletons >= t) for t, _ in self._sieves}
        cost.queries += len(items)
        cost.batches += 1
        while True:
            for threshold, sieve in self._sieves:
                pool = pools[threshold] if sieve.room else pools[threshold][:0]
                cost.queries += len(pool)
                if len(pool):
                    pool = pool[sieve.selection.gains(rows)[pool] >= threshold]
                if len(pool) and items[pool[0]].id not in sieve.items:
                    sieve.add(items[pool[0]])
                    self._best.note(sieve.value, sieve.items)
                pools[threshold] = pool[1:]
            self._prune()
            cost.end_round()
            if not any(sieve.room and len(pools[t]) for t, sieve in self._sieves):
                return

    def _prune(self) -> None:
        lowest = max(self._best.floor, self._largest) / (2 * self._problem.k)
        self._sieves.cover(lowest / self._problem.grid.base, self._largest)
