"""Sample-One-Streaming: batches, in which each round filters and then adds one item to a sieve."""

from collections import Counter

import numpy as np

from sievestream.algorithms.sets import Problem
from sievestream.algorithms.sieve import Sieve
from sievestream.model.item import Item


class SampleOne(Sieve):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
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
        return super().answer()

    def _flush(self) -> None:
        problem, cost = self._problem, self._problem.cost
        items, self._buffer, self._sources = self._buffer, [], Counter()
        # As in the service, all thresholds draw from one random order.
        problem.random.shuffle(items)
        rows = problem.objective.encode(items)
        self._largest = max(self._largest, float(rows.singletons.max()))
        self._prune()
        pools = {t: np.flatnonzero(rows.singletons >= t) for t, _ in self.sieves}
        cost.queries += len(items)
        cost.batches += 1
        while True:
            for threshold, sieve in self.sieves:
                pool = pools[threshold] if sieve.room else pools[threshold][:0]
                cost.queries += len(pool)
                if len(pool):
                    pool = pool[sieve.selection.gains(rows)[pool] >= threshold]
                if len(pool) and items[pool[0]].id not in sieve.items:
                    sieve.add(items[pool[0]])
                    self.best.note(sieve.value, sieve.items)
                pools[threshold] = pool[1:]
            self._prune()
            cost.end_round()
            if not any(sieve.room and len(pools[t]) for t, sieve in self.sieves):
                return

    def _prune(self) -> None:
        self.sieves.cover(self._lowest() / self._problem.grid.base, self._largest)
