"""Opening a file, and telling its kind by its content."""

import io
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

from sievestream.inputs.records import USABLE, Entry, Tell
from sievestream.inputs.sources import (
    arrays,
    containers,
    copies,
    dates,
    encodings,
    event_stream,
    jsonfiles,
    tables,
)
from sievestream.inputs.sources.headers import NoPostsError
from sievestream.inputs.sources.unpack_limit import UnpackLimit
from sievestream.model.errors import SievestreamError
from sievestream.model.options import Reading

_BLOCK = 2**18
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old or locked Excel workbook. Save the sheet as xlsx or CSV",
    b"Obj\x01": "Avro. Export it as JSON Lines",
    b"ARROW1": "an Arrow or Feather file. Export it as Parquet",
    b"SQLite format 3\0": "a database. Export the table as CSV",
    b"7z\xbc\xaf": "a 7z archive. Unpack it first",
    b"Rar!\x1a": "a RAR archive. Unpack it first",
    b"\x04\x22\x4d\x18": "compressed with LZ4. Pipe it through lz4cat",
}
_VIDEO = {".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".mpg", ".mpeg", ".ogv", ".ts", ".wmv"}
_TRIED_RECORDS, _NAMED_PARTS = 200, 5


def _unzipped(path: str) -> Path:
    return Path(containers.SUFFIXES.sub("", path))


def source_name(path: str) -> str:
    return "stdin" if path == "-" else _unzipped(path).stem.encode(errors="replace").decode()


def is_video(path: str) -> bool:
    return Path(path).suffix.lower() in _VIDEO


def holds_vectors(path: str) -> bool:
    return is_video(path) or _unzipped(path).suffix.lower() == ".npy"


def read(path: str, reading: Reading, encoding: str | None, tell: Tell) -> Iterator[Entry]:
    file = _File(path, reading, encoding, tell)
    again = _File(path, reading, encoding, lambda _: None).entries
    can_reopen = path != "-" and Path(path).is_file()
    entries = file.entries()
    # Only once it is open is it known whether it may be read ahead.
    entries = chain(list(islice(entries, 1)), entries)
    is_live = file.arrived is not None
    entries = copies.folded(entries, again if can_reopen else None, is_live, reading, file.tell)
    yield from dates.with_neighbours_times(entries, file.arrived, reading, file.tell)


class _File:
    def __init__(self, path: str, reading: Reading, encoding: str | None, tell: Tell) -> None:
        self.arrived: int | None = None
        """For a pipe of JSON, which must not wait: how many records came with the first."""
        self._path, self._reading, self._encoding, self._tell = path, reading, encoding, tell
        self._name = "stdin" if path == "-" else path.encode(errors="replace").decode()
        self._is_pipe = True
        self._said: set[str] = set()

    def tell(self, what: str) -> None:
        """Once, however many members or sheets it is true of."""
        if what not in self._said:
            self._said.add(what)
            self._tell(f"{self._name}: {what}")

    def entries(self) -> Iterator[Entry]:
        with _explained(self._name), ExitStack() as stack:
            is_stdin = self._path == "-"
            stream: Any = (
                sys.stdin.buffer if is_stdin else stack.enter_context(Path(self._path).open("rb"))
            )
            with suppress(OSError):
                self._is_pipe = not stat.S_ISREG(os.fstat(stream.fileno()).st_mode)
            if not isinstance(stream, io.BufferedReader):
                stream = io.BufferedReader(stream)
                stack.callback(stream.detach)
            yield from dates.with_date_order(self._of_parts(stream), self._reading)

    def _of_parts(self, stream: io.BufferedReader) -> Iterator[Entry]:
        """Members and sheets that hold no posts are passed over, unless none holds any."""
        has_posts, causes = False, dict[str, str]()
        for name, entries in self._parts(stream):
            if name == self._name:
                yield from entries
                continue
            try:
                first = list(islice(entries, _TRIED_RECORDS))
            except NoPostsError as error:
                causes[name] = str(error)
                continue
            if any(one.problem or not all(map(USABLE.isdisjoint, one.items)) for one in first):
                has_posts = True
                yield from chain(first, entries)
            elif first:
                causes[name] = f"{name} has no text. Name it with --field text=PATH"
        if causes and not has_posts:
            raise SievestreamError("\n".join(islice(causes.values(), _NAMED_PARTS)))
        if names := [name.removeprefix(f"{self._name}/") for name in causes]:
            more = f" and {len(names) - _NAMED_PARTS:,} more" * (len(names) > _NAMED_PARTS)
            self.tell(f"no posts were found in {', '.join(names[:_NAMED_PARTS])}{more}.")

    def _parts(self, stream: io.BufferedReader) -> Iterator[tuple[str, Iterator[Entry]]]:
        unpack_limit = UnpackLimit(self._name)
        for name, inner, kind in containers.parts(self._name, stream, unpack_limit):
            if kind == "workbook":
                from sievestream.inputs.sources import workbooks

                yield from workbooks.sheets(name, inner, self._reading, self.tell)
            elif kind == "parquet":
                from sievestream.inputs.sources import parquet

                yield name, parquet.read(name, inner, unpack_limit, self._reading, self.tell)
            else:
                yield name, self._of_stream(name, inner)

    def _of_stream(self, name: str, stream: io.BufferedReader) -> Iterator[Entry]:
        reading, tell, start = self._reading, self.tell, stream.peek(16)
        if start.startswith(b"\x93NUMPY"):
            yield from arrays.read(name, stream)
            return
        for magic, what in _REFUSED.items():
            if start.startswith(magic):
                raise NoPostsError(f"{name} is {what}")
        # read1 hands over what a pipe has, without waiting for a full block.
        blocks = iter(partial(stream.read1, _BLOCK), b"")
        head = bytearray()
        for block in blocks:
            head += block
            if block.strip():
                break
        blocks = chain([bytes(head)], blocks)
        encoding = self._encoding or encodings.marked(bytes(head[:64]))
        opening = head.decode(encoding or "utf-8", "replace").lstrip("\ufeff")
        suffix = _unzipped(name).suffix.lower()
        if event_stream.OPENING.match(opening):
            self.arrived = 0 if self._is_pipe else None
            lines = encodings.lines(encodings.decode(blocks, encoding or "utf-8", tell))
            text = event_stream.as_json_lines(lines)
            yield from jsonfiles.read(name, text, "{}", ".jsonl", 0, reading, tell)
        elif jsonfiles.looks_like(opening, suffix):
            if self._is_pipe and name == self._name and not opening.lstrip().startswith("["):
                whole = opening.split("\n")[:-1] if jsonfiles.is_lines(opening, suffix) else []
                self.arrived = sum(bool(line.strip("\x1a \t\r")) for line in whole)
            elif self._is_pipe and name == self._name and jsonfiles.is_lines(opening + "[", suffix):
                self.arrived = 0
            text = encodings.decode(blocks, encoding or "utf-8", tell)
            ahead = _TRIED_RECORDS if self.arrived is None else self.arrived
            yield from jsonfiles.read(name, text, opening, suffix, ahead, reading, tell)
        elif 100 * opening.count("\0") > len(opening):
            raise NoPostsError(f"{name} is not text, a table or a .npy array, nor named as a video")
        else:
            yield from tables.read(name, encodings.decode(blocks, encoding, tell), reading, tell)


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except UnicodeError as error:
        raise SievestreamError(f"{name}: {error}. Name its encoding with --encoding") from None
    except MemoryError:
        raise SievestreamError(f"{name} needs more memory to unpack than there is") from None
    except (OSError, *containers.DAMAGE) as error:
        if isinstance(error, OSError) and error.strerror:
            raise SievestreamError(f"cannot read {name}: {error.strerror}") from None
        raise SievestreamError(f"{name} is damaged or cut short: {error}") from None
