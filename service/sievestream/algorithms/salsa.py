"""SALSA (Norouzi-Fard et al., 2018): four schedules of thresholds for each guess v of the optimum.

Pruning: the optimum is at least LB, so the guess just below it is at least LB / (1 + ε).
"""

from sievestream.algorithms.sets import BestSoFar, GrowingSet, Guesses, Problem
from sievestream.model.item import Item

_LOWEST = 0.475


def _schedules(progress: float) -> tuple[float, ...]:
    """In units of v / k: a plain sieve, fixed, high-low and dense."""
    return 0.5, 0.5 + 1 / 6, 0.55 if progress < 0.1 else _LOWEST, 10 if progress < 0.8 else 5


class _Four:
    def __init__(self, problem: Problem) -> None:
        self.sets = [GrowingSet(problem) for _ in _schedules(0)]

    def release(self) -> None:
        for chosen in self.sets:
            chosen.release()


def salsa(problem: Problem, items: list[Item]) -> list[Item]:
    k, largest, best = problem.k, 0.0, BestSoFar(problem)
    guesses = Guesses(problem, lambda: _Four(problem))
    for number, item in enumerate(items):
        alone = problem.singleton(item)
        largest = max(largest, alone)
        guesses.cover(max(largest, best.floor) / problem.grid.base, k * largest / _LOWEST)
        factors = _schedules(number / len(items))
        for guess, four in guesses:
            if _LOWEST * guess / k > alone:
                break
            for factor, chosen in zip(factors, four.sets, strict=True):
                if chosen.offer(item, factor * guess / k, alone):
                    best.note(chosen.value, chosen.items)
        problem.cost.end_round()
    return list(best.items.values())
