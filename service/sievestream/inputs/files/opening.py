"""Opening a file, and telling its kind by its content."""

import gzip
import io
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from itertools import chain
from pathlib import Path

from sievestream.inputs.files import arrays, encodings, jsonfiles, tables
from sievestream.inputs.files.dates import with_date_order
from sievestream.inputs.records import Entry, Tell
from sievestream.model.errors import SievestreamError
from sievestream.model.options import Reading

_BLOCK = 2**18
_REFUSED = {
    b"PK\x03\x04": "a zip archive or a workbook. Unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"PAR1": "Parquet. Export it as CSV or JSON Lines",
    b"Obj\x01": "Avro. Export it as JSON Lines",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Pipe it through zstdcat",
    b"\xfd7zXZ": "compressed with xz. Pipe it through xzcat",
    b"BZh91AY": "compressed with bzip2. Pipe it through bzcat",
}
_VIDEO = {".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".mpg", ".mpeg", ".ogv", ".ts", ".wmv"}


def _unzipped(path: str) -> Path:
    return Path(re.sub(r"(?i)(?<=[^/])\.gz$", "", path))


def source_name(path: str) -> str:
    return "stdin" if path == "-" else _unzipped(path).stem.encode(errors="replace").decode()


def is_video(path: str) -> bool:
    return Path(path).suffix.lower() in _VIDEO


def holds_vectors(path: str) -> bool:
    return is_video(path) or _unzipped(path).suffix.lower() == ".npy"


def read(path: str, reading: Reading, encoding: str | None, tell: Tell) -> Iterator[Entry]:
    name = "stdin" if path == "-" else path.encode(errors="replace").decode()
    try:
        with ExitStack() as stack:
            stream = sys.stdin.buffer if path == "-" else stack.enter_context(Path(path).open("rb"))
            assert isinstance(stream, io.BufferedReader)
            if stream.peek(2).startswith(b"\x1f\x8b"):
                stream = io.BufferedReader(gzip.GzipFile(fileobj=stream), _BLOCK)
            entries = _entries(
                name, stream, reading, encoding, lambda what: tell(f"{name}: {what}")
            )
            yield from with_date_order(entries, reading.date_order)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise SievestreamError(f"{name} is damaged or cut short: {error}") from None
    except UnicodeError as error:
        raise SievestreamError(f"{name}: {error}. Name its encoding with --encoding") from None
    except OSError as error:
        raise SievestreamError(f"cannot read {name}: {error.strerror}") from None


def _entries(
    name: str, stream: io.BufferedReader, reading: Reading, encoding: str | None, tell: Tell
) -> Iterator[Entry]:
    start = stream.peek(8)
    if start.startswith(b"\x93NUMPY"):
        return arrays.read(name, stream)
    for magic, what in _REFUSED.items():
        if start.startswith(magic):
            raise SievestreamError(f"{name} is {what}")
    # read1 hands over what a pipe has, without waiting for a full block.
    blocks = iter(partial(stream.read1, _BLOCK), b"")
    head = b""
    while not head.strip() and (block := next(blocks, b"")):
        head += block
    encoding = encoding or encodings.marked(head)
    opening = head.decode(encoding or "utf-8", "replace").lstrip("\ufeff")
    suffix = _unzipped(name).suffix.lower()
    if jsonfiles.looks_like(opening, suffix):
        text = encodings.decode(chain([head], blocks), encoding or "utf-8", tell)
        return jsonfiles.read(name, text, jsonfiles.is_lines(opening, suffix), reading, tell)
    if 100 * opening.count("\0") > len(opening):
        raise SievestreamError(f"{name} is not text, nor a .npy array, nor named as a video")
    return tables.read(name, encodings.decode(chain([head], blocks), encoding, tell), reading, tell)
