"""CSV and TSV."""

import csv
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import Any

from sievestream.inputs.records import Entry, Tell
from sievestream.inputs.sources import encodings, headers, rows
from sievestream.model import limits
from sievestream.model.options import Reading

_QUOTINGS: list[dict[str, Any]] = [{}, {"escapechar": "\\"}, {"quoting": csv.QUOTE_NONE}]


def read(name: str, text: Iterator[str], reading: Reading, tell: Tell) -> Iterator[Entry]:
    csv.field_size_limit(max(csv.field_size_limit(), limits.RECORD_BYTES))
    lines = encodings.lines(text)
    sample = _sample(lines)
    if not "".join(sample).strip('",;\t\n '):
        return
    grids = {mark: [_cells(line, mark) for line in sample] for mark in ",\t;|"}
    found = {mark: headers.find(grid, reading) for mark, grid in grids.items()}
    separator = max(found, key=lambda mark: found[mark].rank)
    header = found[separator]
    if not header.names and len(sample[0]) > limits.RECORD_BYTES:
        raise headers.NoPostsError(f"{name} has lines that are too long for a table")
    headers.require_usable(name, header, reading, grids[separator])
    body = sample[header.row :]
    dialect = _dialect(len(header.names), separator, body, len(sample) >= rows.SAMPLE)
    above, below = (
        [(n, row) for n, row in _rows(part, dialect, 0) if not isinstance(row, str)]
        for part in (sample[: max(header.row - 1, 0)], body)
    )
    kept = rows.kept_above(header, above, [row for _, row in below], tell)
    every = chain(kept, _rows(chain(body, lines), dialect, header.row))
    yield from rows.entries(name, header, every, reading, tell, separator=separator)


def _sample(lines: Iterator[str]) -> list[str]:
    """Fewer lines where they are long, since it is held once for each separator."""
    sample, size = [], 0
    for line in islice(lines, rows.SAMPLE):
        sample.append(line)
        if (size := size + len(line)) > 4 * limits.RECORD_BYTES:
            break
    return sample


def _cells(line: str, separator: str) -> list[str]:
    with suppress(csv.Error):
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return []


def _rows(lines: Iterable[str], dialect: dict[str, Any], skipped: int) -> Iterator[rows.Row]:
    reader = csv.reader(lines, **dialect)
    while True:
        start = skipped + reader.line_num + 1
        try:
            yield start, next(reader)
        except StopIteration:
            return
        except csv.Error as error:
            end = skipped + reader.line_num
            span = f"lines {start} to {end}" if end > start else "this line"
            yield start, f"the quotes of {span} do not match: {error}."


def _dialect(width: int, separator: str, body: list[str], is_cut: bool) -> dict[str, Any]:
    """Quotes are doubled, unless another way reads the sample whole where that does not."""
    base: dict[str, Any] = {"delimiter": separator, "skipinitialspace": True, "strict": True}
    for quoting in _QUOTINGS:
        found = [row for _, row in _rows(body, base | quoting, 0) if row]
        if is_cut and found and isinstance(found[-1], str) and "end of data" in found[-1]:
            found.pop()
        even = all(not isinstance(row, str) and len(row) == width for row in found)
        if even and ("quoting" not in quoting or separator != ","):
            return base | quoting
    return base
