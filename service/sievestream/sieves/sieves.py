"""The sieves of one summary, their thresholds, and the items that they hold."""

import math
from collections.abc import Iterable, Iterator, Sequence, Set
from functools import cache
from itertools import chain, islice, takewhile
from typing import TypeVar
from weakref import proxy

import numpy as np

from sievestream.model.item import Item
from sievestream.model.options import Options
from sievestream.objectives.interface import Floats, Objective, Ranked, Rows, Selection, Swappable
from sievestream.objectives.logdet import LogDet
from sievestream.protocol.messages import TopSingletons


class Grid:
    """The thresholds (1 + ε)^i, each named by its level i."""

    def __init__(self, epsilon: float) -> None:
        self.base = 1 + epsilon
        self._log = math.log(self.base)

    def threshold(self, level: int) -> float:
        return self.base**level

    def floor(self, value: float) -> int:
        """The highest level whose threshold is at most `value`. The logarithm only guesses it."""
        level = round(math.log(value) / self._log)
        return level if self.threshold(level) <= value else level - 1

    def levels(self, low: float, high: float) -> range:
        """Those with low ≤ threshold ≤ high. Values too small for a double have none."""
        if low < 1e-300 or high < low:
            return range(0)
        first = self.floor(low)
        return range(first + (self.threshold(first) < low), self.floor(high) + 1)


# Half-life by forward decay: each weight is multiplied by 2^((t − t₀) / half-life).
#
# That is one fixed submodular function, so the guarantee holds at every moment. To keep the numbers
# in range, t₀ moves now and then, in steps that divide every value by 1 + ε. The threshold grid is
# then the same as before, with its levels shifted.

_REACH = 128
"""In half-lives: how far the newest item may lie from t₀."""

TimeT = TypeVar("TimeT", float, Floats)


class ForwardDecay:
    def __init__(self, half_life: float, degree: float, epsilon: float) -> None:
        self.scale = 0
        """t₀, in steps from the Unix epoch."""
        self._half_life = half_life
        self._degree = degree
        self._step = half_life * math.log2(1 + epsilon) / degree

    @property
    def horizon(self) -> float:
        """Later items cannot be scored until t₀ moves."""
        return self.scale * self._step + _REACH * self._half_life

    def reaches(self, newest: float) -> bool:
        return 0 <= self.horizon - newest <= 2 * _REACH * self._half_life

    def move_to(self, newest: float) -> int:
        """Returns how many steps it moved."""
        before, self.scale = self.scale, round(newest / self._step)
        return self.scale - before

    def weights(self, weights: Floats, times: Floats) -> Floats:
        exponents = self._since_origin(times) / self._half_life
        return weights * np.exp2(np.clip(exponents, -2000, _REACH))

    def items(self, items: list[Item]) -> list[Item]:
        columns = np.array([(item.weight, item.time) for item in items], float).reshape(-1, 2).T
        return list(map(Item.weighing, items, self.weights(*columns).tolist()))

    def worth_at(self, time: float) -> float:
        """The factor that states a value as of this time."""
        return math.exp2(-self._degree * self._since_origin(time) / self._half_life)

    def _since_origin(self, time: TimeT) -> TimeT:
        """As one double, t₀ is off by 0.1 µs, and values from before a move would not match."""
        numerator, denominator = self._step.as_integer_ratio()
        seconds, rest = divmod(self.scale * numerator, denominator)
        return time - seconds - rest / denominator


def best_few(
    objective: Objective, count: int, items: Sequence[Item], given: Sequence[Item] = ()
) -> list[Ranked]:
    """Greedy's first picks, as long as they add anything."""
    return list(takewhile(lambda pick: pick[1] > 0, islice(objective.greedy(items, given), count)))


class ItemSet(dict[str, None]):
    """Ids in order of joining. It is scored only on demand: a worker never scores a full sieve."""

    __slots__ = ("_owner", "_scored", "_selection", "_swappable", "_value")

    def __init__(
        self, owner: "Sieves", ids: Iterable[str] = (), value: float | None = None
    ) -> None:
        super().__init__(dict.fromkeys(ids))
        # The owner holds its sets. In a cycle, a summary that has ended would stay in memory.
        self._owner: Sieves = proxy(owner)
        self._selection: Selection | None = None
        self._swappable: Swappable | None = None
        self._scored = 0
        self._value = value

    def add(self, item_id: str) -> None:
        self[item_id] = self._swappable = self._value = None

    def fill(self, items: list[Item], rows: Rows, threshold: float, size: int) -> int:
        """Add each that gains the threshold, in turn. Returns the single queries made.

        `rows` may be only the first of the items.
        """
        queries, start = 0, 0
        while True:
            hopeful = start + np.flatnonzero(self.selection.gains(rows)[start:] >= threshold)
            # After this many refusals, it costs less to score the rest again at once.
            patience = 8 + len(rows.singletons) // 100
            for row in hopeful.tolist():
                queries += 1
                if items[row].id not in self and self.selection.gain(items[row]) >= threshold:
                    self.add(items[row].id)
                    if len(self) == size:
                        return queries
                elif not (patience := patience - 1):
                    start = row + 1
                    break
            else:
                return queries

    def unscore(self) -> None:
        self._selection = self._swappable = self._value = None

    @property
    def selection(self) -> Selection:
        owner = self._owner
        if self._selection is None:
            self._selection = owner.objective.select(owner.scored(self))
        elif self._scored < len(self):
            for item in owner.scored(islice(self, self._scored, None)):
                self._selection.add(item)
        self._scored = len(self)
        return self._selection

    @property
    def swappable(self) -> Swappable:
        if self._swappable is None:
            self._swappable = self._owner.objective.swappable(self._owner.scored(self))
        return self._swappable

    @property
    def value(self) -> float:
        if self._value is None:
            self._value = self.selection.value if self else 0.0
        return self._value


_shared_grid = cache(Grid)
"""There can be tens of thousands of summaries, so each is kept small."""


class Sieves:
    """The coordinator changes it, and each worker keeps a copy."""

    def __init__(self, options: Options, objective: Objective, *, has_one_round: bool) -> None:
        self.options = options
        self.has_one_round = has_one_round
        """Workers hand over their whole buffers. That suits one process, where nothing travels."""
        self.objective = objective
        self.k = options.k
        self.grid = _shared_grid(options.epsilon)
        self.decay: ForwardDecay | None = None
        if options.half_life and objective.degree:
            self.decay = ForwardDecay(options.half_life, objective.degree, options.epsilon)
        self.items: dict[str, Item] = {}
        self.by_level: dict[int, ItemSet] = {}
        self.best_set = ItemSet(self)
        """The best set so far. It outlives the threshold that found it."""
        self.reserve: list[str] = []
        """Runners-up, to refill the best set after deletions."""
        self.reserve_bar = 0.0
        """The gain over the best set that earns a place in the reserve."""
        self.singletons = TopSingletons()
        self.best_singleton = 0.0
        """Δ."""
        self.lower_bound = 0.0
        """LB."""
        self.newest: float | None = None
        self.intact = True
        """No sieve has lost an item, so each one with room has judged the whole stream."""
        self.generation = 0
        """Rises when the sieves change in any other way than by growing."""
        self.edited: dict[str, None] = {}
        """Ids whose content has changed since the last summary."""
        self.floor: float | None = None
        """What the filter on arrival has worked out since the last batch."""
        self.reserve_size = self.k if options.reserve is None else options.reserve
        self.bandwidth = 0.0
        """With --bandwidth auto, what it has been fixed at."""
        self.ranked: Sequence[Ranked] = ()
        """The last set to be put in greedy order."""

    @property
    def is_unfitted(self) -> bool:
        options = self.options
        return options.objective == "logdet" and options.bandwidth == "auto" and not self.bandwidth

    @property
    def is_whole(self) -> bool:
        """It has let no item go, so it has no sieves yet. See `first_items.py`."""
        has_all = self.intact and not self.best_singleton
        return (has_all and not self.options.plain) or self.is_unfitted

    def fit(self, bandwidth: float, *, for_good: bool) -> None:
        self.objective = LogDet(self.options.alpha, bandwidth)
        self.bandwidth, self.ranked = bandwidth * for_good, ()
        self.drop_caches()

    def aged(self, items: list[Item]) -> list[Item]:
        """The items with the weights that the objective sees."""
        return self.decay.items(items) if self.decay else items

    def scored(self, ids: Iterable[str]) -> list[Item]:
        return self.aged([self.items[item_id] for item_id in ids])

    def put(self, item: Item) -> None:
        if item.id in self.items:
            for holder in self._sets():
                if item.id in holder:
                    holder.unscore()
        self.items[item.id] = item

    def drop_caches(self) -> None:
        for holder in self._sets():
            holder.unscore()

    def _sets(self) -> list[ItemSet]:
        return [self.best_set, *self.by_level.values()]

    def levels(self, best_singleton: float) -> range:
        """From τ_min to Δ. A lower threshold guesses an optimum below a value already reached."""
        lowest = max(self.lower_bound, best_singleton) / (2 * self.k * self.grid.base)
        return self.grid.levels(lowest, best_singleton)

    def keep_levels(self, levels: Iterable[int]) -> None:
        old = self.by_level
        self.by_level = {level: old[level] if level in old else ItemSet(self) for level in levels}

    def raise_lower_bound(self) -> bool:
        """Raises LB to the best value, and refits the thresholds. True if a sieve had it."""
        best = max(self.by_level.values(), key=lambda sieve: sieve.value, default=self.best_set)
        if overtaken := best.value > self.best_set.value * (1 + 1e-9):
            self.best_set = ItemSet(self, best, best.value)
        self.lower_bound = max(self.lower_bound, self.best_set.value)
        self.keep_levels(self.levels(self.best_singleton))
        return overtaken

    def open_sieves(self) -> Iterator[tuple[float, ItemSet]]:
        """The sieves with fewer than k items, each with its threshold, lowest first."""
        for level, sieve in self.by_level.items():
            if len(sieve) < self.k:
                yield self.grid.threshold(level), sieve

    def note_singletons(self, items: list[Item]) -> Floats:
        """Raise Δ, and enter them for the upper bound. `items` are aged."""
        singletons = self.objective.singletons(items)
        best = np.argsort(-singletons, kind="stable")[: 2 * self.k + 1].tolist()
        entries = zip((items[row].id for row in best), singletons[best].tolist(), strict=True)
        self.singletons.enter(entries, self.k)
        self.best_singleton = max(self.best_singleton, float(singletons.max(initial=0)))
        return singletons

    def offer(self, ids: Iterable[str]) -> int:
        """Sieve-Streaming++ over items that the coordinator has. Returns the queries made."""
        if not (items := self.scored(ids)):
            return 0
        singletons = self.note_singletons(items)
        self.raise_lower_bound()
        items = [items[row] for row in np.argsort(-singletons, kind="stable").tolist()]
        rows: Rows | None = None
        queries = len(items)
        for threshold, sieve in self.open_sieves():
            if not (worthy := int(np.count_nonzero(singletons >= threshold))):
                break
            if rows is None or 2 * worthy < len(rows.singletons):
                rows = self.objective.encode(items[:worthy])
            queries += worthy + sieve.fill(items, rows, threshold, self.k)
        return queries

    def withdraw(self, ids: Set[str]) -> bool:
        """True if a set held one. Then the sieves, Δ and LB are void: offer the rest again."""
        self.singletons.values = {i: v for i, v in self.singletons.values.items() if i not in ids}
        self.items = {i: item for i, item in self.items.items() if i not in ids}
        self.reserve = [item_id for item_id in self.reserve if item_id not in ids]
        if all(map(ids.isdisjoint, self._sets())):
            return False
        self.best_set = ItemSet(self, (i for i in self.best_set if i not in ids))
        if self.is_whole:
            return False
        self.by_level, self.best_singleton, self.lower_bound = {}, 0.0, 0.0
        self.intact = False
        self.generation += 1
        return True

    def edit(self, item: Item) -> bool:
        """New words can be worth less, so the old item is withdrawn. True if that voids sieves."""
        known = self.items[item.id]
        is_reworded = (item.keywords, item.packed) != (known.keywords, known.packed)
        voids = (is_reworded or self.objective.content == "any") and self.withdraw({item.id})
        self.put(item)
        self.edited[item.id] = None
        return voids

    def advance(self, newest: float) -> bool:
        """Note an event time. True if values had to be rescaled to stay within a double."""
        self.newest = newest if self.newest is None else max(self.newest, newest)
        if not self.decay or self.decay.reaches(self.newest):
            return False
        steps = self.decay.move_to(self.newest)
        factor = self.grid.threshold(-max(steps, 0))
        self.best_singleton *= factor
        self.lower_bound *= factor
        self.reserve_bar *= factor
        self.singletons = self.singletons.scaled(factor)
        self.by_level = {level - steps: sieve for level, sieve in self.by_level.items()}
        self.keep_levels(self.levels(self.best_singleton))
        self.drop_caches()
        self.generation += 1
        return True

    def upper_bound(self) -> float:
        """Every item outside a sieve with room would add less than its threshold."""
        bounds = [sieve.value + self.k * threshold for threshold, sieve in self.open_sieves()]
        return min([self.singletons.bound(self.k), *(bounds if self.intact else ())])

    def held(self) -> dict[str, Item]:
        """The items that some set holds. During a batch, `items` has others too."""
        return {i: self.items[i] for i in dict.fromkeys(chain(*self._sets(), self.reserve))}

    def trim(self) -> None:
        self.items, self.floor = self.held(), None
