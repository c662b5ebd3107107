"""A worker's frozen buffer for one board: it filters and samples as the coordinator asks."""

from collections.abc import Set
from random import Random

import numpy as np

from sievestream.model.item import Item
from sievestream.objectives.interface import Indices
from sievestream.protocol.messages import Answer, Ask
from sievestream.protocol.singletons import Ledger
from sievestream.sieves import swaps
from sievestream.sieves.item_set import ItemSet
from sievestream.sieves.sieves import Board


class Pool:
    def __init__(self, board: Board, items: list[Item], quota: int, random: Random) -> None:
        self.queries = 0
        # Every threshold draws from this one order. Each sample is still uniform, and they
        # mostly pick the same items, which are sent once.
        random.shuffle(items)
        self._items = {item.id: item for item in items}
        self._quota = quota
        self._scored: list[Item] = []
        self._rows = board.objective.encode([])
        self._passing: dict[int, Indices] = {}
        self._drawn: dict[int, int] = {}
        self._sent: set[str] = set()
        self._challenged: ItemSet | None = None

    def survey(self, board: Board, deleted: Set[str], answer: Answer) -> None:
        """Count what passes each threshold, those that this buffer's best item opens included."""
        self._items = {i: item for i, item in self._items.items() if i not in deleted}
        self._scored = board.aged(list(self._items.values()))
        self._rows = board.objective.encode(self._scored)
        self._challenged = None
        self.queries += len(self._items)
        singletons = self._rows.singletons
        answer.best_singleton = float(singletons.max(initial=0))
        answer.ledger = answer.ledger or Ledger()
        entries = zip(self._items, singletons.tolist(), strict=True)
        answer.ledger.enter(entries, board.k, board.ledger.rest)
        for level in board.levels(max(answer.best_singleton, board.best_singleton)):
            if len(board.sieves.get(level, ())) < board.k:
                worthy = np.flatnonzero(singletons >= board.threshold(level))
                if count := self._filter(board, level, worthy, []):
                    answer.counts[level] = count
        self._volunteer(board, answer)

    def answer(self, board: Board, ask: Ask, worker: str, answer: Answer) -> None:
        for level, refused in ask.filters.items():
            if level in self._passing:
                answer.counts[level] = self._filter(board, level, self._passing[level], refused)
        for level, count in ask.draws.get(worker, {}).items():
            start = self._drawn[level]
            self._drawn[level] += count
            sample = [self._scored[row].id for row in self._passing[level][start : start + count]]
            answer.drawn[level] = sample
            self._enclose([i for i in sample if i not in board.items], answer)
        self._volunteer(board, answer)

    def _volunteer(self, board: Board, answer: Answer) -> None:
        """Heavier copies of held ids, and whatever would improve the champion."""
        held, items = board.items, self._items
        self._enclose(
            [i for i in filter(held.__contains__, items) if items[i].weight > held[i].weight],
            answer,
        )
        if not board.options.plain and board.champion is not self._challenged:
            self._challenged = board.champion
            unsent = [i for i in self._scored if i.id not in held and i.id not in self._sent]
            if unsent:
                offers, queries = swaps.offers(board, unsent, self._quota)
                self.queries += queries
                self._enclose(offers, answer)

    def _filter(self, board: Board, level: int, rows: Indices, refused: list[str]) -> int:
        if len(rows) and (sieve := board.sieves.get(level)):
            self.queries += len(rows)
            rows = rows[sieve.selection.gains(self._rows)[rows] >= board.threshold(level)]
            ids = [self._scored[row].id for row in rows.tolist()]
            rows = rows[np.array([i not in sieve and i not in refused for i in ids], bool)]
        self._passing[level], self._drawn[level] = rows, 0
        return len(rows)

    def _enclose(self, ids: list[str], answer: Answer) -> None:
        for item_id in ids:
            if item_id not in self._sent:
                self._sent.add(item_id)
                answer.items.append(self._items[item_id])
