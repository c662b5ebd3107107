"""Choosing among items at hand: greedily, then by swaps for as long as those are worth it."""

from collections.abc import Sequence
from itertools import compress, islice, takewhile
from typing import Any

import numpy as np

from sievestream.model.item import Item
from sievestream.objectives.interface import Objective, Ranked, Swappable

STEADINESS = 0.005
_ROUNDING = 1e-7
_MOST_SWAPS_PER_SLOT = 4
_SWAP_WORK = 1600
"""A swap costs time in proportion to k. Beyond this much, choosing afresh is cheaper."""
_FEWEST_SWAPS = 2
_STEEP = 1.7


def best_few(
    objective: Objective, count: int, items: Sequence[Item], given: Sequence[Item] = ()
) -> list[Ranked]:
    """Greedy's first picks, as long as they add anything."""
    return list(takewhile(lambda pick: pick[1] > 0, islice(objective.greedy(items, given), count)))


def margin(swappable: Swappable[Any]) -> float:
    """The least that a swap must gain: a share of the median member's worth.

    A share of the whole set's would let one very heavy member block every swap.
    """
    middle = len(swappable.losses) // 2
    typical = float(np.partition(swappable.losses, middle)[middle])
    return max(STEADINESS * typical, _ROUNDING * swappable.value)


def improve(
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
