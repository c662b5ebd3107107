"""Preemption-Streaming (Buchbinder, Feldman and Schwartz, 2015)."""

from typing import Any

from sievestream.algorithms.sets import Algorithm, Problem
from sievestream.model.item import Item
from sievestream.objectives.interface import Objective, Swappable


class SwapSet:
    """At most `size` items. Once it is full, a newcomer must displace one."""

    def __init__(self, problem: Problem, objective: Objective, size: int) -> None:
        self.items: list[Item] = []
        self.objective, self.size = objective, size
        self._problem = problem
        self._selection = objective.select()
        self._swappable: Swappable[Any] | None = None

    @property
    def value(self) -> float:
        return (self._swappable or self._selection).value

    def best_move(self, item: Item) -> tuple[float, int]:
        """The gain, and the slot to take."""
        if any(member.id == item.id for member in self.items):
            return -1.0, 0
        if self._swappable is None:
            self._problem.cost.queries += 1
            return self._selection.gain(item), len(self.items)
        self._problem.cost.queries += self.size
        gains, slots = self._swappable.swaps(self.objective.encode([item]))
        return float(gains[0]), int(slots[0])

    def put(self, slot: int, item: Item) -> None:
        self.items[slot : slot + 1] = [item]
        if self._swappable:
            self._swappable = self.objective.swapped(self._swappable, self.items, slot)
        elif len(self.items) < self.size:
            self._selection.add(item)
        else:
            self._swappable = self.objective.swappable(self.items)


class Preemption(Algorithm):
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._swap_set = SwapSet(problem, problem.objective, problem.k)

    def add(self, item: Item) -> None:
        problem, swap_set = self._problem, self._swap_set
        bar = swap_set.value / problem.k if len(swap_set.items) == problem.k else 0.0
        if problem.singleton(item) >= bar:
            gain, slot = swap_set.best_move(item)
            if gain >= bar:
                problem.cost.release(swap_set.items[slot : slot + 1])
                problem.cost.hold(item)
                swap_set.put(slot, item)
        problem.cost.end_round()

    def answer(self) -> list[Item]:
        return self._swap_set.items
