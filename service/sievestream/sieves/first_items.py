"""A summary's first items. While the coordinator can hold them all, it needs no sieves.

It chooses among them greedily, and keeps the others in the reserve. Most windows and groups never
get further. Greedy's picks, down to a gain of τ, are what sieve τ would have taken had the items
come in that order. So when the sieves are needed, one run of greedy makes them all.
"""

from bisect import bisect_right
from itertools import accumulate

from sievestream.objectives import logdet
from sievestream.objectives.interface import Ranked
from sievestream.sieves import swaps
from sievestream.sieves.sieves import ItemSet, Sieves, best_few

ITEMS_PER_SLOT = 4
"""About as many as the sieves, the best set and the reserve come to hold."""


def capacity(sieves: Sieves) -> int:
    usual = max(ITEMS_PER_SLOT * sieves.k, sieves.k + sieves.reserve_size)
    return max(usual, logdet.ENOUGH) if sieves.is_unfitted else usual


def measure(sieves: Sieves, *, for_good: bool) -> None:
    if sieves.is_unfitted and sieves.items:
        sieves.fit(logdet.measured(sieves.items.values()), for_good=for_good)


def choose(sieves: Sieves) -> int:
    """Keep them all. Returns the queries made."""
    measure(sieves, for_good=False)
    queries = _choose(sieves)[1]
    sieves.reserve = [i for i in sieves.items if i not in sieves.best_set]
    return queries


def make_sieves(sieves: Sieves) -> int:
    """Returns the queries made."""
    measure(sieves, for_good=True)
    if sieves.options.plain:
        sieves.best_set, sieves.reserve = ItemSet(sieves), []
        return sieves.offer(sieves.items)
    ranked, queries = _choose(sieves)
    sieves.note_singletons(sieves.scored(sieves.items))
    sieves.raise_lower_bound()
    ids, falls = [item.id for item, _ in ranked], [-gain for _, gain in ranked]
    values = [0.0, *accumulate(gain for _, gain in ranked)]
    for level in sieves.by_level:
        size = bisect_right(falls, -sieves.grid.threshold(level))
        sieves.by_level[level] = ItemSet(sieves, ids[:size], values[size])
    sieves.raise_lower_bound()
    return queries + swaps.choose_reserve(sieves)


def _choose(sieves: Sieves) -> tuple[list[Ranked], int]:
    """A full best set stays, with swaps, unless greedy's is clearly better."""
    items, k = sieves.scored(sieves.items), sieves.k
    sieves.ranked = ranked = best_few(sieves.objective, k, items)
    value, queries = sum(gain for _, gain in ranked), len(items) * len(ranked)
    ids, before = [item.id for item, _ in ranked], sieves.best_set
    if len(before) == len(ranked) == k and before.value * (1 + swaps.STEADINESS) >= value:
        is_greedys = all(map(before.__contains__, ids))
    else:
        sieves.best_set, is_greedys = ItemSet(sieves, ids, value), True
    if len(ranked) == k and not (is_greedys and swaps.is_settled(sieves.objective, ranked)):
        queries += swaps.search_held(sieves, afresh=False)
    return ranked, queries


def upper_bound(sieves: Sieves) -> float:
    """To any first picks of greedy's, k more items add at most k times the next one's gain."""
    items, k = sieves.scored(sieves.items), sieves.k
    gains = [gain for _, gain in best_few(sieves.objective, k + 1, items)]
    steps = zip(accumulate(gains, initial=0.0), [*gains, 0.0][: k + 1], strict=False)
    alone = sum(sorted(sieves.objective.singletons(items).tolist())[-k:], 0.0)
    return min(alone, *(value + k * gain for value, gain in steps))
