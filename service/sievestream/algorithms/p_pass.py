"""P-Pass (Norouzi-Fard et al., 2018): each pass lowers the threshold of every guess v.

Pruning is as in SALSA. Guesses are opened during the first pass, so none is spent on finding Δ.
"""

from sievestream.algorithms.sets import BestSoFar, GrowingSet, Guesses, Problem
from sievestream.model.item import Item


def p_pass(problem: Problem, items: list[Item]) -> list[Item]:
    k, passes, largest, best = problem.k, problem.method.passes, 0.0, BestSoFar(problem)
    guesses, shrink = Guesses(problem, lambda: GrowingSet(problem)), passes / (passes + 1)
    for number in range(1, passes + 1):
        for item in items:
            alone = problem.singleton(item)
            largest = max(largest, alone)
            guesses.cover(max(largest, best.floor) / problem.grid.base, k * largest / shrink)
            for guess, chosen in guesses:
                if (threshold := shrink**number * guess / k) > alone:
                    break
                if chosen.offer(item, threshold):
                    best.note(chosen.value, chosen.items)
            problem.cost.end_round()
    return list(best.items.values())
