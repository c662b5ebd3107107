"""Offline greedy, lazily (Minoux, 1978): a stale gain is an upper bound on the fresh one."""

import heapq

from sievestream.algorithms.sets import Problem
from sievestream.model.item import Item


def lazy_greedy(problem: Problem, items: list[Item]) -> list[Item]:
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
