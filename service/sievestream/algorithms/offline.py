"""The algorithms that need the whole stream first: for its length, or to read it again."""

from collections.abc import Callable

from sievestream.algorithms.sets import Cost, Problem
from sievestream.model.item import Item


class Offline:
    """The list stands in for the file, so it is not counted as stored."""

    def __init__(self, run: Callable[[Problem, list[Item]], list[Item]], problem: Problem) -> None:
        self._run, self._problem = run, problem
        self._items: dict[str, Item] = {}

    def add(self, item: Item) -> None:
        known = self._items.setdefault(item.id, item)
        if item.weight > known.weight:
            self._items[item.id] = known.weighing(item.weight)

    def answer(self) -> list[Item]:
        self._problem.cost = Cost()
        return self._run(self._problem, self._problem.alive(self._items.values()))
