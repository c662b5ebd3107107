"""Keeping the workers' copies of the sieves equal to the coordinator's."""

from collections.abc import Iterable
from itertools import chain

from sievestream.model.item import Item
from sievestream.protocol.keys import Key
from sievestream.protocol.messages import Change, Thresholds
from sievestream.sieves.item_set import ItemSet
from sievestream.sieves.sieves import Sieves


def _thresholds(sieves: Sieves) -> Thresholds:
    return Thresholds(
        (min(sieves.by_level, default=0), max(sieves.by_level, default=-1) + 1),
        sieves.best_singleton,
        sieves.lower_bound,
        sieves.reserve_bar,
        sieves.singletons.rest,
        sieves.decay.scale if sieves.decay else 0,
        sieves.bandwidth,
    )


class ChangeTracker:
    """What the workers have been told of the sieves, so that only the difference is sent."""

    def __init__(self, key: Key, sieves: Sieves, *, known: bool) -> None:
        self._key = key
        self._sieves = sieves
        self._generation: int | None = None
        self._items: dict[str, Item] = {}
        self._sizes: dict[int, int] = {}
        self._best_set: list[str] = []
        self._reserve: list[str] = []
        self._reweighings = sieves.reweighings
        self._thresholds: Thresholds | None = None
        if known:
            self._items = dict(sieves.items)
            self._remember()

    def change(self) -> Change | None:
        sieves = self._sieves
        if afresh := self._generation != sieves.generation:
            self._sizes = {}
        joined = {
            level: sieve.since(self._sizes.get(level, 0))
            for level, sieve in sieves.by_level.items()
            if len(sieve) > self._sizes.get(level, 0)
        }
        best_set = None if list(sieves.best_set) == self._best_set else list(sieves.best_set)
        reserve = None if sieves.reserve == self._reserve else sieves.reserve
        ids: Iterable[str] = dict.fromkeys(chain(best_set or (), *joined.values(), reserve or ()))
        if self._reweighings != sieves.reweighings:
            ids = sieves.held()
        items = [sieves.items[i] for i in ids if self._items.get(i) is not sieves.items[i]]
        change = Change(self._key, afresh, items, _thresholds(sieves), joined, best_set, reserve)
        if change == Change(self._key, False, [], self._thresholds or change.thresholds):
            self._reweighings = sieves.reweighings
            return None
        self._items.update((item.id, item) for item in change.items)
        self._remember()
        return change

    def _remember(self) -> None:
        sieves = self._sieves
        self._generation, self._thresholds = sieves.generation, _thresholds(sieves)
        self._reweighings = sieves.reweighings
        self._sizes = {level: len(sieve) for level, sieve in sieves.by_level.items()}
        self._best_set, self._reserve = list(sieves.best_set), list(sieves.reserve)


def apply_change(sieves: Sieves, change: Change) -> None:
    if not isinstance(thresholds := change.thresholds, Thresholds):
        raise TypeError("sieves have thresholds, not bars")
    if change.afresh:
        sieves.by_level = {}
        sieves.drop_caches()
    if sieves.decay:
        sieves.decay.scale = thresholds.scale
    if thresholds.bandwidth != sieves.bandwidth:
        sieves.fit(thresholds.bandwidth, for_good=True)
    for item in change.items:
        sieves.put(item)
    sieves.keep_levels(range(*thresholds.levels))
    for level, ids in change.joined.items():
        for item_id in ids:
            sieves.by_level[level].add(item_id)
    if change.best_set is not None:
        sieves.best_set = ItemSet(sieves, change.best_set)
    if change.reserve is not None:
        sieves.reserve = list(change.reserve)
    sieves.best_singleton, sieves.lower_bound = thresholds.best_singleton, thresholds.lower_bound
    sieves.reserve_bar, sieves.singletons.rest = thresholds.reserve_bar, thresholds.unlisted
