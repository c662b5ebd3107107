"""Local search: fill a set greedily, then swap members for as long as that is worth it."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from sievestream.model.item import Item
from sievestream.objectives.greedy import greedy
from sievestream.objectives.interface import Lineup, Objective

_STEADINESS = 0.005
_ROUNDING = 1e-7
_MOST_SWAPS_PER_SLOT = 4


def margin(lineup: Lineup[Any]) -> float:
    """What a swap must gain. It follows the median member, so one giant cannot freeze the rest."""
    middle = len(lineup.losses) // 2
    typical = float(np.partition(lineup.losses, middle)[middle])
    return max(_STEADINESS * typical, _ROUNDING * lineup.value)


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
    lineup, swaps_left = objective.line_up(chosen), _MOST_SWAPS_PER_SLOT * k
    while swaps_left:
        taken = {item.id for item in chosen}
        outside = [item for item in (*members, *others) if item.id not in taken]
        changes = lineup.swaps(objective.encode(outside))[0]
        queries += len(outside)
        # Few of those that are no use now will be after a swap, so they wait for the next sweep.
        if not (hopeful := list(compress(outside, changes > margin(lineup)))):
            break
        made = _swap_in(objective, lineup, chosen, hopeful, swaps_left)
        queries += (made + 1) * len(hopeful)
        swaps_left = swaps_left - made if made else 0
    return chosen, queries


def _swap_in(
    objective: Objective, lineup: Lineup[Any], chosen: list[Item], hopeful: list[Item], most: int
) -> int:
    """The best swap each time, into `lineup` and `chosen`. Returns how many it made."""
    rows, used = objective.encode(hopeful), np.zeros(len(hopeful), bool)
    for made in range(most := min(most, len(hopeful))):
        changes, slots = lineup.swaps(rows)
        changes[used] = -np.inf
        best = int(changes.argmax())
        if not changes[best] > margin(lineup):
            return made
        used[best], chosen[slots[best]] = True, hopeful[best]
        lineup.replace(int(slots[best]), hopeful[best])
    return most
