"""Blocks that wait in a temporary file, so that memory stays flat."""

import pickle
from collections.abc import Iterable, Iterator
from tempfile import TemporaryFile

from msgspec import msgpack

from sievestream.inputs.blocks import Block
from sievestream.model.item import Item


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
