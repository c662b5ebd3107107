"""How far a packed file may grow, and the streams that keep count."""

import io
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain
from tempfile import TemporaryFile
from typing import Any

from sievestream.model import limits
from sievestream.model.errors import SievestreamError

_BLOCK = 2**18
# Small, so that what a decompressor has taken is close to what it has used.
_SMALL_READ = 512
CELLS = -1
"""The layer that a table's decoded cells are counted in."""
ROW_BYTES = 64
"""What a row counts as, beside its cells, however few bits it is stored in."""


@contextmanager
def as_damage() -> Iterator[None]:
    """Each library has its own errors for a damaged file. They all become `EOFError`."""
    try:
        yield
    except (SievestreamError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise
        if "not enough memory" in str(error):  # zstd has no class for this.
            raise MemoryError from None
        raise EOFError(error) from None


class UnpackLimit:
    """For one file. Each layer of packing is held against the size of the outermost."""

    def __init__(self, name: str) -> None:
        self.packed = 0
        self._name = name
        self._unpacked = Counter[int]()

    def check(self, size: int, floor: int | None = None) -> None:
        floor = floor or limits.UNPACKING_FLOOR
        if size > max(floor, limits.UNPACKING_RATIO * self.packed):
            raise SievestreamError(
                f"{self._name} unpacks to over {floor // 2**20} MiB and over "
                f"{limits.UNPACKING_RATIO} times its size, which is the limit. If you trust it, "
                "unpack it to CSV or JSON Lines first"
            )

    def spend(self, depth: int, size: int, floor: int | None = None) -> None:
        self._unpacked[depth] += size
        self.check(self._unpacked[depth], floor)

    def metered(self, read: Callable[[int], bytes], depth: int) -> io.BufferedReader:
        return io.BufferedReader(_Blocks(self._blocks(read, depth)), _BLOCK)

    def _blocks(self, read: Callable[[int], bytes], depth: int) -> Iterator[bytes]:
        def take() -> bytes:
            with as_damage():
                block = read(_BLOCK)
            self.spend(depth, len(block))
            return block

        def is_suspect() -> bool:
            return self._unpacked[depth] > max(2**16, limits.UNPACKING_RATIO * self.packed)

        first = take()
        # Enough to tell a tar by, unless a line is whole and a pipe may have no more yet.
        while len(first) < _SMALL_READ and b"\n" not in first and (more := take()):
            first += more
        for block in chain([first], iter(take, b"")):
            if not is_suspect():
                yield block
                continue
            # Unpacking is far quicker than summarising, so run ahead to see how this ends.
            with TemporaryFile() as held:
                while held.write(block) and is_suspect():
                    block = take()
                held.seek(0)
                yield from iter(partial(held.read, _BLOCK), b"")


class Counted(io.RawIOBase):
    """A packed stream, for a decompressor to read. The outermost one counts what is taken."""

    def __init__(self, stream: io.BufferedReader, limit: UnpackLimit | None) -> None:
        self._stream, self._limit = stream, limit

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        size = self._stream.readinto(memoryview(buffer)[:_SMALL_READ])
        if self._limit:
            self._limit.packed += size
        return size


class _Blocks(io.RawIOBase):
    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks, self._rest = blocks, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        rest = self._rest or memoryview(next(self._blocks, b""))
        size = min(len(buffer), len(rest))
        buffer[:size], self._rest = rest[:size], rest[size:]
        return size
