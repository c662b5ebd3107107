"""The best set: one more set of k, never worse than the best sieve, that improves by swaps.

Sieves cannot swap, so they fill with whatever came first. The coordinator searches the items that
it has. Each worker runs the same search over its buffer, and offers only what would get in.
"""

import numpy as np

from sievestream.model.item import Item
from sievestream.objectives import search
from sievestream.objectives.interface import Floats, Indices, Mask, Rows
from sievestream.sieves.item_set import ItemSet
from sievestream.sieves.sieves import Sieves

_RESERVE_STEP = 1.5
"""A newcomer must beat the weakest runner-up by this factor to be worth sending."""


def improve(sieves: Sieves) -> int:
    """Choose the best set and the reserve among the sieves' items. Returns the queries made."""
    queries = _search(sieves)
    if sieves.raise_lower_bound():
        queries += _search(sieves)
        sieves.raise_lower_bound()
    others = sieves.scored(i for i in sieves.items if i not in sieves.best_set)
    gains = sieves.best_set.selection.gains(sieves.objective.encode(others))
    best = _largest(gains, 0.0, sieves.k)
    sieves.reserve = sorted(others[row].id for row in best)
    sieves.reserve_bar = _RESERVE_STEP * float(gains[best[-1]]) if len(best) == sieves.k else 0.0
    return queries + len(others)


def _search(sieves: Sieves) -> int:
    others = sieves.scored(i for i in sieves.items if i not in sieves.best_set)
    chosen, queries = search.improve(
        sieves.objective, sieves.k, sieves.scored(sieves.best_set), others
    )
    if (ids := [item.id for item in chosen]) != list(sieves.best_set):
        sieves.best_set = ItemSet(sieves, ids)
    return queries


def _largest(gains: Floats, bar: float, count: int) -> Indices:
    order = np.argsort(-gains, kind="stable")[:count]
    return order[gains[order] > bar]


def floor(sieves: Sieves) -> float:
    """An item that is worth no more than this alone can join neither best set nor reserve."""
    if len(sieves.best_set) < sieves.k:
        return 0.0
    swappable = sieves.best_set.swappable
    return min(sieves.reserve_bar, float(swappable.losses.min()) + search.margin(swappable))


def wants(sieves: Sieves, rows: Rows) -> Mask:
    gains = sieves.best_set.selection.gains(rows)
    if len(sieves.best_set) < sieves.k:
        return gains > 0
    swappable = sieves.best_set.swappable
    return (gains > sieves.reserve_bar) | (swappable.swaps(rows)[0] > search.margin(swappable))


def offers(sieves: Sieves, items: list[Item], quota: int) -> tuple[list[str], int]:
    """The ids of a worker's best few, and the queries made. `items` are aged and not held."""
    objective, members = sieves.objective, sieves.scored(sieves.best_set)
    chosen, queries = search.improve(objective, sieves.k, members, items)
    if entered := [item for item in chosen if item.id not in sieves.best_set]:
        best = _largest(objective.encode(entered).singletons, 0.0, quota)
        return [entered[row].id for row in best], queries
    # Runners-up wait until the best set has settled: those that it lets go may be better.
    gains = sieves.best_set.selection.gains(objective.encode(sieves.scored(sieves.reserve) + items))
    gains[: len(sieves.reserve)] *= _RESERVE_STEP
    best = _largest(gains, 0.0, sieves.k) - len(sieves.reserve)
    return [items[row].id for row in best[best >= 0][:quota]], queries + len(items)
