"""A worker's frozen buffer for one board: it filters and samples as the coordinator asks."""

from random import Random

import numpy as np

from sievestream.core.board import Board
from sievestream.core.messages import Answer, Ask
from sievestream.item import Item
from sievestream.objectives.interface import Indices


class Pool:
    def __init__(self, window: int, board: Board, items: list[Item], random: Random) -> None:
        self.window = window
        self.queries = len(items)
        # Every threshold draws from this one order. Each sample is still uniform, and they
        # mostly pick the same items, which are sent once.
        random.shuffle(items)
        self._items = items
        self._rows = board.objective.encode(items)
        self._passing: dict[int, Indices] = {}
        self._drawn: dict[int, int] = {}
        self._sent: set[str] = set()

    def survey(self, board: Board) -> Answer:
        """Count what passes each threshold, those that this buffer's best item opens included."""
        best = float(self._rows.singletons.max())
        answer = Answer(self.window, best)
        for level in board.levels(max(best, board.best_singleton)):
            if len(board.sieves.get(level, ())) < board.k:
                worthy = np.flatnonzero(self._rows.singletons >= board.threshold(level))
                if count := self._filter(board, level, worthy, []):
                    answer.counts[level] = count
        return answer

    def answer(self, board: Board, ask: Ask, worker: str) -> Answer:
        answer = Answer(self.window)
        for level, refused in ask.filters.items():
            if level in self._passing:
                answer.counts[level] = self._filter(board, level, self._passing[level], refused)
        for level, count in ask.draws.get(worker, {}).items():
            start = self._drawn[level]
            self._drawn[level] += count
            sample = [self._items[row] for row in self._passing[level][start : start + count]]
            answer.drawn[level] = [item.id for item in sample]
            self._enclose(board, sample, answer)
        return answer

    def _filter(self, board: Board, level: int, rows: Indices, refused: list[str]) -> int:
        if len(rows) and (sieve := board.sieves.get(level)):
            self.queries += len(rows)
            rows = rows[sieve.selection.gains(self._rows)[rows] >= board.threshold(level)]
            ids = [self._items[row].id for row in rows.tolist()]
            rows = rows[np.array([i not in sieve and i not in refused for i in ids], bool)]
        self._passing[level], self._drawn[level] = rows, 0
        return len(rows)

    def _enclose(self, board: Board, items: list[Item], answer: Answer) -> None:
        for item in items:
            if item.id not in self._sent and item.id not in board.items:
                self._sent.add(item.id)
                answer.items.append(item)
