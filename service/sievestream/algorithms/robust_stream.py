"""The robust streaming core-set (Kazemi, Zadimoghaddam and Karbasi, 2018).

Each chosen item is a random one of d / ε with about the same gain, so deletions rarely hit it.

Pruning: LB is what a chosen set is still worth without its d largest gains.
"""

from functools import partial
from math import ceil

from sievestream.algorithms.sets import Algorithm, GrowingSet, Guesses, Problem, Shortlist
from sievestream.model.item import Item


class _CoreSet:
    def __init__(self, problem: Problem) -> None:
        self.chosen = GrowingSet(problem)
        self._problem = problem
        self._bins: dict[int, dict[str, Item]] = {}
        self._full = max(ceil(problem.method.deletions / problem.epsilon), 1)

    @property
    def waiting(self) -> list[Item]:
        return [item for waiting in self._bins.values() for item in waiting.values()]

    def offer(self, item: Item, threshold: float) -> int:
        """Returns how many items it chose."""
        room = self.chosen.room
        self._bin(item, threshold)
        while self.chosen.room and (
            full := [b for b in self._bins.values() if len(b) >= self._full]
        ):
            self.chosen.add(self._problem.random.choice(list(full[0].values())))
            waiting, self._bins = self.waiting, {}
            for other in waiting:
                self._bin(other, threshold)
            self._problem.cost.release(waiting)
        return room - self.chosen.room

    def _bin(self, item: Item, threshold: float) -> None:
        if (gain := self.chosen.gain(item)) >= threshold:
            waiting = self._bins.setdefault(self._problem.grid.floor(gain), {})
            if item.id not in waiting:
                waiting[item.id] = item
                self._problem.cost.hold(item)

    def release(self) -> None:
        self.chosen.release()
        self._problem.cost.release(self.waiting)


class RobustStream(Algorithm):
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._shortlist = Shortlist(problem)
        self.sieves = Guesses(problem, partial(_CoreSet, problem))
        self._floor = 0.0

    def add(self, item: Item) -> None:
        problem, choices = self._problem, 0
        if leaver := self._shortlist.exchange(item):
            (item, alone), least = leaver, self._shortlist.least
            self.sieves.cover(self._lowest(max(least, self._floor)), least)
            for threshold, core in self.sieves:
                if core.chosen.room and alone >= threshold:
                    choices = max(choices, core.offer(item, threshold))
                    if problem.method.prune:
                        self._floor = max(self._floor, core.chosen.surviving_value)
        for _ in range(1 + choices):
            problem.cost.end_round()

    def _lowest(self, value: float) -> float:
        return value / (2 * self._problem.k * self._problem.grid.base)

    def answer(self) -> list[Item]:
        """Thresholds above the kept ones can be met only by the shortlist."""
        problem, sets = self._problem, dict(self.sieves)
        aside = problem.alive(self._shortlist.items)
        largest = problem.singleton(aside[0]) if aside else 0.0
        more = map(problem.grid.threshold, problem.grid.levels(self._lowest(largest), largest))
        best, steps = GrowingSet(problem), 0
        for threshold in sorted({*sets, *more}):
            filled, core = GrowingSet(problem), sets.get(threshold)
            for item in problem.alive(core.chosen.items.values() if core else ()):
                filled.add(item)
            waiting = aside + problem.alive(core.waiting if core else ())
            for item in waiting:
                filled.offer(item, threshold)
            filled.release()
            best, steps = max(best, filled, key=lambda bag: bag.value), max(steps, len(waiting))
        problem.cost.rounds += steps
        return list(best.items.values())
