"""The state as keys and values. Each value is MessagePack, and small enough for one record.

root                 the format's version, the options and the counts
board/<window>       thresholds and sets, which name their items by id
item/<window>/<id>   one item
edition/<window>     what the last published summary held
position/<partition> the next record to count
"""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

from msgspec import Struct, msgpack

from sievestream.core.board import Board, ItemSet
from sievestream.core.state import Edition, Position, Root, State
from sievestream.item import Item

Writes: TypeAlias = dict[str, bytes | None]
"""None deletes the key."""


class _Layout(Struct):
    sieves: dict[int, list[str]]
    answer: list[str]
    best_singleton: float
    lower_bound: float


class Archive:
    """Works out what to write, given what it has written before."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._items: dict[int, dict[str, Item]] = {}

    def load(self, stored: Mapping[str, bytes]) -> None:
        if not stored:
            return
        state = self._state
        state.root = msgpack.decode(stored["root"], type=Root)
        state.root.options = state.options.model_dump()
        for key, value in stored.items():
            kind, _, name = key.partition("/")
            if kind == "item":
                item = msgpack.decode(value, type=Item)
                state.board(int(name.partition("/")[0])).items[item.id] = item
            elif kind == "board":
                _lay_out(state.board(int(name)), msgpack.decode(value, type=_Layout))
            elif kind == "edition":
                state.editions[int(name)] = msgpack.decode(value, type=Edition)
            elif kind == "position":
                state.positions[name] = msgpack.decode(value, type=Position)
        for window, board in state.boards.items():
            board.trim()
            self._items[window] = dict(board.items)
        state.measure(state.boards)

    def writes(self, windows: Iterable[int] = (), partitions: Iterable[str] = ()) -> Writes:
        """The root, and whatever changed in these windows and partitions."""
        state = self._state
        writes: Writes = {}
        for window in windows:
            writes.update(self._window(window))
        for partition in partitions:
            writes[f"position/{partition}"] = msgpack.encode(state.positions[partition])
        writes["root"] = msgpack.encode(state.root)
        return writes

    def _window(self, window: int) -> Writes:
        board, edition = self._state.boards.get(window), self._state.editions.get(window)
        before, now = self._items.pop(window, {}), dict(board.items) if board else {}
        if board:
            self._items[window] = now
        writes: Writes = {f"item/{window}/{i}": None for i in before if i not in now}
        for item_id, item in now.items():
            if before.get(item_id) is not item:
                writes[f"item/{window}/{item_id}"] = msgpack.encode(item)
        writes[f"board/{window}"] = msgpack.encode(_layout(board)) if board else None
        writes[f"edition/{window}"] = msgpack.encode(edition) if edition else None
        return writes


def _layout(board: Board) -> _Layout:
    sieves = {level: list(sieve) for level, sieve in board.sieves.items()}
    return _Layout(sieves, list(board.answer), board.best_singleton, board.lower_bound)


def _lay_out(board: Board, layout: _Layout) -> None:
    board.sieves = {level: ItemSet(board, ids) for level, ids in layout.sieves.items()}
    board.answer = ItemSet(board, layout.answer)
    board.best_singleton, board.lower_bound = layout.best_singleton, layout.lower_bound
