"""The sieves of one summary, and the items that they hold."""

from collections.abc import Iterable, Iterator, Set
from itertools import chain

import numpy as np

from sievestream.model.item import Item
from sievestream.model.options import Options
from sievestream.objectives.interface import Objective
from sievestream.protocol.singletons import Ledger
from sievestream.sieves.forward_decay import Ageing
from sievestream.sieves.item_set import ItemSet
from sievestream.sieves.thresholds import Grid


class Board:
    """The coordinator changes it, and each worker keeps a copy."""

    def __init__(self, options: Options, objective: Objective) -> None:
        self.options = options
        self.objective = objective
        self.k = options.k
        self.grid = Grid(options.epsilon)
        self.ageing: Ageing | None = None
        if options.half_life and objective.degree:
            self.ageing = Ageing(options.half_life, objective.degree, options.epsilon)
        self.items: dict[str, Item] = {}
        self.sieves: dict[int, ItemSet] = {}
        self.champion = ItemSet(self)
        """The best set so far. It outlives the threshold that found it."""
        self.reserve: list[str] = []
        """Runners-up, to refill the champion after deletions."""
        self.reserve_bar = 0.0
        """The gain over the champion that earns a place in the reserve."""
        self.ledger = Ledger()
        self.best_singleton = 0.0
        """Δ."""
        self.lower_bound = 0.0
        """LB."""
        self.newest: float | None = None
        self.intact = True
        """No sieve has lost an item, so each one with room has judged the whole stream."""
        self.generation = 0
        """Rises when the sieves change in any other way than by growing."""
        self.reweighings = 0

    def aged(self, items: list[Item]) -> list[Item]:
        """The items with the weights that the objective sees."""
        return self.ageing.items(items) if self.ageing else items

    def scored(self, ids: Iterable[str]) -> list[Item]:
        return self.aged([self.items[item_id] for item_id in ids])

    def put(self, item: Item) -> None:
        if item.id in self.items:
            self.reweighings += 1
            for holder in self._sets():
                if item.id in holder:
                    holder.unscore()
        self.items[item.id] = item

    def unscore(self) -> None:
        for holder in self._sets():
            holder.unscore()

    def _sets(self) -> list[ItemSet]:
        return [self.champion, *self.sieves.values()]

    def threshold(self, level: int) -> float:
        return self.grid.threshold(level)

    def levels(self, best_singleton: float) -> range:
        """From τ_min to Δ. A lower threshold guesses an optimum below a value already reached."""
        lowest = max(self.lower_bound, best_singleton) / (2 * self.k * self.grid.base)
        return self.grid.levels(lowest, best_singleton)

    def keep_levels(self, levels: Iterable[int]) -> None:
        old = self.sieves
        self.sieves = {level: old[level] if level in old else ItemSet(self) for level in levels}

    def retune(self) -> bool:
        """Raise LB to the best set and fit the thresholds to it. True if a sieve was the best."""
        best = max(self.sieves.values(), key=lambda sieve: sieve.value, default=self.champion)
        if overtaken := best.value > self.champion.value * (1 + 1e-9):
            self.champion = best.copy()
        self.lower_bound = max(self.lower_bound, self.champion.value)
        self.keep_levels(self.levels(self.best_singleton))
        return overtaken

    def open_sieves(self) -> Iterator[tuple[float, ItemSet]]:
        """Those with room, lowest threshold first."""
        for level, sieve in self.sieves.items():
            if len(sieve) < self.k:
                yield self.threshold(level), sieve

    def offer(self, ids: Iterable[str]) -> int:
        """Sieve-Streaming++ over items that the coordinator has. Returns the queries made."""
        if not (items := self.scored(ids)):
            return 0
        rows = self.objective.encode(items)
        singletons = rows.singletons
        self.ledger.enter(zip((i.id for i in items), singletons.tolist(), strict=True), self.k)
        self.best_singleton = max(self.best_singleton, float(singletons.max()))
        self.retune()
        order, queries = np.argsort(-singletons, kind="stable"), len(items)
        for threshold, sieve in self.open_sieves():
            hopeful = order[sieve.selection.gains(rows)[order] >= threshold]
            queries += int(np.count_nonzero(singletons >= threshold)) + len(hopeful)
            for item in (items[row] for row in hopeful.tolist()):
                if item.id not in sieve and sieve.selection.gain(item) >= threshold:
                    sieve.add(item.id)
                    if len(sieve) == self.k:
                        break
        return queries

    def withdraw(self, ids: Set[str]) -> bool:
        """True if a set held one. Then the sieves, Δ and LB are void: offer the rest again."""
        self.ledger.values = {i: v for i, v in self.ledger.values.items() if i not in ids}
        self.items = {i: item for i, item in self.items.items() if i not in ids}
        self.reserve = [item_id for item_id in self.reserve if item_id not in ids]
        if all(map(ids.isdisjoint, self._sets())):
            return False
        self.champion = ItemSet(self, (i for i in self.champion if i not in ids))
        self.sieves, self.best_singleton, self.lower_bound = {}, 0.0, 0.0
        self.intact = False
        self.generation += 1
        return True

    def advance(self, newest: float) -> bool:
        """Note an event time. True if values had to be rescaled to stay within a double."""
        self.newest = newest if self.newest is None else max(self.newest, newest)
        if not self.ageing or self.ageing.reaches(self.newest):
            return False
        steps = self.ageing.move_to(self.newest)
        factor = self.threshold(-max(steps, 0))
        self.best_singleton *= factor
        self.lower_bound *= factor
        self.reserve_bar *= factor
        self.ledger = self.ledger.scaled(factor)
        self.sieves = {level - steps: sieve for level, sieve in self.sieves.items()}
        self.keep_levels(self.levels(self.best_singleton))
        self.unscore()
        self.generation += 1
        return True

    def upper_bound(self) -> float:
        """Every item outside a sieve with room would add less than its threshold."""
        bounds = [sieve.value + self.k * threshold for threshold, sieve in self.open_sieves()]
        return min([self.ledger.bound(self.k), *(bounds if self.intact else ())])

    def held(self) -> dict[str, Item]:
        """The items that some set holds. During a batch, `items` has others too."""
        return {i: self.items[i] for i in dict.fromkeys(chain(*self._sets(), self.reserve))}

    def trim(self) -> None:
        self.items = self.held()

    @property
    def sieve_items(self) -> int:
        return sum(map(len, self.sieves.values()))
