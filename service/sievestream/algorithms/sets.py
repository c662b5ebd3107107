"""What the algorithms are built from: sets, guesses on the grid, greedy, and one count of cost."""

import heapq
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from random import Random
from typing import Any, Generic, Protocol, TypeVar

from sievestream.model.item import Item, merged
from sievestream.model.options import Method, Options
from sievestream.objectives.interface import Objective
from sievestream.sieves.sieves import Grid


@dataclass
class Cost:
    queries: int = 0
    rounds: int = 0
    batches: int = 0
    taken: int = 0
    """How often an item that no set held has entered one."""
    places: int = 0
    """Items, counted once per set."""
    peak_places: int = 0
    peak_stored: int = 0
    holders: Counter[str] = field(default_factory=Counter)

    def hold(self, item: Item) -> None:
        self.taken += item.id not in self.holders
        self.holders[item.id] += 1
        self.places += 1

    def release(self, items: Iterable[Item]) -> None:
        for item in items:
            self.places -= 1
            self.holders[item.id] -= 1
            if not self.holders[item.id]:
                del self.holders[item.id]

    def end_round(self) -> None:
        """No query of a round needs another's answer. Memory is measured between rounds."""
        self.rounds += 1
        self.peak_places = max(self.peak_places, self.places)
        self.peak_stored = max(self.peak_stored, len(self.holders))


class Problem:
    def __init__(self, options: Options, method: Method, objectives: list[Objective]) -> None:
        self.options, self.method = options, method
        self.objectives, self.objective = objectives, objectives[0]
        self.k, self.epsilon = options.k, options.epsilon
        self.grid, self.random = Grid(options.epsilon), Random(options.seed)
        self.cost = Cost()
        self.deleted: set[str] = set()
        self._nothing = self.objective.select()

    def singleton(self, item: Item) -> float:
        self.cost.queries += 1
        return self._nothing.gain(item)

    def alive(self, items: Iterable[Item]) -> list[Item]:
        """Each id once, unless it has been deleted."""
        return list({item.id: item for item in items if item.id not in self.deleted}.values())


class Algorithm(ABC):
    _problem: Problem

    def __setstate__(self, state: dict[str, Any]) -> None:
        """In a pickle of 0.3.0, some attributes have other names."""
        renamed = {"_guesses": "sieves", "_sieves": "sieves", "_sets": "sieves", "_best": "best"}
        vars(self).update({renamed.get(name, name): value for name, value in state.items()})

    @abstractmethod
    def add(self, item: Item) -> None: ...

    @abstractmethod
    def answer(self) -> list[Item]: ...

    def prepare(self, item: Item) -> Item:
        return self._problem.objective.prepare(item)

    def delete(self, item_id: str) -> None:  # noqa: B027
        """The id is in `Problem.deleted` already, which is all that most of them need."""

    def ranked(self) -> list[tuple[Item, float]]:
        """The answer, best first, with each item's gain."""
        return list(self._problem.objective.greedy(self.answer()))


class Offline(Algorithm):
    """The list stands in for the file, so it is not counted as stored."""

    def __init__(self, run: Callable[[Problem, list[Item]], list[Item]], problem: Problem) -> None:
        self._run, self._problem = run, problem
        self._items: dict[str, Item] = {}

    def add(self, item: Item) -> None:
        self._items[item.id] = merged(self._items.get(item.id, item), item)

    def answer(self) -> list[Item]:
        self._problem.cost = Cost()
        return self._run(self._problem, self._problem.alive(self._items.values()))


class GrowingSet:
    """A set S that grows. It never takes an id twice."""

    def __init__(self, problem: Problem, room: int | None = None) -> None:
        self.items: dict[str, Item] = {}
        self.room = room or problem.k
        self.selection = problem.objective.select()
        self._problem = problem
        self._largest_gains: list[float] = []

    @property
    def value(self) -> float:
        return self.selection.value

    @property
    def surviving_value(self) -> float:
        """Whichever d are deleted, each of the others still adds what it did when it joined."""
        return self.value - sum(self._largest_gains)

    def gain(self, item: Item) -> float:
        if item.id in self.items:
            return 0.0
        self._problem.cost.queries += 1
        return self.selection.gain(item)

    def add(self, item: Item) -> None:
        before = self.value
        self.selection.add(item)
        self.items[item.id] = item
        self.room -= 1
        self._problem.cost.hold(item)
        heapq.heappush(self._largest_gains, self.value - before)
        if len(self._largest_gains) > self._problem.method.deletions:
            heapq.heappop(self._largest_gains)

    def offer(self, item: Item, threshold: float, at_most: float = float("inf")) -> bool:
        """Add it if it gains enough. `at_most` bounds its gain, and can spare the query."""
        if takes := self.room > 0 and at_most >= threshold and self.gain(item) >= threshold:
            self.add(item)
        return takes

    def release(self) -> None:
        self._problem.cost.release(self.items.values())


class Holder(Protocol):
    def release(self) -> None: ...


HolderT = TypeVar("HolderT", bound=Holder)


class Guesses(Generic[HolderT]):
    """One holder of items for each (1 + ε)^i in a range that only moves up."""

    def __init__(self, problem: Problem, make: Callable[[], HolderT]) -> None:
        self._grid, self._make = problem.grid, make
        self._holders: dict[float, HolderT] = {}
        self._range = (0.0, 0.0)

    def __iter__(self) -> Iterator[tuple[float, HolderT]]:
        return iter(self._holders.items())

    def cover(self, low: float, high: float) -> list[HolderT]:
        """Returns those that it drops."""
        if (low, high) == self._range:
            return []
        self._range, old = (low, high), self._holders
        guesses = map(self._grid.threshold, self._grid.levels(low, high))
        self._holders = {guess: old.pop(guess, None) or self._make() for guess in guesses}
        for holder in old.values():
            holder.release()
        return list(old.values())


class BestSoFar:
    """The best set so far, which outlives its guess. Its value is LB."""

    def __init__(self, problem: Problem) -> None:
        self.value = 0.0
        self.items: dict[str, Item] = {}
        self._prunes = problem.method.prune

    def note(self, value: float, items: dict[str, Item]) -> None:
        if value > self.value:
            self.value, self.items = value, items

    @property
    def floor(self) -> float:
        return self.value if self._prunes else 0.0


class Shortlist:
    """The d + 1 best singletons, kept aside: one of them outlives any d deletions."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._heap: list[tuple[float, str, Item]] = []

    @property
    def items(self) -> list[Item]:
        return [item for _, _, item in sorted(self._heap, reverse=True)]

    @property
    def least(self) -> float:
        return self._heap[0][0] if len(self._heap) > self._problem.method.deletions else 0.0

    def exchange(self, item: Item) -> tuple[Item, float] | None:
        """Returns the item that has no place on it, and that one's singleton value."""
        if any(item.id == listed for _, listed, _ in self._heap):
            return None
        heapq.heappush(self._heap, (self._problem.singleton(item), item.id, item))
        if len(self._heap) <= self._problem.method.deletions + 1:
            self._problem.cost.hold(item)
            return None
        value, _, leaver = heapq.heappop(self._heap)
        if leaver is not item:
            self._problem.cost.hold(item)
            self._problem.cost.release([leaver])
        return leaver, value


def lazy_greedy(problem: Problem, items: list[Item]) -> list[Item]:
    """Offline greedy, lazily (Minoux, 1978): a stale gain is an upper bound on the fresh one."""
    selection, chosen = problem.objective.select(), list[Item]()
    heap = [(-problem.singleton(item), number, 0) for number, item in enumerate(items)]
    heapq.heapify(heap)
    problem.cost.end_round()
    while heap and len(chosen) < problem.k and heap[0][0] < 0:
        _, number, size_then = heapq.heappop(heap)
        if size_then == len(chosen):
            selection.add(items[number])
            chosen.append(items[number])
        else:
            heapq.heappush(heap, (-selection.gain(items[number]), number, len(chosen)))
            problem.cost.queries += 1
            problem.cost.end_round()
    return chosen


def greedy(problem: Problem, items: list[Item]) -> list[Item]:
    for item in items:
        problem.cost.hold(item)
    return lazy_greedy(problem, items)
