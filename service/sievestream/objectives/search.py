"""Choosing among items at hand: greedily, then by swaps for as long as those are worth it."""

from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any

import numpy as np

from sievestream.model.item import Item
from sievestream.objectives.interface import Objective, Swappable

_STEADINESS = 0.005
_ROUNDING = 1e-7
_MOST_SWAPS_PER_SLOT = 4


def greedy(
    objective: Objective, items: Sequence[Item], given: Sequence[Item] = ()
) -> Iterator[tuple[Item, float]]:
    """Each of `items` with its gain, the best next one first, on top of the `given` ones."""
    rows, selection = objective.encode(items), objective.select(given)
    taken = np.zeros(len(items), bool)
    for _ in items:
        gains = np.where(taken, -np.inf, selection.gains(rows))
        best = int(gains.argmax())
        yield items[best], float(gains[best])
        taken[best] = True
        selection.add(items[best])


def margin(swappable: Swappable[Any]) -> float:
    """What a swap must gain. It follows the median member, so one giant cannot freeze the rest."""
    middle = len(swappable.losses) // 2
    typical = float(np.partition(swappable.losses, middle)[middle])
    return max(_STEADINESS * typical, _ROUNDING * swappable.value)


def improve(
    objective: Objective, k: int, members: Sequence[Item], others: Sequence[Item]
) -> tuple[list[Item], int]:
    """A set of at most k that is worth no less than `members`, and the oracle queries made."""
    chosen, queries = list(members), 0
    if len(chosen) < k:
        for item, gain in greedy(objective, others, members):
            queries += len(others)
            if gain <= 0:
                break
            chosen.append(item)
            if len(chosen) == k:
                break
    if len(chosen) < k or len(members) + len(others) == k:
        return chosen, queries
    swappable, swaps_left = objective.swappable(chosen), _MOST_SWAPS_PER_SLOT * k
    while swaps_left:
        taken = {item.id for item in chosen}
        outside = [item for item in (*members, *others) if item.id not in taken]
        changes = swappable.swaps(objective.encode(outside))[0]
        queries += len(outside)
        # Few of those that are no use now will be after a swap, so they wait for the next sweep.
        if not (hopeful := list(compress(outside, changes > margin(swappable)))):
            break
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
