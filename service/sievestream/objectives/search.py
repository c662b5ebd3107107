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


def best_few(
    objective: Objective, count: int, items: Sequence[Item], given: Sequence[Item] = ()
) -> list[Ranked]:
    """Greedy's first picks, as long as they add anything."""
    return list(takewhile(lambda pick: pick[1] > 0, islice(objective.greedy(items, given), count)))


def margin(swappable: Swappable[Any]) -> float:
    """What a swap must gain. It follows the median member, so one giant cannot freeze the rest."""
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
    chosen, everything, queries = list(members), [*members, *others], 0
    if len(chosen) < k:
        chosen += [item for item, _ in best_few(objective, k - len(chosen), others, members)]
        queries += len(others) * (len(chosen) - len(members))
    afresh = afresh and bool(members)
    swaps_left = min(_MOST_SWAPS_PER_SLOT * k, _SWAP_WORK // k)
    if len(chosen) < k or len(everything) == k or (swaps_left < _FEWEST_SWAPS and not afresh):
        return chosen, queries
    swappable, swaps_left = objective.swappable(chosen), max(swaps_left, _FEWEST_SWAPS)
    while swaps_left:
        taken = {item.id for item in chosen}
        outside = [item for item in everything if item.id not in taken]
        changes = swappable.swaps(objective.encode(outside))[0]
        queries += len(outside)
        # Few of those that are no use now will be after a swap, so they wait for the next sweep.
        if not (hopeful := list(compress(outside, changes > margin(swappable)))):
            break
        if afresh and min(len(hopeful), k) > swaps_left:
            ranked, afresh = best_few(objective, k, everything), False
            queries += len(everything) * len(ranked)
            if sum(gain for _, gain in ranked) > swappable.value + margin(swappable):
                better = [item for item, _ in ranked]
                taken = {item.id for item in better}
                outside = [item for item in everything if item.id not in taken]
                chosen, more = improve(objective, k, better, outside, afresh=False)
                return chosen, queries + more
        made = _swap_in(objective, swappable, chosen, hopeful, swaps_left)
        queries += (made + 1) * len(hopeful)
        swaps_left = swaps_left - made if made else 0
    return chosen, queries


def _swap_in(
    objective: Objective,
    swappable: Swappable[Any],
    chosen: list[Item],
    hopeful: list[Item],
    most: int,
) -> int:
    """The best swap each time, into `swappable` and `chosen`. Returns how many it made."""
    rows, used = objective.encode(hopeful), np.zeros(len(hopeful), bool)
    for made in range(most := min(most, len(hopeful))):
        changes, slots = swappable.swaps(rows)
        changes[used] = -np.inf
        best = int(changes.argmax())
        if not changes[best] > margin(swappable):
            return made
        used[best], chosen[slots[best]] = True, hopeful[best]
        swappable.replace(int(slots[best]), hopeful[best])
    return most
