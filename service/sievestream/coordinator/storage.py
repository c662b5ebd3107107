"""The state as keys and values. Each value is MessagePack, and small enough for one record.

root                 the format's version, the options and the counts
board/<window>       thresholds and sets, which name their items by id
item/<window>/<id>   one item
newest/<window>      the newest event time
edition/<window>     what the last published summary held
final/<window>       a closed window's summary, in JSON, until it has been published
position/<partition> the next record to count
deleted/<page>       deleted ids, in order
"""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

from msgspec import MsgspecError, Struct, msgpack

from sievestream.coordinator.compatibility import damaged, open_root
from sievestream.coordinator.state import Position, Published, State
from sievestream.model import limits
from sievestream.model.item import Item
from sievestream.model.summary import Summary
from sievestream.protocol.singletons import TopSingletons
from sievestream.sieves.item_set import ItemSet
from sievestream.sieves.sieves import Sieves

Writes: TypeAlias = dict[str, bytes | None]
"""None deletes the key."""

KINDS = ("root", "board", "item", "newest", "edition", "final", "position", "deleted")
_PAGE = 256


class _Layout(Struct):
    sieves: dict[int, list[str]]
    champion: list[str]
    reserve: list[str]
    reserve_bar: float
    best_singleton: float
    lower_bound: float
    ledger: TopSingletons
    intact: bool
    scale: int


class Storage:
    """Works out what to write, given what it has written before."""

    def __init__(self, state: State) -> None:
        self.finals: dict[int, Summary] = {}
        """Those that were stored, but never published."""
        self._state = state
        self._items: dict[int, dict[str, Item]] = {}
        self._written: dict[str, bytes | None] = {}
        self._deletions = 0

    def load(self, stored: Mapping[str, bytes]) -> None:
        self._state.root = open_root(stored.get("root", b""), self._state.options)
        try:
            self._load(stored)
        except (ValueError, KeyError, MsgspecError) as error:
            raise damaged(f"{type(error).__name__}: {str(error)[:200]}") from None

    def _load(self, stored: Mapping[str, bytes]) -> None:
        state = self._state
        pages: dict[int, list[str]] = {}
        for key, value in stored.items():
            kind, _, name = key.partition("/")
            if kind == "item":
                item = msgpack.decode(value, type=Item)
                state.board(int(name.partition("/")[0])).items[item.id] = item
            elif kind == "board":
                _lay_out(state.board(int(name)), msgpack.decode(value, type=_Layout))
            elif kind == "newest":
                state.board(int(name)).newest = msgpack.decode(value, type=float)
            elif kind == "edition":
                state.published[int(name)] = msgpack.decode(value, type=Published)
            elif kind == "final":
                self.finals[int(name)] = Summary.model_validate_json(value)
            elif kind == "position":
                state.positions[name] = msgpack.decode(value, type=Position)
            elif kind == "deleted":
                pages[int(name)] = msgpack.decode(value, type=list[str])
        ids = [item_id for page in sorted(pages) for item_id in pages[page]]
        state.deleted_ids.add(ids[-limits.DELETED_IDS :])
        self._deletions = state.root.counts.deletions
        for window, board in state.boards.items():
            board.trim()
            self._items[window] = dict(board.items)
        state.measure(state.boards)

    def writes(self, windows: Iterable[int] = (), partitions: Iterable[str] = ()) -> Writes:
        """The root, and whatever changed in these windows and partitions."""
        state = self._state
        writes = self._pages()
        for window in windows:
            writes.update(self._window(window))
        for partition in partitions:
            writes[f"position/{partition}"] = msgpack.encode(state.positions[partition])
        writes["root"] = msgpack.encode(state.root)
        return writes

    def _window(self, window: int) -> Writes:
        board, published = self._state.boards.get(window), self._state.published.get(window)
        before, now = self._items.pop(window, {}), dict(board.items) if board else {}
        writes: Writes = {f"item/{window}/{i}": None for i in before if i not in now}
        for item_id, item in now.items():
            if before.get(item_id) is not item:
                writes[f"item/{window}/{item_id}"] = msgpack.encode(item)
        parts = {"board": board and _layout(board), "newest": board and board.newest}
        for kind, part in (parts | {"edition": published}).items():
            key, value = f"{kind}/{window}", None if part is None else msgpack.encode(part)
            if self._written.pop(key, b"") != value:
                writes[key] = value
            if board:
                self._written[key] = value
        if board:
            self._items[window] = now
        return writes

    def _pages(self) -> Writes:
        before, total = self._deletions, self._state.root.counts.deletions
        if total == before:
            return {}
        self._deletions = total
        expired = range(*(max(count - limits.DELETED_IDS, 0) // _PAGE for count in (before, total)))
        writes: Writes = {f"deleted/{page}": None for page in expired}
        ids = self._state.deleted_ids.last(total - before // _PAGE * _PAGE)
        pages: dict[int, list[str]] = {}
        for number, item_id in enumerate(ids, total - len(ids)):
            pages.setdefault(number // _PAGE, []).append(item_id)
        return writes | {f"deleted/{page}": msgpack.encode(ids) for page, ids in pages.items()}


def _layout(board: Sieves) -> _Layout:
    return _Layout(
        {level: list(sieve) for level, sieve in board.by_level.items()},
        list(board.best_set),
        board.reserve,
        board.reserve_bar,
        board.best_singleton,
        board.lower_bound,
        board.singletons,
        board.intact,
        board.decay.scale if board.decay else 0,
    )


def _lay_out(board: Sieves, layout: _Layout) -> None:
    board.by_level = {level: ItemSet(board, ids) for level, ids in layout.sieves.items()}
    board.best_set = ItemSet(board, layout.champion)
    board.reserve, board.reserve_bar = layout.reserve, layout.reserve_bar
    board.best_singleton, board.lower_bound = layout.best_singleton, layout.lower_bound
    board.singletons, board.intact = layout.ledger, layout.intact
    if board.decay:
        board.decay.scale = layout.scale
