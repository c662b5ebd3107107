"""SALSA and P-Pass (Norouzi-Fard et al., 2018): thresholds that follow a schedule."""

from collections.abc import Iterable, Sequence

from sievestream.algorithms.sets import BestSoFar, GrowingSet, Guesses, Problem
from sievestream.model.item import Item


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
    """Four sets for each guess: a plain sieve, fixed, high-low and dense."""

    def factors(progress: float) -> tuple[float, ...]:
        return 0.5, 0.5 + 1 / 6, 0.55 if progress < 0.1 else 0.475, 10 if progress < 0.8 else 5

    stream = ((item, factors(number / len(items))) for number, item in enumerate(items))
    return _scheduled(problem, stream, min(factors(1)))


def p_pass(problem: Problem, items: list[Item]) -> list[Item]:
    """Each pass lowers the threshold of every guess."""
    passes = problem.method.passes
    shrink = passes / (passes + 1)
    stream = ((item, [shrink**number]) for number in range(1, passes + 1) for item in items)
    return _scheduled(problem, stream, shrink)
