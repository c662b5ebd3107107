"""Keeping the workers' copies of a board equal to the coordinator's."""

from sievestream.core.board import Board, ItemSet
from sievestream.core.messages import Change
from sievestream.item import Item


class Shadow:
    """What the workers have been told of a board, so that only the difference is sent."""

    def __init__(self, window: int, board: Board, *, known: bool) -> None:
        self._window = window
        self._board = board
        self._whole = True
        self._items: dict[str, Item] = {}
        self._sizes: dict[int, int] = {}
        self._answer: list[str] = []
        self._header: object = None
        if known:
            self.change()

    def change(self) -> Change | None:
        board = self._board
        joined = {
            level: sieve.since(self._sizes.get(level, 0))
            for level, sieve in board.sieves.items()
            if len(sieve) > self._sizes.get(level, 0)
        }
        answer = list(board.answer)
        items = [item for i, item in board.held().items() if self._items.get(i) is not item]
        levels = (min(board.sieves, default=0), max(board.sieves, default=-1) + 1)
        header = (levels, board.best_singleton, board.lower_bound)
        if not (joined or items or answer != self._answer or header != self._header):
            return None
        change = Change(
            self._window,
            self._whole,
            items,
            levels,
            joined,
            None if answer == self._answer else answer,
            board.best_singleton,
            board.lower_bound,
        )
        self._items.update((item.id, item) for item in items)
        self._sizes = {level: len(sieve) for level, sieve in board.sieves.items()}
        self._whole, self._answer, self._header = False, answer, header
        return change


def apply(change: Change, board: Board) -> None:
    board.items.update((item.id, item) for item in change.items)
    board.keep_levels(range(*change.levels))
    for level, ids in change.joined.items():
        for item_id in ids:
            board.sieves[level].add(item_id)
    if change.answer is not None:
        board.answer = ItemSet(board, change.answer)
    board.best_singleton, board.lower_bound = change.best_singleton, change.lower_bound
