"""Compression and archives: the streams inside a file, and how far they may grow."""

import io
import re
import shutil
import tarfile
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from io import BufferedReader
from itertools import chain
from tempfile import TemporaryFile
from typing import Any, Literal, NamedTuple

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


SUFFIXES = re.compile(r"(?i)(?<=[^/])(\.(gz|bz2|xz|zstd?|zip|tar|tgz))+$")
_LAST_CELL = re.compile(rb'dimension ref="\w+:([A-Z]{1,3})([0-9]{1,7})"')
_JUNK = re.compile(
    r"(?i)(^|/)(__MACOSX/|\.[^./]|~\$|(readme|licen[cs]e|_SUCCESS|thumbs\.db)[^/]*$)"
    r"|\.(md|html?|css|pdf|docx?|jpe?g|png|gif|webp|svg|ico|mp[34]|mov|ogg|ttf|woff2?)$"
)
# An account's export also holds likes and private messages, which are not its posts.
_POSTS_OF_AN_EXPORT = re.compile(r"(^|/)(tweets?(-part[0-9]+)?\.js|outbox\.json)$")
_ZIP_BZIP2, _ZIP_ZSTD = 12, 93
# gzip, bz2, xz and zstd, whose first frame is one to skip if pzstd wrote it.
_COMPRESSED = re.compile(
    rb"(?P<gz>\x1f\x8b)|(?P<bz2>BZh[1-9](?:1AY|\x17rE))|(?P<xz>\xfd7zXZ)"
    rb"|(?P<zst>\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18)"
)


class Part(NamedTuple):
    name: str
    stream: BufferedReader
    kind: Literal["text", "npy", "sqlite", "parquet", "workbook"]
    """The last two can seek. Whatever is none of the others is tried as text."""


def parts(
    name: str, stream: BufferedReader, unpack_limit: UnpackLimit, depth: int = 0
) -> Iterator[Part]:
    """Each must be read before the next is asked for."""
    if depth > limits.PACKING_DEPTH:
        raise SievestreamError(
            f"{name} is packed over {limits.PACKING_DEPTH} layers deep. Unpack it first"
        )
    start = stream.peek(512)
    compressed = _COMPRESSED.match(start)
    packed: Any = Counted(stream, None if depth else unpack_limit)
    if compressed:
        from xopen import xopen

        codec: Any = compressed.lastgroup
        file: Any = xopen(packed, "rb", threads=0, format=codec)
        with file:
            yield from parts(name, unpack_limit.metered(file.read1, depth), unpack_limit, depth + 1)
    elif start[257:263] in (b"ustar\0", b"ustar "):
        for member, read in _of_tar(name, packed):
            yield from parts(member, unpack_limit.metered(read, depth), unpack_limit, depth + 1)
    elif start.startswith((b"PK\x03\x04", b"PK\x05\x06", b"PAR1\x15", b"PAR1\x26")):
        with _seekable(stream) as file:
            size = file.seek(0, 2)
            if not depth:
                unpack_limit.packed = size
            if start.startswith(b"PAR1"):
                yield Part(name, file, "parquet")
            else:
                yield from _of_zip(Part(name, file, "workbook"), unpack_limit, depth)
    elif start.startswith(b"\x93NUMPY"):
        yield Part(name, stream, "npy")
    elif start.startswith(b"SQLite format 3\0"):
        yield Part(name, stream, "sqlite")
    else:
        yield Part(name, stream, "text")


@contextmanager
def _seekable(stream: BufferedReader) -> Iterator[BufferedReader]:
    """Zip and Parquet keep their index at the end."""
    if stream.seekable():
        yield stream
        return
    with TemporaryFile() as file:
        shutil.copyfileobj(stream, file)
        file.flush()
        with open(file.fileno(), "rb", closefd=False) as copy:
            yield copy


def _of_tar(name: str, stream: BufferedReader) -> Iterator[tuple[str, Callable[[int], bytes]]]:
    with as_damage(), tarfile.open(fileobj=stream, mode="r|") as archive:
        for member in archive:
            is_wanted = member.isfile() and not _JUNK.search(member.name)
            if is_wanted and (file := archive.extractfile(member)):
                yield f"{name}/{member.name.encode(errors='replace').decode()}", file.read


def _of_zip(whole: Part, unpack_limit: UnpackLimit, depth: int) -> Iterator[Part]:
    with as_damage():
        archive = zipfile.ZipFile(whole.stream)
    members = [one for one in archive.infolist() if not one.filename.endswith("/")]
    names = {one.filename for one in members}
    if names & {"xl/workbook.bin", "META-INF/manifest.xml", "word/document.xml"}:
        raise SievestreamError(f"{whole.name} is an office file, but not xlsx. Save it as xlsx")
    if "[Content_Types].xml" in names:
        for one in members:
            _require_readable(whole.name, one)
            _require_compact(whole.name, archive, one)
        unpack_limit.spend(depth, sum(one.file_size for one in members), limits.WORKBOOK_FLOOR)
        yield whole
        return
    members = [one for one in members if not _JUNK.search(one.filename)]
    members = [one for one in members if _POSTS_OF_AN_EXPORT.search(one.filename)] or members
    unpack_limit.check(sum(one.file_size for one in members))
    for one in sorted(members, key=lambda one: one.filename):
        if one.compress_type in (_ZIP_BZIP2, _ZIP_ZSTD):
            # zipfile would unpack these without a bound. As stored, they are streams like others.
            one.compress_type, one.file_size = zipfile.ZIP_STORED, one.compress_size
            del one.CRC
        _require_readable(whole.name, one)
        with as_damage():
            file = archive.open(one)
        inner = unpack_limit.metered(file.read, depth)
        yield from parts(f"{whole.name}/{one.filename}", inner, unpack_limit, depth + 1)


def _require_compact(name: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
    """A sheet is held whole, empty cells too. So one stray value could take all the memory."""
    with as_damage(), archive.open(member) as file:
        corner = _LAST_CELL.search(file.read(4096))
    if not corner:
        return
    letters, rows = corner[1].decode(), int(corner[2])
    columns = sum((ord(letter) - 64) * 26**place for place, letter in enumerate(letters[::-1]))
    if columns * rows > max(limits.SPARSE_CELLS, member.file_size):
        raise SievestreamError(
            f"{name} has a sheet that reaches to {letters}{rows}, and is nearly all empty. "
            "Delete the rows and columns beyond its table, or save it as CSV"
        )


def _require_readable(name: str, member: zipfile.ZipInfo) -> None:
    if member.flag_bits & 1:
        raise SievestreamError(f"{name} needs a password. Unpack it first")
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        method = member.compress_type
        raise SievestreamError(f"{name} is packed by zip's method {method}. Unpack it first")
