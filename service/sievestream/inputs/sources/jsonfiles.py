"""JSON Lines, arrays, indented objects, and the `tweets.js` of X's archive."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import Any, NamedTuple

from sievestream.inputs import jsontext
from sievestream.inputs.records import USABLE, Entry, Tell
from sievestream.inputs.sources import encodings, rows
from sievestream.inputs.sources import json_tables as frames
from sievestream.inputs.sources.scanning import Scanner
from sievestream.inputs.unpacking import Unpacker
from sievestream.model import limits
from sievestream.model.errors import ItemError, SievestreamError
from sievestream.model.options import Reading

_ARCHIVE = re.compile(r"\s*window\.YTD\.[\w.]+\s*=")
_BETWEEN = re.compile(r"[\s,;\[\]]*")
_GRID = re.compile(r'\s*\[\s*\[\s*("|-?[0-9]|null|true|false)')
_MAY_BE_FRAME = re.compile(r'\{\s*("columns"|"[^"]*"\s*:\s*\{)')
_LINES = (".jsonl", ".ndjson")
_TOO_LARGE = (
    f"the record is larger than the limit of {limits.RECORD_BYTES:,} bytes, and has no list of "
    "posts. --field text=NAME names the text in such a list. From pandas, write JSON Lines."
)


class Piece(NamedTuple):
    place: str
    value: Any
    """Or the ItemError that says why there is none."""
    raw: bytes | None = None
    within: str | None = None
    """The key of its list, if it is from inside an object that is too large to be one record."""


def looks_like(opening: str, suffix: str) -> bool:
    if suffix in (*_LINES, ".json") or _ARCHIVE.match(opening) or _GRID.match(opening):
        return True
    return bool(re.match(r'\s*(\[\s*)*(\{\s*("|$)|\]\s*$)|\s*\[\s*$|.*\n\{"', opening))


def is_lines(opening: str, suffix: str) -> bool:
    """Lines can be read on after a bad one. The other layouts cannot."""
    first, _, rest = opening.strip().partition("\n")
    if first.startswith("["):
        return rest.startswith(("{", "[")) and first.rstrip().endswith("]")
    return (
        not _ARCHIVE.match(opening)
        and first.strip() != "{"
        and (suffix in _LINES or not rest.startswith((" ", "\t")) or first.rstrip().endswith("}"))
    )


def read(
    name: str,
    text: Iterator[str],
    opening: str,
    suffix: str,
    ahead: int,
    reading: Reading,
    tell: Tell,
) -> Iterator[Entry]:
    """`ahead` is how many records may be read before the first is handed on."""
    by_line = is_lines(opening, suffix)
    if by_line and suffix not in _LINES:
        text, by_line = _has_short_first_line(text)
    if _GRID.match(opening) and not by_line:
        yield from rows.of_grid(name, _grid(Scanner(name, text)), reading, tell)
        return
    if match := _ARCHIVE.match(opening):
        text = chain([next(filter(None, text))[match.end() :]], text)
    pieces = _lines(name, text) if by_line else _values(Scanner(name, text), reading)
    yield from _entries(name, pieces, ahead, reading, tell)


def _entries(
    name: str, pieces: Iterator[Piece], ahead: int, reading: Reading, tell: Tell
) -> Iterator[Entry]:
    unpacker, sample, size = Unpacker(reading, tell, "file"), list[Piece](), 0
    try:
        for piece in islice(pieces, min(ahead, rows.SAMPLE)):
            sample.append(piece)
            if (size := size + len(piece.raw or b"")) > limits.RECORD_BYTES:
                break
    except (SievestreamError, EOFError) as error:
        pieces = _raising(error)
    unpacker.prime([one.value for one in sample if not frames.of(one.value, reading)])
    has_posts, tables = False, 0
    for place, value, raw, within in chain(sample, pieces):
        if within is None and (frame := frames.of(value, reading)):
            yield from rows.under_names(place if tables else name, *frame, reading, tell)
            tables += 1
            continue
        try:
            if isinstance(value, ItemError):
                if value.args[0] is _TOO_LARGE and has_posts:
                    has_posts = False
                    continue
                raise value
            is_wrapped = within is not None and reading.format == "auto"
            items = unpacker.unpack({within: [value]} if is_wrapped else value)
        except ItemError as error:
            yield Entry(place, [], raw, str(error))
            continue
        if within is None:
            yield Entry(place, items, raw if unpacker.as_written else None)
        elif not all(map(USABLE.isdisjoint, items)):
            has_posts = True
            yield Entry(place, items)
    for field, path in () if tables else unpacker.unused.items():
        tell(f"no record has {path}, so --field {field}={path} did nothing.")


def _raising(error: Exception) -> Iterator[Piece]:
    """Damage is reported in its turn, after the records before it."""
    yield from ()
    raise error


def _parsed(place: str, text: str, within: str | None = None) -> Piece:
    raw = text.encode(errors="surrogateescape")
    try:
        return Piece(place, jsontext.parse(raw), raw, within)
    except ItemError as error:
        if "not UTF-8" in str(error):
            error = ItemError(f"{error} Name the file's encoding with --encoding.")
        return Piece(place, error, raw, within)


def _has_short_first_line(text: Iterator[str]) -> tuple[Iterator[str], bool]:
    """One that is too long for a record is a whole document."""
    blocks, size = [], 0
    for block in text:
        blocks.append(block)
        line, end, _ = (block if size else block.lstrip()).partition("\n")
        size += len(line.encode(errors="replace"))
        if end or size > limits.RECORD_BYTES:
            break
    return chain(blocks, text), size <= limits.RECORD_BYTES


def _lines(name: str, text: Iterator[str]) -> Iterator[Piece]:
    for number, line in enumerate(encodings.lines(text), 1):
        if line.strip("\x1a \t\n"):
            yield _parsed(f"{name}:{number}", line.removesuffix("\n"))


def _grid(scanner: Scanner) -> Iterator[list[Any]]:
    """An array of rows, each an array of cells."""
    list(scanner.skip())
    for _ in scanner.members():
        piece = _parsed(scanner.place(), scanner.value() or "null")
        if not isinstance(piece.value, list):
            raise SievestreamError(f"{piece.place}: this is not a row of up to 4 MiB of cells")
        yield piece.value


def _values(scanner: Scanner, reading: Reading) -> Iterator[Piece]:
    """The elements of arrays, and values that follow each other, one at a time."""
    depth = 0
    while True:
        depth += sum(gap.count("[") - gap.count("]") for gap in scanner.skip(_BETWEEN))
        if not scanner.peek():
            if depth > 0:
                raise EOFError("its array has no closing bracket")
            return
        place = scanner.place()
        if (text := scanner.value()) is not None:
            yield _parsed(place, text)
        elif (frame := _large_frame(scanner, reading)) is not None:
            yield Piece(place, frame)
        else:
            yield from _inside(scanner, "", limits.NESTING)
            yield Piece(place, ItemError(_TOO_LARGE))


def _large_frame(scanner: Scanner, reading: Reading) -> object:
    """A table that is written by columns has no whole row until its end."""
    if _MAY_BE_FRAME.match(scanner.peek(1000)) and (text := scanner.value(limits.FRAME_BYTES)):
        with suppress(ValueError):
            if frames.of(value := json.loads(text), reading):
                return value
        scanner.back(text)
    return None


def _inside(scanner: Scanner, name: str, depth: int) -> Iterator[Piece]:
    """The objects in the lists of a value that is too large to hold."""
    if scanner.peek() not in ("{", "["):
        scanner.drop_string()
        return
    if not depth:
        raise SievestreamError(f"{scanner.place()}: this record is nested too deep")
    for key in scanner.members():
        is_element = key is None and scanner.peek() == "{"
        place = scanner.place() if is_element else ""
        is_opened = not is_element and scanner.peek() in ("{", "[")
        if is_opened or (text := scanner.value()) is None:
            yield from _inside(scanner, key or name, depth - 1)
        elif is_element:
            yield _parsed(place, text, name)
