"""The best set: one more set of k, never worse than the best sieve, that improves by swaps.

Sieves cannot swap, so they fill with whatever came first. The coordinator searches the items that
it has. Each worker runs the same search over its buffer, and offers only what would get in.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import compress

import numpy as np

from sievestream.model.item import Item
from sievestream.objectives.interface import (
    Floats,
    Indices,
    Mask,
    Objective,
    Ranked,
    Rows,
    Swappable,
)
from sievestream.sieves.sieves import ItemSet, Sieves, best_few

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
    members = sieves.scored(sieves.best_set)
    chosen, queries = _search(sieves.objective, sieves.k, members, others, afresh=afresh)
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
    return min(sieves.reserve_bar, float(swappable.losses.min()) + margin(swappable))


def wants(sieves: Sieves, rows: Rows) -> Mask:
    gains = sieves.best_set.selection.gains(rows)
    if len(sieves.best_set) < sieves.k:
        return gains > 0
    swappable = sieves.best_set.swappable
    return (gains > sieves.reserve_bar) | (swappable.swaps(rows)[0] > margin(swappable))


def offers(sieves: Sieves, items: list[Item], quota: int) -> tuple[list[str], int]:
    """The ids of a worker's best few, and the queries made. `items` are aged and not held."""
    objective, members = sieves.objective, sieves.scored(sieves.best_set)
    chosen, queries = _search(objective, sieves.k, members, items)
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


# The search itself: greedily, then by swaps for as long as those are worth it.

STEADINESS = 0.005
_ROUNDING = 1e-7
_MOST_SWAPS_PER_SLOT = 4
_SWAP_WORK = 1600
"""A swap costs time in proportion to k. Beyond this much, choosing afresh is cheaper."""
_FEWEST_SWAPS = 2
_STEEP = 1.7


def margin(swappable: Swappable) -> float:
    """The least that a swap must gain: a share of the median member's worth.

    A share of the whole set's would let one very heavy member block every swap.
    """
    middle = len(swappable.losses) // 2
    typical = float(np.partition(swappable.losses, middle)[middle])
    return max(STEADINESS * typical, _ROUNDING * swappable.value)


def _search(
    objective: Objective,
    k: int,
    members: Sequence[Item],
    others: Sequence[Item],
    *,
    afresh: bool = True,
) -> tuple[list[Item], int]:
    """A set of at most k that is worth no less than `members`, and the oracle queries made.

    Without `afresh`, it takes greedy's own choice to have been tried already.
    """
    everything, chosen, queries = [*members, *others], list(members), 0
    swaps_left = max(min(_MOST_SWAPS_PER_SLOT * k, _SWAP_WORK // k), _FEWEST_SWAPS)

    def choose_afresh(value: float) -> bool:
        """True if greedy's choice is clearly worth more than `value`, and so is taken."""
        nonlocal afresh, chosen, queries, swaps_left
        ranked, afresh = best_few(objective, k, everything), False
        queries += len(everything) * len(ranked)
        gains = [gain for _, gain in ranked]
        if not gains or sum(gains) <= value * (1 + _ROUNDING) + STEADINESS * gains[len(gains) // 2]:
            return False
        chosen = [item for item, _ in ranked]
        if len(ranked) < k or is_settled(objective, ranked):
            swaps_left = 0
        return True

    if afresh and (not members or _are_outweighed(objective, members, others)):
        choose_afresh(objective.select(members).value)
    if swaps_left and len(chosen) < k:
        outside = _without(chosen, everything)
        added = best_few(objective, k - len(chosen), outside, chosen)
        chosen += [item for item, _ in added]
        queries += len(outside) * len(added)
    swappable = None
    while swaps_left and len(chosen) == k < len(everything):
        swappable, outside = swappable or objective.swappable(chosen), _without(chosen, everything)
        queries += len(outside)
        # Few of those that are no use now will be after a swap, so they wait for the next sweep.
        changes = swappable.swaps(objective.encode(outside))[0]
        hopeful = list(compress(outside, changes > margin(swappable)))
        if afresh and min(len(hopeful), k) > swaps_left and choose_afresh(swappable.value):
            swappable = None
            continue
        # Then make the best swap each time, for as long as one is worth it.
        rows, used = objective.encode(hopeful), list[int]()
        while len(used) < min(swaps_left, len(hopeful)):
            changes, slots = swappable.swaps(rows)
            changes[used] = -np.inf
            best = int(changes.argmax())
            if not changes[best] > margin(swappable):
                break
            used.append(best)
            chosen[slots[best]] = hopeful[best]
            swappable = objective.swapped(swappable, chosen, int(slots[best]))
        queries += (len(used) + 1) * len(hopeful)
        if not used:
            break
        swaps_left -= len(used)
    return chosen, queries


def _without(chosen: list[Item], items: list[Item]) -> list[Item]:
    taken = {item.id for item in chosen}
    return [item for item in items if item.id not in taken]


def is_settled(objective: Objective, ranked: Sequence[Ranked]) -> bool:
    """Whether swaps are not worth their time after greedy. They help most among near-equals."""
    is_steep = objective.has_cheap_greedy and ranked[0][1] > _STEEP * ranked[-1][1]
    return is_steep or _SWAP_WORK // len(ranked) < _FEWEST_SWAPS


def _are_outweighed(objective: Objective, members: Sequence[Item], others: Sequence[Item]) -> bool:
    if not objective.has_cheap_greedy:
        return False
    heavier = objective.singletons(others) > objective.singletons(members).min()
    return int(np.count_nonzero(heavier)) > len(members) / 4 + 2
