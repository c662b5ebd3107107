"""Text that is not JSON: CSV and TSV, lines that begin with a time, or plain lines."""

import csv
import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, islice
from typing import Any

from sievestream.inputs.records import Report
from sievestream.inputs.sources import encodings, headers, rows
from sievestream.inputs.sources.batches import NoPostsError, Table
from sievestream.model import limits
from sievestream.model.errors import ItemError
from sievestream.model.options import Reading

_QUOTINGS: list[dict[str, Any]] = [{}, {"escapechar": "\\"}, {"quoting": csv.QUOTE_NONE}]
_TABLES = (".csv", ".tsv")
_uncoloured = partial(re.compile(r"\x1b\[[0-9;]*m").sub, "")
_EVEN = 0.8
"""In a table, at least this share of the rows has the same number of cells."""


def text_tables(
    name: str, text: Iterator[str], suffix: str, reading: Reading, report: Report
) -> Iterator[Table]:
    """Text that is not JSON: CSV and TSV, lines that begin with a time, or plain lines."""
    csv.field_size_limit(max(csv.field_size_limit(), limits.RECORD_BYTES))
    source = encodings.Lines(text)
    rest = iter(source)
    sample = _sample(rest)
    if not "".join(sample).strip('",;\t\n '):
        return
    if len(sample[0]) > limits.RECORD_BYTES:
        raise NoPostsError(name, "has lines that are too long for a table")
    found = {mark: _fit(sample, mark, reading) for mark in ",\t;|"}
    separator = max(found, key=found.__getitem__)
    known, is_table, _, width, header = found[separator]
    every = chain(sample, rest)
    is_named = bool(known) or any(path.startswith("#") for path in reading.paths.values())
    has_header = is_named and (width > 1 or header.row == 0)
    if not has_header:
        from sievestream.inputs.sources import lines

        layout = lines.layout_of(list(map(_uncoloured, sample)))
        if layout:
            if layout.note:
                report.warn(layout.note)
            timed = lines.rows(layout, map(_uncoloured, every), report)
            table = rows.under_names(name, layout.names, timed, is_waiting=source.is_waiting)
            yield table._replace(is_lines=True)
            return
    if is_table or (is_named and not header.row) or suffix in _TABLES:
        dialect = _dialect(header, separator, sample)
        numbered = _csv_rows(every, dialect)
        yield from rows.with_header(name, numbered, reading, report, separator, source.is_waiting)
    else:
        plain = ((number, [_uncoloured(line).strip()]) for number, line in enumerate(every, 1))
        yield rows.under_names(name, ["line"], plain, is_waiting=source.is_waiting)


def _sample(text: Iterator[str]) -> list[str]:
    """Fewer lines where they are long, since it is held once for each separator."""
    sample, size = [], 0
    for line in islice(text, rows.FIRST_ROWS):
        sample.append(line)
        size += len(line)
        if size > 4 * limits.RECORD_BYTES:
            break
    return sample


def _fit(
    sample: list[str], separator: str, reading: Reading
) -> tuple[int, bool, float, int, headers.Header]:
    """How well a separator parts whole records. The highest fits best."""
    found = _csv_rows(sample, {"delimiter": separator, "skipinitialspace": True})
    grid = [row for _, row in found if not isinstance(row, ItemError) and "".join(row).strip()]
    header = headers.find_header(grid, reading)
    body = grid[header.row or 0 :]
    even = sum(len(row) == header.width for row in body) / max(len(body), 1)
    # In prose, a space follows every comma.
    is_prose = header.row is None and separator not in "".join(sample).replace(f"{separator} ", "")
    is_table = header.width > 1 and (bool(header.known) or (even >= _EVEN and not is_prose))
    return header.known, is_table, even, header.width, header._replace(row=header.row or 0)


def _csv_rows(lines: Iterable[str], dialect: dict[str, Any]) -> Iterator[rows.Row]:
    reader, start = csv.reader(lines, **dialect), 1
    while True:
        try:
            for row in reader:
                yield start, row
                start = reader.line_num + 1
            return
        except csv.Error as error:
            span = f"lines {start} to {reader.line_num}" if reader.line_num > start else "this line"
            yield start, ItemError(f"the quotes of {span} do not match: {error}.")
            start = reader.line_num + 1


def _dialect(header: headers.Header, separator: str, sample: list[str]) -> dict[str, Any]:
    """Quotes are doubled, unless another way reads the sample whole where that does not."""
    base: dict[str, Any] = {"delimiter": separator, "skipinitialspace": True, "strict": True}
    for quoting in _QUOTINGS:
        found = [row for _, row in _csv_rows(sample, base | quoting) if row][header.row :]
        if len(sample) >= rows.FIRST_ROWS and found and "end of data" in str(found[-1]):
            found.pop()
        even = all(not isinstance(row, ItemError) and len(row) == header.width for row in found)
        if even and ("quoting" not in quoting or separator != ","):
            return base | quoting
    return base
