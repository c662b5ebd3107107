"""The sieves as the workers filter by them, and as the coordinator keeps and stores them."""

from collections.abc import Mapping, Sequence, Set
from itertools import compress, count

import numpy as np
from msgspec import Struct, msgpack

from sievestream.model import limits
from sievestream.model.chunk import Chunk
from sievestream.model.item import Item
from sievestream.model.options import Options
from sievestream.model.summary import Pick, pick
from sievestream.objectives import logdet
from sievestream.objectives.interface import Floats, Indices, Mask, Needs, Objective, Rows
from sievestream.protocol.keys import Key, places_by_key
from sievestream.protocol.messages import Answer, TopSingletons
from sievestream.protocol.selector import Filtered, Participant, SummaryState
from sievestream.sieves import first_items, swaps
from sievestream.sieves.frozen_buffer import FrozenBuffer
from sievestream.sieves.rounds import Rounds, apply_change
from sievestream.sieves.sieves import ItemSet, Sieves

_FEWEST_SCORED = 32
"""Among many summaries, fewer items than this cost less to keep than to score on their own."""


def filter_on_arrival(
    chunk: Chunk, rows: Indices, summaries: Sequence[Sieves], which: Indices
) -> Filtered:
    """First by bounds, for all summaries at once. Then by gains, for each that has enough left.

    Sieves only grow, and new thresholds appear only above Δ. So an item that is worth no more than
    Δ and fails every open sieve of a stored state would fail every later one too. It is dropped
    unless the best set or the reserve could use it.
    """
    objective = summaries[0].objective
    floors = np.array([_floor(sieves) for sieves in summaries])[which]
    weights, unscored = chunk.weights[rows], floors < 0
    if summaries[0].decay:
        times = chunk.times[rows]
        for sieves, at in zip(summaries, places_by_key(which, len(summaries)), strict=True):
            assert sieves.decay
            unscored[at] |= times[at] > sieves.decay.horizon
            weights[at] = sieves.decay.weights(weights[at], times[at])
    floors[unscored] = -1
    hopeful = np.flatnonzero(objective.ceilings(weights, chunk.sizes[rows]) >= floors)
    points = chunk.points if isinstance(objective, logdet.LogDet) else None
    items: list[Item] = []
    if points is None:
        items = list(map(chunk.item, rows[hopeful].tolist()))
        # Twice more with closer bounds: before their words are found, and before they are scored.
        for _ in range(0 if unscored.all() else 2):
            sizes = np.array(list(map(objective.size, items)), float)
            still = objective.ceilings(weights[hopeful], sizes) >= floors[hopeful]
            items = [objective.prepare(item) for item in compress(items, still.tolist())]
            hopeful = hopeful[still]
    keep, notable, queries = np.ones(len(hopeful), bool), {}, 0
    fewest = _FEWEST_SCORED if len(summaries) > limits.FEW_SUMMARIES else 1
    for number, at in enumerate(places_by_key(which[hopeful], len(summaries))):
        if len(at) < fewest or _floor(sieves := summaries[number]) < 0:
            continue
        own = rows[hopeful[at]]
        if points is not None and isinstance(sieves.objective, logdet.LogDet):
            encoded: Rows = logdet.VectorRows(sieves.objective, points[own])
        else:
            encoded = sieves.objective.encode(sieves.aged([items[n] for n in at.tolist()]))
        keep[at], asked = _judge(sieves, encoded, unscored[hopeful[at]])
        queries += asked
        if len(high := np.flatnonzero(~keep[at] & (encoded.singletons > sieves.singletons.rest))):
            ids = map(chunk.ids.__getitem__, own[high].tolist())
            notable[number] = list(zip(ids, encoded.singletons[high].tolist(), strict=True))
    kept = (
        compress(items, keep.tolist()) if items else map(chunk.item, rows[hopeful[keep]].tolist())
    )
    pairs = zip(hopeful[keep].tolist(), map(objective.prepare, kept), strict=True)
    return Filtered(list(pairs), notable, queries)


def _floor(sieves: Sieves) -> float:
    """An item that is worth less than this alone is of no use. Below 0 if all are kept."""
    if sieves.floor is None:
        sieves.floor = -1.0
        if sieves.items and not (sieves.options.plain or sieves.is_whole):
            lowest = next(sieves.open_sieves(), (np.inf, None))[0]
            bars = sieves.best_singleton, sieves.singletons.rest, swaps.floor(sieves), lowest
            sieves.floor = min(bars)
    return sieves.floor


def _judge(sieves: Sieves, rows: Rows, keep: Mask) -> tuple[Mask, int]:
    keep |= rows.singletons > sieves.best_singleton
    queries = len(keep)
    if contenders := int(np.count_nonzero(~keep & (rows.singletons > swaps.floor(sieves)))):
        keep |= swaps.wants(sieves, rows)
        queries += contenders
    for threshold, sieve in sieves.open_sieves():
        undecided = int(np.count_nonzero(~keep & (rows.singletons >= threshold)))
        if not undecided:
            break
        keep |= sieve.selection.gains(rows) >= threshold
        queries += undecided
    return keep, queries


class WorkerSieves(Sieves):
    apply = apply_change

    def freeze(self, items: list[Item], participant: Participant) -> FrozenBuffer | None:
        """Rounds save traffic. They are not worth their time for a few items of many summaries."""
        is_few = len(items) * participant.workers <= first_items.capacity(self)
        is_busy = participant.summaries > limits.FEW_SUMMARIES and not self.options.plain
        # After a full buffer there is more to come, and the sieves will be needed to filter it.
        is_small = self.is_whole and len(items) < self.options.flush_size
        if self.has_one_round or self.is_unfitted or (is_few and (is_small or is_busy)):
            return None
        return FrozenBuffer(self, items, participant)


class _StoredSieves(
    Struct, omit_defaults=True, rename={"best_set": "champion", "singletons": "ledger"}
):
    """A set names an item by its place among the sorted ids. Formats 1 and 2 have the id itself."""

    sieves: dict[int, list[int | str]]
    best_set: list[int | str]
    reserve: list[int | str]
    reserve_bar: float
    best_singleton: float
    lower_bound: float
    singletons: TopSingletons
    intact: bool
    scale: int
    bandwidth: float = 0.0


class CoordinatorSieves(Sieves, SummaryState):
    def begin(self, key: Key, *, known: bool) -> Rounds:
        return Rounds(key, self, known=known)

    def merge(self, other: Sieves, items: Mapping[str, Item], deleted: Set[str]) -> None:
        """It takes the other's items as it would a batch, and is then worth as much as either.

        Of m parts, one holds a 1/m share of the optimum, so the guarantee is divided by m.
        """
        answer = Answer.of_all(other.newest, items.values())
        Rounds(0, self, known=False).take_in({"": answer}, deleted)
        if not other.is_whole:
            if self.is_whole:
                first_items.make_sieves(self)
            # Its sieves have not judged what the other let go, so they no longer bound the optimum.
            self.intact = False
            self._add_singletons(other)
        offered = [items[i].id for i in other.best_set if i in items]
        theirs = ItemSet(self, (i for i in offered if i in self.items))
        if not self.is_whole and theirs.value > self.best_set.value:
            self.best_set = theirs
            self.raise_lower_bound()
            if not self.options.plain:
                swaps.improve(self)
        self.trim()

    def _add_singletons(self, other: Sieves) -> None:
        """Those of the items that `other` dropped, under ids that cannot clash."""
        steps = other.decay.scale - self.decay.scale if other.decay and self.decay else 0
        theirs = other.singletons.scaled(self.grid.threshold(steps))
        values = [value for i, value in theirs.values.items() if i not in other.items]
        names = (name for n in count() if (name := f"\0{n}") not in self.singletons.values)
        self.singletons.enter(list(zip(names, values, strict=False)), self.k, theirs.rest)

    def mentions(self, ids: Set[str]) -> bool:
        return not (ids.isdisjoint(self.items) and ids.isdisjoint(self.singletons.values))

    def layout(self) -> bytes:
        place = {item_id: number for number, item_id in enumerate(sorted(self.items))}
        layout = _StoredSieves(
            {level: [place[i] for i in sieve] for level, sieve in self.by_level.items()},
            [place[i] for i in self.best_set],
            [place[i] for i in self.reserve],
            *(self.reserve_bar, self.best_singleton, self.lower_bound),
            self.singletons,
            self.intact,
            self.decay.scale if self.decay else 0,
            self.bandwidth,
        )
        return msgpack.encode(layout)

    def restore(self, layout: bytes) -> None:
        stored = msgpack.decode(layout, type=_StoredSieves)
        by_place = dict(enumerate(sorted(self.items)))

        def ids(names: list[int | str]) -> list[str]:
            return [by_place[name] if isinstance(name, int) else name for name in names]

        self.by_level = {level: ItemSet(self, ids(names)) for level, names in stored.sieves.items()}
        self.best_set = ItemSet(self, ids(stored.best_set))
        self.reserve, self.reserve_bar = ids(stored.reserve), stored.reserve_bar
        self.best_singleton, self.lower_bound = stored.best_singleton, stored.lower_bound
        self.singletons, self.intact = stored.singletons, stored.intact
        if self.decay:
            self.decay.scale = stored.scale
        self.trim()
        if stored.bandwidth:
            self.fit(stored.bandwidth, for_good=True)
        first_items.measure(self, for_good=False)

    def take_change(self) -> bool:
        shown, self.edited = not self.best_set.keys().isdisjoint(self.edited), {}
        return shown

    def chosen(self) -> dict[str, float]:
        return {item_id: self.items[item_id].weight for item_id in self.best_set}

    def picks(self) -> tuple[list[Pick], float]:
        chosen = self.scored(self.best_set)
        if {item.id: item for item, _ in self.ranked} != {item.id: item for item in chosen}:
            self.ranked = list(self.objective.greedy(chosen))
        worth = self.decay.worth_at(self.newest) if self.decay and self.newest is not None else 1.0
        picks = [pick(self.items[item.id], worth * gain) for item, gain in self.ranked]
        if not self.is_whole:
            return picks, worth * self.upper_bound()
        # If every item is a pick, the bound is the summary's own value.
        return picks, worth * first_items.upper_bound(self) if self.reserve else 0.0

    def is_short(self) -> bool:
        return not self.intact and len(self.best_set) < self.k and self.singletons.rest > 0

    def objection(self) -> str | None:
        return logdet.objection(self.items.values(), self.options)

    def sieve_sizes(self) -> list[int]:
        return list(map(len, self.by_level.values()))


class SieveSelector:
    def __init__(
        self, options: Options, objective: Objective, *, has_one_round: bool = False
    ) -> None:
        self.options, self._objective, self._has_one_round = options, objective, has_one_round
        self.needs: Needs = objective

    def priorities(self, chunk: Chunk) -> Floats | None:
        if self.options.plain or self._objective.degree is None:
            return None
        if half_life := self.options.half_life:
            ages = (chunk.times.max() - chunk.times) / half_life
            return np.asarray(chunk.weights * np.exp2(-ages))
        return chunk.weights

    def prepare(self, item: Item) -> Item:
        return self._objective.prepare(item)

    filter = staticmethod(filter_on_arrival)

    def replica(self, key: Key) -> WorkerSieves:
        return WorkerSieves(self.options, self._objective, has_one_round=self._has_one_round)

    def state(self, key: Key) -> CoordinatorSieves:
        return CoordinatorSieves(self.options, self._objective, has_one_round=self._has_one_round)
