"""Opening a file, and telling its kind by its content."""

import io
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from sievestream.inputs.records import Report
from sievestream.inputs.sources import encodings, packing, rows
from sievestream.inputs.sources.batches import JsonRecords, NoPostsError, Table
from sievestream.inputs.sources.packing import UnpackLimit
from sievestream.model.errors import SievestreamError
from sievestream.model.options import Reading

_BLOCK = 2**18
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old or locked Excel workbook. Save the sheet as xlsx or CSV",
    b"Obj\x01": "Avro. Export it as JSON Lines",
    b"ARROW1": "an Arrow or Feather file. Export it as Parquet",
    b"\x37\x7f\x06": "a SQLite log with rows that its database lacks. Unpack both side by side",
    b"7z\xbc\xaf": "a 7z archive. Unpack it first",
    b"Rar!\x1a": "a RAR archive. Unpack it first",
    b"\x04\x22\x4d\x18": "compressed with LZ4. Pipe it through lz4cat",
}
_VIDEO = {".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".mpg", ".mpeg", ".ogv", ".ts", ".wmv"}


def _unzipped(path: str) -> Path:
    return Path(packing.SUFFIXES.sub("", path))


def source_name(path: str) -> str:
    return "stdin" if path == "-" else _unzipped(path).stem.encode(errors="replace").decode()


def is_video(path: str) -> bool:
    return Path(path).suffix.lower() in _VIDEO


def holds_vectors(path: str) -> bool:
    return is_video(path) or _unzipped(path).suffix.lower() == ".npy"


def shown_name(path: str) -> str:
    return "stdin" if path == "-" else path.encode(errors="replace").decode()


def sources(
    path: str, reading: Reading, encoding: str | None, report: Report
) -> Iterator[Table | JsonRecords | NoPostsError]:
    """The file's tables, members or sheets. Each must be read before the next is asked for."""
    name, is_pipe = shown_name(path), True
    with ExitStack() as stack:
        stream: Any = (
            sys.stdin.buffer if path == "-" else stack.enter_context(Path(path).open("rb"))
        )
        with suppress(OSError):
            is_pipe = not stat.S_ISREG(os.fstat(stream.fileno()).st_mode)
        if not isinstance(stream, io.BufferedReader):
            stream = io.BufferedReader(stream)
            stack.callback(stream.detach)
        limit = UnpackLimit(name)
        for part in packing.parts(name, stream, limit):
            try:
                yield from _of_part(
                    part, limit, reading, encoding, report, is_pipe and part.name == name
                )
            except NoPostsError as error:
                yield error


def _of_part(
    part: packing.Part,
    limit: UnpackLimit,
    reading: Reading,
    encoding: str | None,
    report: Report,
    is_pipe: bool,
) -> Iterator[Table | JsonRecords]:
    name, stream, kind = part
    if kind != "text":
        from sievestream.inputs.sources import binary_tables

        yield from binary_tables.read(part, limit, reading, report)
        return
    for magic, what in _REFUSED.items():
        if stream.peek(16).startswith(magic):
            raise NoPostsError(name, f"is {what}")
    # read1 hands over what a pipe has, without waiting for a full block.
    blocks = iter(partial(stream.read1, _BLOCK), b"")
    head = bytearray()
    for block in blocks:
        head += block
        if block.strip():
            break
    blocks = chain([bytes(head)], blocks)
    encoding = encoding or encodings.marked(bytes(head[:64]))
    opening = head.decode(encoding or "utf-8", "replace").lstrip("\ufeff")
    suffix = _unzipped(name).suffix.lower()
    if encodings.SERVER_EVENTS.match(opening):
        from sievestream.inputs.sources import event_stream, json_files

        lines = encodings.Lines(encodings.decode(blocks, encoding or "utf-8", report))
        text = event_stream.as_json_lines(lines)
        yield from json_files.read(name, text, "{}", ".jsonl", reading, report, is_pipe=is_pipe)
    elif encodings.is_json(opening, suffix):
        from sievestream.inputs.sources import json_files

        text = encodings.decode(blocks, encoding or "utf-8", report)
        yield from json_files.read(name, text, opening, suffix, reading, report, is_pipe=is_pipe)
    elif 100 * opening.count("\0") > len(opening):
        raise NoPostsError(name, "is not text, a table or a .npy array, nor named as a video")
    else:
        text = encodings.decode(blocks, encoding, report)
        yield from rows.text_tables(name, text, suffix, reading, report)


@contextmanager
def explained(name: str) -> Iterator[None]:
    """Turns what can go wrong while a file is read into an error that names it."""
    try:
        yield
    except UnicodeError as error:
        raise SievestreamError(f"{name}: {error}. Name its encoding with --encoding") from None
    except MemoryError:
        raise SievestreamError(f"{name} needs more memory to unpack than there is") from None
    except (OSError, EOFError) as error:
        if isinstance(error, OSError) and error.strerror:
            raise SievestreamError(f"cannot read {name}: {error.strerror}") from None
        raise SievestreamError(f"{name} is damaged or cut short: {error}") from None
