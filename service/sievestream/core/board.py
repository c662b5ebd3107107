"""The sieves of one summary, and the items that they hold."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from sievestream.core.grid import Grid
from sievestream.item import Item
from sievestream.objectives.interface import Objective, Selection
from sievestream.options import Options


class ItemSet:
    """Ids in order of joining. It is scored only on demand: a worker never scores a full sieve."""

    def __init__(self, board: "Board", ids: Iterable[str] = ()) -> None:
        self._board = board
        self._ids = dict.fromkeys(ids)
        self._selection: Selection[Any] | None = None
        self._scored = 0

    def __len__(self) -> int:
        return len(self._ids)

    def __iter__(self) -> Iterator[str]:
        return iter(self._ids)

    def __contains__(self, item_id: str) -> bool:
        return item_id in self._ids

    def add(self, item_id: str) -> None:
        self._ids[item_id] = None

    def since(self, count: int) -> list[str]:
        return list(islice(self._ids, count, None))

    @property
    def selection(self) -> Selection[Any]:
        board = self._board
        if self._selection is None:
            self._selection = board.objective.select(board.scored(self))
        elif self._scored < len(self._ids):
            for item in board.scored(self.since(self._scored)):
                self._selection.add(item)
        self._scored = len(self._ids)
        return self._selection

    @property
    def value(self) -> float:
        return self.selection.value if self._ids else 0.0


class Board:
    """The coordinator changes it, and each worker keeps a copy."""

    def __init__(self, options: Options, objective: Objective) -> None:
        self.options = options
        self.objective = objective
        self.k = options.k
        self.grid = Grid(options.epsilon)
        self.items: dict[str, Item] = {}
        self.sieves: dict[int, ItemSet] = {}
        self.answer = ItemSet(self)
        """The best set so far. It outlives the threshold that found it."""
        self.best_singleton = 0.0
        """Δ."""
        self.lower_bound = 0.0
        """LB."""

    def scored(self, ids: Iterable[str]) -> list[Item]:
        return [self.items[item_id] for item_id in ids]

    def threshold(self, level: int) -> float:
        return self.grid.threshold(level)

    def levels(self, best_singleton: float) -> range:
        """From τ_min to Δ. A lower threshold guesses an optimum below a value already reached."""
        lowest = max(self.lower_bound, best_singleton) / (2 * self.k * self.grid.base)
        return self.grid.levels(lowest, best_singleton)

    def keep_levels(self, levels: Iterable[int]) -> None:
        old = self.sieves
        self.sieves = {level: old[level] if level in old else ItemSet(self) for level in levels}

    def retune(self) -> None:
        """Remember the best set, raise LB to it, and open and discard thresholds to match."""
        best = max(self.sieves.values(), key=lambda sieve: sieve.value, default=self.answer)
        if best.value > self.answer.value * (1 + 1e-9):
            self.answer = ItemSet(self, best)
        self.lower_bound = max(self.lower_bound, self.answer.value)
        self.keep_levels(self.levels(self.best_singleton))

    def open_sieves(self) -> Iterator[tuple[float, ItemSet]]:
        """Those with room, lowest threshold first."""
        for level, sieve in self.sieves.items():
            if len(sieve) < self.k:
                yield self.threshold(level), sieve

    def offer(self, item_id: str) -> None:
        """One step of Sieve-Streaming++, for an item that the coordinator has at hand."""
        [item] = self.scored([item_id])
        singleton = self.objective.select().gain(item)
        if singleton > self.best_singleton:
            self.best_singleton = singleton
            self.retune()
        for threshold, sieve in self.open_sieves():
            if threshold <= singleton and sieve.selection.gain(item) >= threshold:
                sieve.add(item_id)

    def held(self) -> dict[str, Item]:
        """The items that some set holds. During a batch, `items` has others too."""
        return {i: self.items[i] for i in dict.fromkeys(chain(self.answer, *self.sieves.values()))}

    def trim(self) -> None:
        self.items = self.held()

    @property
    def sieve_items(self) -> int:
        return sum(map(len, self.sieves.values()))
