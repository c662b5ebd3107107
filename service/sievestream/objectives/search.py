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
    search = _Search(objective, k, members, others, afresh=afresh)
    if search.afresh and (not members or _are_outweighed(objective, members, others)):
        search.choose_afresh(objective.select(members).value)
    search.fill()
    while search.sweep():
        pass
    return search.chosen, search.queries


def is_settled(objective: Objective, ranked: Sequence[Ranked]) -> bool:
    """Whether swaps are not worth their time after greedy. They help most among near-equals."""
    is_steep = objective.has_cheap_greedy and ranked[0][1] > _STEEP * ranked[-1][1]
    return is_steep or _SWAP_WORK // len(ranked) < _FEWEST_SWAPS


def _are_outweighed(objective: Objective, members: Sequence[Item], others: Sequence[Item]) -> bool:
    if not objective.has_cheap_greedy:
        return False
    heavier = objective.singletons(others) > objective.singletons(members).min()
    return int(np.count_nonzero(heavier)) > len(members) / 4 + 2


class _Search:
    def __init__(
        self,
        objective: Objective,
        k: int,
        members: Sequence[Item],
        others: Sequence[Item],
        *,
        afresh: bool,
    ) -> None:
        self.chosen, self.queries, self.afresh = list(members), 0, afresh
        self._objective, self._k, self._everything = objective, k, [*members, *others]
        self._swaps_left = max(min(_MOST_SWAPS_PER_SLOT * k, _SWAP_WORK // k), _FEWEST_SWAPS)
        self._swappable: Swappable[Any] | None = None

    def _outside(self) -> list[Item]:
        taken = {item.id for item in self.chosen}
        return [item for item in self._everything if item.id not in taken]

    def choose_afresh(self, value: float) -> bool:
        """True if greedy's choice is clearly worth more than `value`, and so is taken."""
        ranked, self.afresh = best_few(self._objective, self._k, self._everything), False
        self.queries += len(self._everything) * len(ranked)
        gains = [gain for _, gain in ranked]
        if not gains or sum(gains) <= value * (1 + _ROUNDING) + STEADINESS * gains[len(gains) // 2]:
            return False
        self.chosen, self._swappable = [item for item, _ in ranked], None
        if len(ranked) < self._k or is_settled(self._objective, ranked):
            self._swaps_left = 0
        return True

    def fill(self) -> None:
        if self._swaps_left and (room := self._k - len(self.chosen)):
            outside = self._outside()
            added = best_few(self._objective, room, outside, self.chosen)
            self.chosen += [item for item, _ in added]
            self.queries += len(outside) * len(added)

    def sweep(self) -> bool:
        """Score every swap, and make the good ones. False when there is no more to do."""
        if not (self._swaps_left and len(self.chosen) == self._k < len(self._everything)):
            return False
        objective, outside = self._objective, self._outside()
        swappable = self._swappable = self._swappable or objective.swappable(self.chosen)
        changes = swappable.swaps(objective.encode(outside))[0]
        self.queries += len(outside)
        # Few of those that are no use now will be after a swap, so they wait for the next sweep.
        hopeful = list(compress(outside, changes > margin(swappable)))
        are_many = min(len(hopeful), self._k) > self._swaps_left
        if self.afresh and are_many and self.choose_afresh(swappable.value):
            return True
        made = _swap_in(objective, swappable, self.chosen, hopeful, self._swaps_left)
        self.queries += (made + 1) * len(hopeful)
        self._swaps_left -= made
        return bool(made)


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
