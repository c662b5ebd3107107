"""Local search: fill a set greedily, then swap members for as long as that is worth it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sievestream.item import Item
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
    items = [*members, *others]
    if len(chosen) < k or len(items) == k:
        return chosen, queries
    rows, lineup = objective.encode(items), objective.line_up(chosen)
    row_of = {item.id: row for row, item in enumerate(items)}
    taken = np.array([row_of[item.id] for item in chosen])
    for _ in range(_MOST_SWAPS_PER_SLOT * k):
        changes, slots = lineup.swaps(rows)
        queries += len(items) - k
        changes[taken] = -np.inf
        best = int(changes.argmax())
        if not changes[best] > margin(lineup):
            break
        taken[slots[best]] = best
        lineup.replace(int(slots[best]), items[best])
    return [items[row] for row in taken], queries
