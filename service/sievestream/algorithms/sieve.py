"""The algorithms that keep sieves for each guess at the optimum, and answer with the best one."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from sievestream.algorithms.sets import Algorithm, BestSoFar, GrowingSet, Guesses, Problem
from sievestream.model.item import Item


class Sieve(Algorithm):
    """Sieve-Streaming++ (the paper's Algorithm 1), and without pruning, Sieve-Streaming."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.sieves = Guesses(problem, partial(GrowingSet, problem))
        self.best = BestSoFar(problem)
        self._largest = 0.0

    def add(self, item: Item) -> None:
        self.take(item)

    def take(self, item: Item) -> list[Item]:
        """Returns the items of the sieves that it dropped."""
        alone = self._problem.singleton(item)
        self._largest = max(self._largest, alone)
        dropped = self.sieves.cover(self._lowest(), self._largest)
        for threshold, sieve in self.sieves:
            if threshold > alone:
                break
            if sieve.offer(item, threshold):
                self.best.note(sieve.value, sieve.items)
        self._problem.cost.end_round()
        return [item for sieve in dropped for item in sieve.items.values()]

    def _lowest(self) -> float:
        return max(self.best.floor, self._largest) / (2 * self._problem.k)

    def answer(self) -> list[Item]:
        return list(self.best.items.values())


class Streak(Sieve):
    """STREAK (Elenberg et al., 2017), for weakly submodular functions.

    Gains may rise as a set grows, so no singleton value rules an item out.

    Pruning: the proof promises less than τ of the set with guess τ. So a guess below LB promises
    less than the kept best set has, whatever γ is. As in `Sieve`, those below LB / 2 are dropped.
    """

    def add(self, item: Item) -> None:
        problem, best, k = self._problem, self.best, self._problem.k
        alone = problem.singleton(item)
        self._largest = max(self._largest, alone)
        best.note(alone, {item.id: item})
        self.sieves.cover(max(self._largest / (9 * k * k), best.floor / 2), self._largest * k)
        for guess, chosen in self.sieves:
            if chosen.offer(item, guess / k):
                best.note(chosen.value, chosen.items)
        problem.cost.end_round()


class SampleOne(Sieve):
    """Sample-One-Streaming: in a batch, each round filters and then adds one item to a sieve."""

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


class _Sets(list[GrowingSet]):
    def release(self) -> None:
        for chosen in self:
            chosen.release()


def _scheduled(
    problem: Problem, stream: Iterable[tuple[Item, Sequence[float]]], lowest: float
) -> list[Item]:
    """Each item comes with a threshold for each set of a guess v, in units of v / k.

    Guesses reach as high as one item can meet the threshold `lowest`, so no pass is spent on
    finding Δ. Pruning: the guess just below the optimum is at least LB / (1 + ε).
    """
    k, largest, best = problem.k, 0.0, BestSoFar(problem)
    guesses = Guesses(problem, lambda: _Sets(GrowingSet(problem) for _ in factors))
    for item, factors in stream:
        alone = problem.singleton(item)
        largest = max(largest, alone)
        guesses.cover(max(largest, best.floor) / problem.grid.base, k * largest / lowest)
        for guess, sets in guesses:
            if min(factors) * guess / k > alone:
                break
            for factor, chosen in zip(factors, sets, strict=True):
                if chosen.offer(item, factor * guess / k, alone):
                    best.note(chosen.value, chosen.items)
        problem.cost.end_round()
    return list(best.items.values())


def salsa(problem: Problem, items: list[Item]) -> list[Item]:
    """SALSA (Norouzi-Fard et al., 2018). Its sets are a plain sieve, fixed, high-low and dense."""

    def factors(progress: float) -> tuple[float, ...]:
        return 0.5, 0.5 + 1 / 6, 0.55 if progress < 0.1 else 0.475, 10 if progress < 0.8 else 5

    stream = ((item, factors(number / len(items))) for number, item in enumerate(items))
    return _scheduled(problem, stream, min(factors(1)))


def p_pass(problem: Problem, items: list[Item]) -> list[Item]:
    """P-Pass (Norouzi-Fard et al., 2018): each pass lowers the threshold of every guess."""
    passes = problem.method.passes
    shrink = passes / (passes + 1)
    stream = ((item, [shrink**number]) for number in range(1, passes + 1) for item in items)
    return _scheduled(problem, stream, shrink)
