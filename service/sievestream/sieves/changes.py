"""Keeping the workers' copies of a board equal to the coordinator's."""

from collections.abc import Iterable
from itertools import chain

from sievestream.model.item import Item
from sievestream.protocol.messages import Change, Marks
from sievestream.sieves.item_set import ItemSet
from sievestream.sieves.sieves import Board


def _marks(board: Board) -> Marks:
    return Marks(
        (min(board.sieves, default=0), max(board.sieves, default=-1) + 1),
        board.best_singleton,
        board.lower_bound,
        board.reserve_bar,
        board.ledger.rest,
        board.ageing.scale if board.ageing else 0,
    )


class Shadow:
    """What the workers have been told of a board, so that only the difference is sent."""

    def __init__(self, window: int, board: Board, *, known: bool) -> None:
        self._window = window
        self._board = board
        self._generation: int | None = None
        self._items: dict[str, Item] = {}
        self._sizes: dict[int, int] = {}
        self._champion: list[str] = []
        self._reserve: list[str] = []
        self._reweighings = board.reweighings
        self._marks: Marks | None = None
        if known:
            self._items = dict(board.items)
            self._remember()

    def change(self) -> Change | None:
        board = self._board
        if afresh := self._generation != board.generation:
            self._sizes = {}
        joined = {
            level: sieve.since(self._sizes.get(level, 0))
            for level, sieve in board.sieves.items()
            if len(sieve) > self._sizes.get(level, 0)
        }
        champion = None if list(board.champion) == self._champion else list(board.champion)
        reserve = None if board.reserve == self._reserve else board.reserve
        ids: Iterable[str] = dict.fromkeys(chain(champion or (), *joined.values(), reserve or ()))
        if self._reweighings != board.reweighings:
            ids = board.held()
        items = [board.items[i] for i in ids if self._items.get(i) is not board.items[i]]
        change = Change(self._window, afresh, items, _marks(board), joined, champion, reserve)
        if change == Change(self._window, False, [], self._marks or change.marks):
            self._reweighings = board.reweighings
            return None
        self._items.update((item.id, item) for item in change.items)
        self._remember()
        return change

    def _remember(self) -> None:
        board = self._board
        self._generation, self._marks = board.generation, _marks(board)
        self._reweighings = board.reweighings
        self._sizes = {level: len(sieve) for level, sieve in board.sieves.items()}
        self._champion, self._reserve = list(board.champion), list(board.reserve)


def apply(change: Change, board: Board) -> None:
    marks = change.marks
    if change.afresh:
        board.sieves = {}
        board.unscore()
    if board.ageing:
        board.ageing.scale = marks.scale
    for item in change.items:
        board.put(item)
    board.keep_levels(range(*marks.levels))
    for level, ids in change.joined.items():
        for item_id in ids:
            board.sieves[level].add(item_id)
    if change.champion is not None:
        board.champion = ItemSet(board, change.champion)
    if change.reserve is not None:
        board.reserve = list(change.reserve)
    board.best_singleton, board.lower_bound = marks.best_singleton, marks.lower_bound
    board.reserve_bar, board.ledger.rest = marks.reserve_bar, marks.unlisted
