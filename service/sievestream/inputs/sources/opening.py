"""Opening a file, and telling its kind by its content."""

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from sievestream.inputs.records import JsonRecords, NoPostsError, Report, Table
from sievestream.inputs.sources import packing, rows
from sievestream.model.errors import SievestreamError
from sievestream.model.options import Reading

_BLOCK = 2**18
# The first bytes of other formats, some of which have so few zeros that they would pass for text.
_OTHER_FORMATS = (b"\xd0\xcf\x11", b"Obj\1", b"ARROW1", b"7z\xbc", b"Rar!\x1a", b"\x04\x22\x4d\x18")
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
    opened: Any = nullcontext(sys.stdin.buffer) if path == "-" else Path(path).open("rb")  # noqa: SIM115
    with opened as stream:
        with suppress(OSError):
            is_pipe = not stat.S_ISREG(os.fstat(stream.fileno()).st_mode)
        # read1 hands over what a pipe has, without waiting for a full block.
        blocks, limit = iter(partial(stream.read1, _BLOCK), b""), packing.UnpackLimit(name)
        on_disk = None if is_pipe or path == "-" else Path(path)
        for part in packing.parts(name, blocks, limit, 0, on_disk):
            if isinstance(part, packing.BinaryPart):
                from sievestream.inputs.sources import binary_tables

                yield from binary_tables.read(part, limit, reading, report)
                continue
            try:
                yield from _of_text(part, reading, encoding, report, is_pipe and part.name == name)
            except NoPostsError as error:
                yield error


def _of_text(
    part: packing.TextPart, reading: Reading, encoding: str | None, report: Report, is_pipe: bool
) -> Iterator[Table | JsonRecords]:
    name, head, rest = part
    blocks, suffix = chain([head], rest), _unzipped(name).suffix.lower()
    encoding = encoding or packing.marked(head)
    opening = head.decode(encoding or "utf-8", "replace").lstrip("\ufeff")
    is_events = packing.SERVER_EVENTS.match(opening)
    if is_events or packing.is_json(opening, suffix):
        from sievestream.inputs.formats import mastodon
        from sievestream.inputs.sources import json_files

        text = packing.decode(blocks, encoding or "utf-8", report)
        if is_events:
            text, suffix = mastodon.as_json_lines(packing.Lines(text)), ".jsonl"
        yield from json_files.read(name, text, opening, suffix, reading, report, is_pipe=is_pipe)
    elif head.startswith(_OTHER_FORMATS) or 100 * opening.count("\0") > len(opening):
        raise NoPostsError(
            name,
            "is in a format that is not read, such as xls, Avro, Arrow, 7z or a SQLite log, and is "
            "not named as a video. Unpack it, or save it as CSV, JSON, xlsx or Parquet",
        )
    else:
        text = packing.decode(blocks, encoding, report)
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
