"""Reading the records of a file, as a stream."""

import sys
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import BinaryIO, NamedTuple

from sievestream import limits
from sievestream.errors import SievestreamError


class FileRecord(NamedTuple):
    place: str
    data: bytes


def source_name(path: str) -> str:
    return "stdin" if path == "-" else Path(path).stem


def read(path: str) -> Iterator[FileRecord]:
    name = "stdin" if path == "-" else path
    try:
        with nullcontext(sys.stdin.buffer) if path == "-" else Path(path).open("rb") as stream:
            for number, line in enumerate(_lines(stream), 1):
                if line.strip():
                    yield FileRecord(f"{name}:{number}", line)
    except OSError as error:
        raise SievestreamError(f"cannot read {name}: {error.strerror}") from None


def _lines(stream: BinaryIO) -> Iterator[bytes]:
    """A line over the limit is cut just beyond it, so that it is refused without being held."""
    while line := stream.readline(limits.RECORD_BYTES + 3):
        rest = line
        while rest and not rest.endswith(b"\n"):
            rest = stream.readline(limits.RECORD_BYTES)
        yield line.rstrip(b"\r\n")
