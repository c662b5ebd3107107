"""STREAK (Elenberg et al., 2017), for weakly submodular functions.

Gains may rise as a set grows, so no singleton value rules an item out.

Pruning: the proof promises less than τ of the set with guess τ. So a guess below LB promises less
than the kept best set has, whatever γ is. As in Sieve-Streaming++, those below LB / 2 are dropped.
"""

from sievestream.algorithms.sieve import Sieve
from sievestream.model.item import Item


class Streak(Sieve):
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
