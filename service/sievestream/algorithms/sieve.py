"""Sieve-Streaming++ (the paper's Algorithm 1), and without pruning, Sieve-Streaming."""

from functools import partial

from sievestream.algorithms.sets import Algorithm, BestSoFar, GrowingSet, Guesses, Problem
from sievestream.model.item import Item


class Sieve(Algorithm):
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
