"""The deletion-robust chain (Mirzasoleiman, Karbasi and Krause, 2017): d + 1 sieves in a row.

Pruning: each copy has its own LB, which survives for as long as that copy does.
"""

from sievestream.algorithms.sets import Algorithm, Problem
from sievestream.algorithms.sieve import Sieve
from sievestream.model.item import Item


def _holds(copy: Sieve, item_id: str) -> bool:
    return item_id in copy.best.items or any(item_id in one.items for _, one in copy.sieves)


class Robust(Algorithm):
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
                items = [
                    item for sieve in copy.sieves.cover(-1, -1) for item in sieve.items.values()
                ]
                del self._chain[place]
                # A fresh copy has missed the stream so far, but lets it go on beyond d deletions.
                self._chain.append(Sieve(self._problem))
                self._pass_on(self._problem.alive([*copy.answer(), *items]), place)

    def answer(self) -> list[Item]:
        return self._chain[0].answer()
