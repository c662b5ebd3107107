"""Containers that move to a temporary file as they grow, so that memory stays flat."""

import pickle
from collections.abc import Iterable, Iterator
from tempfile import TemporaryFile
from typing import TYPE_CHECKING, Generic, TypeVar

from msgspec import msgpack

from sievestream.inputs.blocks import Block
from sievestream.model.item import Item

if TYPE_CHECKING:
    import sqlite3

T = TypeVar("T")
_KEYS_IN_MEMORY = 20_000


class Spool:
    """A list of blocks."""

    def __init__(self) -> None:
        self._file, self._count = TemporaryFile(), 0  # noqa: SIM115

    def extend(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            pickle.dump((block._replace(items=[]), msgpack.encode(block.items)), self._file)
            self._count += 1

    def __iter__(self) -> Iterator[Block]:
        self._file.seek(0)
        for _ in range(self._count):
            block, items = pickle.load(self._file)
            yield block._replace(items=msgpack.decode(items, type=list[Item]))

    def close(self) -> None:
        self._file.close()


class Lists(Generic[T]):
    """A list for each key. The one that was asked for last may be changed in place."""

    def __init__(self, kind: type[list[T]]) -> None:
        self._decode = msgpack.Decoder(kind).decode
        self._recent: dict[str, list[T]] = {}
        self._database: sqlite3.Connection | None = None

    def __getitem__(self, key: str) -> list[T]:
        if key not in self._recent:
            if len(self._recent) >= _KEYS_IN_MEMORY:
                self._spill()
            query = "select value from lists where key = ?"
            found = self._database and self._database.execute(query, [key]).fetchone()
            self._recent[key] = self._decode(found[0]) if found else []
        return self._recent[key]

    def _spill(self) -> None:
        import sqlite3

        if not self._database:
            self._database = sqlite3.connect("", check_same_thread=False)
            self._database.execute("pragma journal_mode = off")
            self._database.execute("create table lists (key primary key, value)")
        rows = ((key, msgpack.encode(values)) for key, values in self._recent.items() if values)
        self._database.executemany("insert or replace into lists values (?, ?)", rows)
        self._recent = {}

    def close(self) -> None:
        if self._database:
            self._database.close()
