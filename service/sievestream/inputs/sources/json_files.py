"""JSON Lines, arrays, indented objects, and the `tweets.js` of X's archive."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

from sievestream.inputs import jsontext
from sievestream.inputs.formats.posts import PostFinder
from sievestream.inputs.mapping import names
from sievestream.inputs.records import JsonBatch, JsonRecords, Report, Table, batched
from sievestream.inputs.sources import packing, rows
from sievestream.model import limits
from sievestream.model.errors import ItemError, SievestreamError
from sievestream.model.options import Reading

_DECODER = json.JSONDecoder(parse_int=str, strict=False)
_SEPARATORS = re.compile(r"[\s,:;]*")
_LONG = 2**18


class Scanner:
    """A cursor in JSON that is too long to hold. Unlike ijson, it counts lines and takes NaN."""

    def __init__(self, name: str, text: Iterator[str]) -> None:
        self._name, self._text = name, text
        self._buffer, self._at, self._ended = "", 0, False
        self._line, self._repeats = 1, 0

    def line(self) -> str:
        """A line's number may become an id, so records that share a line are numbered."""
        self._repeats += 1
        return str(self._line) + (f"#{self._repeats}" if self._repeats > 1 else "")

    def peek(self, size: int = 1) -> str:
        """Moves on to the next value or bracket, and shows its start. Empty at the end."""
        while True:
            gap = next(_SEPARATORS.finditer(self._buffer, self._at))[0]
            self.advance(len(gap))
            if "\n" in gap:
                self._repeats = 0
            if self._at < len(self._buffer) or not self._fill():
                return self._buffer[self._at : self._at + size]

    def value(self, limit: int) -> str | None:
        """The text of the one that starts here, unless it has more bytes than the limit."""
        while True:
            try:
                end = _DECODER.raw_decode(self._buffer, self._at)[1]
            except RecursionError:
                raise self.error("this record is nested too deep") from None
            except json.JSONDecodeError as error:
                if len(self._buffer) - self._at > limit:
                    return None
                if self._ended:
                    if re.search("[\udc80-\udcff]", self._buffer[self._at : error.pos]):
                        raise UnicodeError("it is not UTF-8") from None
                    self.advance(error.pos - self._at)
                    raise self.error(f"this is not JSON: {error.msg}") from None
            else:
                piece = self._buffer[self._at : end]
                # A number may go on in the next block.
                if self._ended or not piece[-1].isdigit() or len(self._buffer) - end > 2:
                    return piece if len(_bytes(piece)) <= limit else None
            self._fill()

    def advance(self, size: int) -> None:
        self._line += self._buffer.count("\n", self._at, self._at + size)
        self._at += size

    def error(self, cause: str) -> SievestreamError:
        return SievestreamError(f"{self._name}:{self._line}: {cause}")

    def _fill(self) -> bool:
        """A long value doubles what is held, so that it is not parsed anew for every block."""
        blocks = [self._buffer[self._at :]]
        wanted = len(blocks[0]) if len(blocks[0]) > _LONG else 1
        while wanted > 0 and (block := next(self._text, None)) is not None:
            blocks.append(block)
            wanted -= len(block)
        self._buffer, self._at, self._ended = "".join(blocks), 0, wanted > 0
        return len(self._buffer) > len(blocks[0])


# Tables written as one JSON object, as by pandas' `to_json`.


class JsonCells(NamedTuple):
    names: list[str]
    rows: Iterable[Sequence[Any]]


def pandas_table(value: object) -> JsonCells | None:
    """A table as one object: the orients `split`, `table`, `columns` and `index` of `to_json`."""
    if not isinstance(value, dict) or not isinstance(next(iter(value.values()), 0), dict | list):
        return None
    match value:
        case {"columns": [*columns], "data": [*rows]} if _all(rows, list):
            return JsonCells(list(map(str, columns)), rows)
        case {"schema": {"fields": list()}, "data": [*records]} if _all(records, dict):
            return _of_records(records)
    inner = list(value.values())
    if not _all(inner, dict) or any(one.keys() != inner[0].keys() for one in inner):
        return None
    by_column = JsonCells(list(value), ([one[label] for one in inner] for label in inner[0]))
    layouts = [(by_column, list(inner[0])), (_of_records(inner), list(value))]
    layouts = [(cells, labels) for cells, labels in layouts if _are_labels(labels)]
    # Columns by number fit either way round, so the side that is numbered is taken as the rows.
    layouts.sort(key=lambda layout: not all(map(str.isdigit, layout[1])))
    for cells, labels in layouts:
        if all(map(str.isdigit, labels)) or any(
            "text" in names.roles_of(n) or "title" in names.roles_of(n) for n in cells.names
        ):
            return cells
    return None


def _all(values: list[Any], kind: type) -> bool:
    return all(isinstance(value, kind) for value in values)


def _of_records(records: list[dict[str, Any]]) -> JsonCells:
    keys = list(records[0]) if records else []
    return JsonCells(keys, (list(map(record.get, keys)) for record in records))


def _are_labels(keys: list[str]) -> bool:
    """Of rows, and not a post's fields or the one or two keys of an envelope."""
    if any(names.roles_of(key) or names.holds_fields(key) for key in keys[:100]):
        return False
    return len(keys) > 2 or (bool(keys) and all(any(map(str.isdigit, key)) for key in keys))


_MAY_BE_TABLE = re.compile(r'\{\s*("columns"|"[^"]*"\s*:\s*\{)')
_LINES = (".jsonl", ".ndjson")
_TOO_LARGE = (
    f"the record is larger than the limit of {limits.RECORD_BYTES:,} bytes, and has no list of "
    "posts. --field text=NAME names the text in such a list. From pandas, write JSON Lines."
)
Value = tuple[str, bytes | ItemError | JsonCells]
"""Its line, and a record, the reason why there is none, or a whole table."""


def _is_lines(opening: str, suffix: str) -> bool:
    """Lines can be read on after a bad one. The other layouts cannot."""
    first, end, rest = opening.lstrip().partition("\n")
    first = first.rstrip()
    if first.startswith("["):
        return first.endswith("]") and rest.startswith(("{", "["))
    if suffix in _LINES:
        return first != "{"
    is_indented = first == "{" or (rest.startswith((" ", "\t")) and not first.endswith("}"))
    # A first line that is too long for a record is a whole document.
    return bool(end) and not is_indented and len(_bytes(first)) <= limits.RECORD_BYTES


def read(
    name: str,
    text: Iterator[str],
    opening: str,
    suffix: str,
    reading: Reading,
    report: Report,
    *,
    is_pipe: bool,
) -> Iterator[JsonRecords | Table]:
    opening = packing.X_ARCHIVE.sub("", re.sub(r"\r\n?", "\n", opening))
    text = chain([packing.X_ARCHIVE.sub("", next(text, ""))], text)
    if _is_lines(opening, suffix):
        batches, is_live = _lines(text), is_pipe
    elif packing.JSON_GRID.match(opening):
        cells = (_row(value) for _, value in _values(Scanner(name, text), reading, is_grid=True))
        yield from rows.with_header(name, enumerate(cells, 1), reading, report)
        return
    else:
        values = _values(Scanner(name, text), reading)
        if re.match(r'\s*\[\s*"', opening):
            values = ((line, _as_post(value)) for line, value in values)
        is_live = is_pipe and not opening.lstrip().startswith("[")
        batches = batched(values, lambda: is_live)
    first = next(batches, None)
    if not first:
        return
    # pandas writes a whole table as one object. A file that starts with one holds only such.
    if _table(first[0][1]):
        for count, (number, value) in enumerate(chain(first, chain.from_iterable(batches))):
            if table := _table(value):
                place = f"{name}:{number}" if count else name
                yield rows.under_names(place, table.names, enumerate(table.rows, 1))
            else:
                yield JsonRecords(name, iter([_batch([(number, value)])]))
    else:
        yield JsonRecords(name, map(_batch, chain([first], batches)), is_live)


def _as_post(value: Any) -> Any:
    """For an array of texts."""
    return b'{"text":%s}' % value if isinstance(value, bytes) and value[:1] == b'"' else value


def _row(value: object) -> list[Any] | ItemError:
    if isinstance(value, bytes) and isinstance(row := jsontext.parse_or(value), list):
        return row
    return ItemError("this is not a row of up to 4 MiB of cells.")


def _table(value: object) -> JsonCells | None:
    if isinstance(value, bytes):
        return pandas_table(jsontext.parse_or(value))
    return value if isinstance(value, JsonCells) else None


def _batch(found: list[Value]) -> JsonBatch:
    numbers, values = zip(*found, strict=True)
    records, problems = list(values), {}
    for at, value in enumerate(values):
        if type(value) is not bytes:
            records[at] = b""
            problems[at] = value if isinstance(value, ItemError) else ItemError(_TOO_LARGE)
    return JsonBatch(numbers, records, problems)


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def _lines(text: Iterator[str]) -> Iterator[list[Value]]:
    start = 1
    for block in packing.line_blocks(text):
        numbered, start = enumerate(block, start), start + len(block)
        values: Iterator[Value] = (
            (str(number), line.encode(errors="surrogateescape"))
            for number, line in numbered
            if line[:1] == "{" or line.strip("\x1a \t")
        )
        yield from batched(values)


def _values(scanner: Scanner, reading: Reading, *, is_grid: bool = False) -> Iterator[Value]:
    """The elements of arrays, and values that follow each other. A grid's rows stay whole."""
    depth = 0
    while mark := scanner.peek():
        if mark == "]" or (mark == "[" and not (is_grid and depth)):
            depth += 1 if mark == "[" else -1
            scanner.advance(1)
            continue
        line, text = scanner.line(), scanner.value(limits.RECORD_BYTES)
        if text:
            scanner.advance(len(text))
            yield line, _bytes(text)
        elif table := _large_table(scanner):
            yield line, table
        else:
            posts = _inside(scanner, PostFinder(reading), "", limits.NESTING)
            yield next(posts, (line, ItemError(_TOO_LARGE)))
            yield from posts
    if depth > 0:
        raise EOFError("its array has no closing bracket")


def _large_table(scanner: Scanner) -> JsonCells | None:
    """A table that is written by columns has no whole row until its end."""
    if _MAY_BE_TABLE.match(scanner.peek(1000)) and (text := scanner.value(limits.FRAME_BYTES)):
        with suppress(ValueError):
            if table := pandas_table(json.loads(text)):
                scanner.advance(len(text))
                return table
    return None


def _inside(scanner: Scanner, finder: PostFinder, key: str, depth: int) -> Iterator[Value]:
    """The posts in the lists of a value that is too large to hold. `key` names that value."""
    bracket = scanner.peek()
    if bracket not in ("{", "["):
        text = scanner.value(limits.FRAME_BYTES if bracket == '"' else limits.RECORD_BYTES)
        if not text:
            raise scanner.error("this is not JSON, or it is a text of over 128 MiB")
        scanner.advance(len(text))
        return
    if not depth:
        raise scanner.error("this record is nested too deep")
    scanner.advance(1)
    while (mark := scanner.peek()) not in ("}", "]"):
        is_element = (bracket, mark) == ("[", "{")
        line = scanner.line() if is_element else ""
        is_entered = mark in ("{", "[") and not is_element
        text = None if is_entered else scanner.value(limits.RECORD_BYTES)
        if not text:
            yield from _inside(scanner, finder, key, depth - 1)
            continue
        scanner.advance(len(text))
        if bracket == "{":
            # What comes right before a list or an object is its key.
            key = str(_DECODER.decode(text))
        elif is_element and finder.holds_posts(key, _bytes(text)):
            yield line, _bytes(text)
    scanner.advance(1)
