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
from sievestream.inputs.records import Report
from sievestream.inputs.sources import encodings, rows
from sievestream.inputs.sources.batches import JsonBatch, JsonRecords, Table, batched
from sievestream.model import limits
from sievestream.model.errors import ItemError, SievestreamError
from sievestream.model.options import Reading

_DECODER = json.JSONDecoder(parse_int=str, strict=False)
_SPACE = re.compile(r"[\s,:]*")
_IN_STRING = re.compile(r'(?:[^"\\]++|\\.)*+', re.DOTALL)
_LONG = 2**18


class Scanner:
    """A cursor in JSON that is too long to hold. Unlike ijson, it counts lines and takes NaN."""

    def __init__(self, name: str, text: Iterator[str]) -> None:
        self.name, self._text = name, text
        self._buffer, self._at, self._ended = "", 0, False
        self._line, self._repeats = 1, 0

    def line(self) -> str:
        """A line's number may become an id, so records that share a line are numbered."""
        self._repeats += 1
        return str(self._line) + (f"#{self._repeats}" if self._repeats > 1 else "")

    def skip(self, pattern: re.Pattern[str] = _SPACE) -> Iterator[str]:
        """What it passes, in pieces."""
        while True:
            gap = self._take(pattern)
            if "\n" in gap:
                self._repeats = 0
            yield gap
            if self._at < len(self._buffer) or not self._fill():
                return

    def peek(self, size: int = 1) -> str:
        return self._buffer[self._at : self._at + size]

    def value(self, limit: int | None = None) -> str | None:
        """The text of the next one. None, and no move, if it has more bytes than the limit."""
        limit = limit or limits.RECORD_BYTES
        while True:
            try:
                end = _DECODER.raw_decode(self._buffer, self._at)[1]
            except RecursionError:
                raise self._error("this record is nested too deep") from None
            except json.JSONDecodeError as error:
                if len(self._buffer) - self._at > limit:
                    return None
                if self._ended:
                    if re.search("[\udc80-\udcff]", self._buffer[self._at : error.pos]):
                        raise UnicodeError("it is not UTF-8") from None
                    self._advance(error.pos - self._at)
                    raise self._error(f"this is not JSON: {error.msg}") from None
            else:
                piece = self._buffer[self._at : end]
                if 4 * len(piece) > limit and len(piece.encode(errors="replace")) > limit:
                    return None
                # A number may go on in the next block.
                if self._ended or not piece[-1].isdigit() or len(self._buffer) - end > 2:
                    self._advance(len(piece))
                    return piece
            self._fill()

    def back(self, piece: str) -> None:
        """Undo the last `value`."""
        self._at, self._line = self._at - len(piece), self._line - piece.count("\n")

    def members(self) -> Iterator[str | None]:
        """Enter an object or an array. It stops before each value, with its key if it has one."""
        closing = {"{": "}", "[": "]"}[self.peek()]
        self._advance(1)
        while self._next() != closing:
            key = None
            if closing == "}":
                if self.peek() != '"' or (written := self.value()) is None:
                    raise self._error("this is not JSON: a key is missing")
                key = _DECODER.decode(written)
                self._next()
            yield key
        self._advance(1)

    def drop_string(self) -> None:
        if self.peek() != '"':
            raise self._error("this is not JSON")
        self._advance(1)
        while True:
            self._take(_IN_STRING)
            if self.peek() == '"':
                return self._advance(1)
            if not self._fill():
                raise EOFError("a string has no end")

    def _next(self) -> str:
        for _ in self.skip():
            pass
        if not self.peek():
            raise EOFError("it has no closing bracket")
        return self.peek()

    def _take(self, pattern: re.Pattern[str]) -> str:
        match = pattern.match(self._buffer, self._at)
        assert match  # Each pattern also matches nothing.
        self._advance(len(match[0]))
        return match[0]

    def _advance(self, size: int) -> None:
        self._line += self._buffer.count("\n", self._at, self._at + size)
        self._at += size

    def _fill(self) -> bool:
        """A long value doubles what is held, so that it is not parsed anew for every block."""
        blocks = [self._buffer[self._at :]]
        wanted = len(blocks[0]) if len(blocks[0]) > _LONG else 1
        while wanted > 0 and (block := next(self._text, None)) is not None:
            blocks.append(block)
            wanted -= len(block)
        self._buffer, self._at, self._ended = "".join(blocks), 0, wanted > 0
        return len(self._buffer) > len(blocks[0])

    def _error(self, cause: str) -> SievestreamError:
        return SievestreamError(f"{self.name}:{self._line}: {cause}")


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


_BETWEEN = re.compile(r"[\s,;\[\]]*")
_MAY_BE_TABLE = re.compile(r'\{\s*("columns"|"[^"]*"\s*:\s*\{)')
_LINES = (".jsonl", ".ndjson")
_TOO_LARGE = (
    f"the record is larger than the limit of {limits.RECORD_BYTES:,} bytes, and has no list of "
    "posts. --field text=NAME names the text in such a list. From pandas, write JSON Lines."
)
Value = tuple[str, bytes | ItemError | JsonCells]
"""Its line, and a record, the reason why there is none, or a whole table."""


def is_lines(opening: str, suffix: str) -> bool:
    """Lines can be read on after a bad one. The other layouts cannot."""
    first, _, rest = opening.strip().partition("\n")
    if first.startswith("["):
        return rest.startswith(("{", "[")) and first.rstrip().endswith("]")
    return (
        not encodings.X_ARCHIVE.match(opening)
        and first.strip() != "{"
        and (suffix in _LINES or not rest.startswith((" ", "\t")) or first.rstrip().endswith("}"))
    )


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
    by_line = is_lines(opening, suffix)
    if by_line and suffix not in _LINES:
        text, by_line = _has_short_first_line(text)
    if encodings.JSON_GRID.match(opening) and not by_line:
        yield from rows.with_header(name, enumerate(_grid(Scanner(name, text)), 1), reading, report)
        return
    assignment = encodings.X_ARCHIVE.match(opening)
    if assignment:
        text = chain([next(filter(None, text))[assignment.end() :]], text)
    is_live = is_pipe and (by_line or not opening.lstrip().startswith("["))
    if by_line:
        batches = _lines(text)
    else:
        batches = batched(_values(Scanner(name, text), reading), lambda: is_live)
    if not by_line and re.match(r'\s*\[\s*"', opening):
        batches = ([(number, _as_post(value)) for number, value in some] for some in batches)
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


def _table(value: object) -> JsonCells | None:
    if isinstance(value, bytes):
        with suppress(ItemError):
            return pandas_table(jsontext.parse(value))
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


def _lines(text: Iterator[str]) -> Iterator[list[Value]]:
    start = 1
    for block in encodings.line_blocks(text):
        numbered, start = enumerate(block, start), start + len(block)
        values: Iterator[Value] = (
            (str(number), line.encode(errors="surrogateescape"))
            for number, line in numbered
            if line[:1] == "{" or line.strip("\x1a \t")
        )
        yield from batched(values)


def _grid(scanner: Scanner) -> Iterator[list[Any]]:
    """An array of rows, each an array of cells."""
    list(scanner.skip())
    for _ in scanner.members():
        line, row = scanner.line(), None
        with suppress(ItemError):
            row = jsontext.parse(_bytes(scanner.value() or "null"))
        if not isinstance(row, list):
            raise SievestreamError(
                f"{scanner.name}:{line}: this is not a row of up to 4 MiB of cells"
            )
        yield row


def _values(scanner: Scanner, reading: Reading) -> Iterator[Value]:
    """The elements of arrays, and values that follow each other, one at a time."""
    depth = 0
    while True:
        depth += sum(gap.count("[") - gap.count("]") for gap in scanner.skip(_BETWEEN))
        if not scanner.peek():
            if depth > 0:
                raise EOFError("its array has no closing bracket")
            return
        line = scanner.line()
        if (text := scanner.value()) is not None:
            yield line, _bytes(text)
        elif table := _large_table(scanner):
            yield line, table
        else:
            posts = _inside(scanner, PostFinder(reading), "", limits.NESTING)
            yield next(posts, (line, ItemError(_TOO_LARGE)))
            yield from posts


def _large_table(scanner: Scanner) -> JsonCells | None:
    """A table that is written by columns has no whole row until its end."""
    if _MAY_BE_TABLE.match(scanner.peek(1000)) and (text := scanner.value(limits.FRAME_BYTES)):
        with suppress(ValueError):
            if table := pandas_table(json.loads(text)):
                return table
        scanner.back(text)
    return None


def _inside(scanner: Scanner, finder: PostFinder, name: str, depth: int) -> Iterator[Value]:
    """The posts in the lists of a value that is too large to hold."""
    if scanner.peek() not in ("{", "["):
        scanner.drop_string()
        return
    if not depth:
        raise SievestreamError(f"{scanner.name}:{scanner.line()}: this record is nested too deep")
    for key in scanner.members():
        is_element = key is None and scanner.peek() == "{"
        line = scanner.line() if is_element else ""
        is_opened = not is_element and scanner.peek() in ("{", "[")
        if is_opened or (text := scanner.value()) is None:
            yield from _inside(scanner, finder, key or name, depth - 1)
        elif is_element and finder.holds_posts(name, _bytes(text)):
            yield line, _bytes(text)
