"""The algorithms in which a newcomer can take a member's place."""

from functools import partial
from statistics import fmean

from sievestream.algorithms.sets import Algorithm, Guesses, Problem
from sievestream.model.item import Item
from sievestream.objectives.interface import Objective, Swappable


class SwapSet:
    """At most `size` items. Once it is full, a newcomer must displace one."""

    def __init__(self, problem: Problem, objective: Objective, size: int) -> None:
        self.items: list[Item] = []
        self.objective, self.size = objective, size
        self._problem = problem
        self._selection = objective.select()
        self._swappable: Swappable | None = None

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
    """Preemption-Streaming (Buchbinder, Feldman and Schwartz, 2015)."""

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


class _Stage:
    def __init__(self, problem: Problem) -> None:
        picks = min(problem.method.picks or problem.k, problem.k)
        self.items: dict[str, Item] = {}
        self.swap_sets = [SwapSet(problem, objective, picks) for objective in problem.objectives]
        self._problem = problem

    @property
    def value(self) -> float:
        return fmean(swap_set.value for swap_set in self.swap_sets)

    def offer(self, item: Item, forms: list[Item], alone: list[float], threshold: float) -> bool:
        """`forms` and `alone` hold, for each function, the item as it scores it and its value."""
        if len(self.items) == self._problem.k or item.id in self.items:
            return False
        moves = []
        for swap_set, form, most in zip(self.swap_sets, forms, alone, strict=True):
            if most >= (bar := swap_set.value / swap_set.size):
                gain, slot = swap_set.best_move(form)
                moves += [(gain, swap_set, slot, form)] if gain >= bar and gain > 0 else []
        if sum(move[0] for move in moves) / len(self.swap_sets) < threshold:
            return False
        self.items[item.id] = item
        self._problem.cost.hold(item)
        for _, swap_set, slot, form in moves:
            swap_set.put(slot, form)
        return True

    def release(self) -> None:
        self._problem.cost.release(self.items.values())


class TwoStage(Algorithm):
    """Replacement-Streaming (Mitrovic et al., 2018): ℓ items, of which each function picks a few.

    Here ℓ is the option k, and the few are `picks`. Pruning is as in SALSA.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.sieves = Guesses(problem, partial(_Stage, problem))
        self.best = _Stage(problem)
        self._largest = 0.0

    def add(self, item: Item) -> None:
        problem, scale = self._problem, 6 * self._problem.k
        forms = [objective.prepare(item) for objective in problem.objectives]
        alone = [f.select().gain(form) for f, form in zip(problem.objectives, forms, strict=True)]
        problem.cost.queries += len(alone)
        self._largest = max(self._largest, mean := fmean(alone))
        floor = max(self._largest, self.best.value * problem.method.prune)
        self.sieves.cover(floor / problem.grid.base, scale * self._largest)
        for guess, stage in self.sieves:
            if guess / scale > mean:
                break
            if stage.offer(item, forms, alone, guess / scale) and stage.value > self.best.value:
                self.best = stage
        problem.cost.end_round()

    def answer(self) -> list[Item]:
        return list(self.best.items.values())

    def prepare(self, item: Item) -> Item:
        return item  # Each function prepares its own form.

    def ranked(self) -> list[tuple[Item, float]]:
        """By the mean of an item's gains to the functions."""
        gains = dict.fromkeys(self.best.items, 0.0)
        forms: dict[str, Item] = {}
        for chosen in self.best.swap_sets:
            for item, gain in chosen.objective.greedy(chosen.items):
                gains[item.id] += gain / len(self.best.swap_sets)
                forms.setdefault(item.id, item)
        pairs = [(forms.get(item.id, item), gains[item.id]) for item in self.answer()]
        return sorted(pairs, key=lambda pair: -pair[1])
