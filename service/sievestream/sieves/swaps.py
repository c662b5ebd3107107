"""The best set: one more set of k, never worse than the best sieve, that improves by swaps.

Sieves cannot swap, so they fill with whatever came first. The coordinator searches the items that
it has. Each worker runs the same search over its buffer, and offers only what would get in.
"""

from collections import Counter
from itertools import compress

import numpy as np

from sievestream.model.item import Item
from sievestream.objectives import search
from sievestream.objectives.interface import Floats, Indices, Mask, Rows
from sievestream.sieves.sieves import ItemSet, Sieves

_RESERVE_STEP = 1.5
"""A newcomer must beat the weakest runner-up by this factor to be worth sending."""
_UNREACHABLE = 1e300


def improve(sieves: Sieves) -> int:
    """Choose the best set and the reserve among the sieves' items. Returns the queries made."""
    queries = search_held(sieves, afresh=True)
    if sieves.raise_lower_bound():
        queries += search_held(sieves, afresh=False)
        sieves.raise_lower_bound()
    return queries + choose_reserve(sieves)


def choose_reserve(sieves: Sieves) -> int:
    others = sieves.scored(i for i in sieves.items if i not in sieves.best_set)
    size = sieves.reserve_size
    if 0 < size <= sieves.k and len(others) > 8 * size:
        others = _contenders(sieves, others, size)
    gains = sieves.best_set.selection.gains(sieves.objective.encode(others))
    gains = _spread(gains, others, sieves.k) if size > sieves.k else gains
    best = _largest(gains, 0.0, size)
    sieves.reserve = sorted(others[row].id for row in best)
    weakest = float(gains[best[-1]]) if len(best) else _UNREACHABLE
    sieves.reserve_bar = _RESERVE_STEP * weakest if len(best) == size else 0.0
    return len(others)


def _contenders(sieves: Sieves, items: list[Item], size: int) -> list[Item]:
    """The items worth scoring: each is worth as much alone as the `size`th best one gains."""
    singletons = sieves.objective.singletons(items)
    first = [items[row] for row in _largest(singletons, -1, 2 * size).tolist()]
    gains = sieves.best_set.selection.gains(sieves.objective.encode(first))
    return list(compress(items, (singletons >= (1 - 1e-9) * np.sort(gains)[-size]).tolist()))


def _spread(gains: Floats, items: list[Item], k: int) -> Floats:
    """After the k best, an item counts for less the more runners-up its source has above it.

    So a large reserve is still of use when one source is withdrawn.
    """
    scores, above = gains.copy(), Counter[str]()
    for place, row in enumerate(np.argsort(-gains, kind="stable").tolist()):
        if place >= k:
            scores[row] /= 1 + above[items[row].source] / k
        above[items[row].source] += 1
    return scores


def search_held(sieves: Sieves, *, afresh: bool) -> int:
    others = sieves.scored(i for i in sieves.items if i not in sieves.best_set)
    chosen, queries = search.improve(
        sieves.objective, sieves.k, sieves.scored(sieves.best_set), others, afresh=afresh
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
    both, size = sieves.scored(sieves.reserve) + items, sieves.reserve_size
    gains = sieves.best_set.selection.gains(objective.encode(both))
    gains[: len(sieves.reserve)] *= _RESERVE_STEP
    best = _largest(_spread(gains, both, sieves.k), 0.0, size) - len(sieves.reserve)
    most = quota + max(size - sieves.k, 0)
    return [items[row].id for row in best[best >= 0][:most]], queries + len(items)
