"""JSON Lines, arrays, indented objects, and the `tweets.js` of X's archive."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import Any

from sievestream.inputs import jsontext
from sievestream.inputs.formats.posts import PostFinder
from sievestream.inputs.records import Report
from sievestream.inputs.sources import encodings, json_tables, rows
from sievestream.inputs.sources.batches import JsonBatch, JsonRecords, Table, batched
from sievestream.inputs.sources.scanning import Scanner
from sievestream.model import limits
from sievestream.model.errors import ItemError, SievestreamError
from sievestream.model.options import Reading

_BETWEEN = re.compile(r"[\s,;\[\]]*")
_MAY_BE_TABLE = re.compile(r'\{\s*("columns"|"[^"]*"\s*:\s*\{)')
_LINES = (".jsonl", ".ndjson")
_TOO_LARGE = (
    f"the record is larger than the limit of {limits.RECORD_BYTES:,} bytes, and has no list of "
    "posts. --field text=NAME names the text in such a list. From pandas, write JSON Lines."
)
Value = tuple[str, bytes | ItemError | json_tables.Cells]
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
    if match := encodings.X_ARCHIVE.match(opening):
        text = chain([next(filter(None, text))[match.end() :]], text)
    is_live = is_pipe and (by_line or not opening.lstrip().startswith("["))
    batches = (
        _lines(text) if by_line else batched(_values(Scanner(name, text), reading), lambda: is_live)
    )
    if not by_line and re.match(r'\s*\[\s*"', opening):
        batches = ([(number, _as_post(value)) for number, value in some] for some in batches)
    if not (first := next(batches, None)):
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


def _table(value: object) -> json_tables.Cells | None:
    if isinstance(value, bytes):
        with suppress(ItemError):
            return json_tables.pandas_table(jsontext.parse(value))
    return value if isinstance(value, json_tables.Cells) else None


def _batch(found: list[Value]) -> JsonBatch:
    numbers, values = zip(*found, strict=True)
    problems = {
        at: one if isinstance(one, ItemError) else ItemError(_TOO_LARGE)
        for at, one in enumerate(values)
        if type(one) is not bytes
    }
    return JsonBatch(
        numbers, [b"" if at in problems else v for at, v in enumerate(values)], problems
    )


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


def _large_table(scanner: Scanner) -> json_tables.Cells | None:
    """A table that is written by columns has no whole row until its end."""
    if _MAY_BE_TABLE.match(scanner.peek(1000)) and (text := scanner.value(limits.FRAME_BYTES)):
        with suppress(ValueError):
            if table := json_tables.pandas_table(json.loads(text)):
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
