"""From rows of cells, of any kind of file, to a table."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from itertools import chain, islice
from operator import itemgetter
from typing import Any

from sievestream.inputs.records import Report
from sievestream.inputs.sources import headers
from sievestream.inputs.sources.batches import Table, TableBatch, batched
from sievestream.model.errors import ItemError
from sievestream.model.options import Reading

FIRST_ROWS = 200
"""The header is among so many."""
Row = tuple[int, Sequence[Any] | ItemError]
"""Its number, and its cells or the reason why it has none."""


def with_header(
    name: str,
    rows: Iterator[Row],
    reading: Reading,
    report: Report,
    separator: str = "",
    is_waiting: Callable[[], bool] = lambda: False,
) -> Iterator[Table]:
    """Finds the header among the rows. Without a separator, rows may stop at their last value."""
    first = list(islice((row for row in rows if not _is_blank(row[1])), FIRST_ROWS))
    good = [(n, row) for n, row in first if not isinstance(row, ItemError)]
    if not good:
        if first:
            yield under_names(name, ["text"], first)
        return
    width = 0 if separator else max(len(row) for _, row in good)
    grid = [shown(row) + [""] * (width - len(row)) for _, row in good]
    header = headers.find_header(grid, reading)
    if header.row is None:
        columns = [f"#{n + 1}" for n in range(header.width)]
    else:
        columns, above = [cell.strip() for cell in grid[header.row]], good[: header.row]
        verdicts = headers._data_above(grid[: header.row], grid[header.row + 1 :], len(columns))
        kept = [row for row, is_data in zip(above, verdicts, strict=True) if is_data]
        if above:
            report.note(
                f"of the rows above the header, {len(kept)} of {len(above)} are read as data."
            )
        first = [*kept, *(row for row in first if row[0] > good[header.row][0])]
    yield under_names(name, columns, chain(first, rows), separator, is_waiting)


def under_names(
    name: str,
    columns: list[str],
    rows: Iterable[Row],
    separator: str = "",
    is_waiting: Callable[[], bool] = lambda: False,
) -> Table:
    batches = (_batch(some, columns, separator) for some in batched(rows, is_waiting))
    return Table(name, columns, (one for one in batches if one.numbers), separator)


def _batch(rows: list[Row], columns: list[str], separator: str) -> TableBatch:
    width, top = len(columns), columns[0] if columns else None
    numbers, written, cells, problems = list[int](), list[Any](), list[Sequence[Any]](), {}
    row: Any
    for number, row in rows:
        is_usual = type(row) is list and len(row) == width and row[0] and row[0] != top
        fitted = row
        if not is_usual or (type(row[0]) is str and row[0].isspace()):
            if isinstance(row, ItemError):
                problems[len(cells)], fitted = row, [None] * width
            # Files that were joined have their header more than once.
            elif _is_blank(row) or [cell.strip() for cell in shown(row)] == columns:
                continue
            elif separator and not _is_blank(row[width:]):
                cause = f"this row has {len(row)} cells, and the header has {width}."
                problems[len(cells)], fitted = ItemError(cause), [None] * width
            else:
                fitted = [*row[:width], *[Absent() if separator else None] * (width - len(row))]
        numbers.append(number)
        written.append(row)
        cells.append(fitted)

    def as_bytes(at: int) -> bytes | None:
        if isinstance(written[at], ItemError):
            return None
        line = (separator or ",").join(shown(written[at]))
        try:
            return line.encode(errors="surrogateescape")
        except UnicodeEncodeError:
            return line.encode(errors="replace")

    return TableBatch(numbers, cache(lambda n: list(map(itemgetter(n), cells))), problems, as_bytes)


class Absent:
    """Stands for a cell beyond the end of a short row. It matters only if its column is used."""


def shown(row: Sequence[Any]) -> list[str]:
    return ["" if cell is None else str(cell) for cell in row]


def _is_blank(row: Sequence[Any] | ItemError) -> bool:
    return not isinstance(row, ItemError) and all(
        cell is None or (isinstance(cell, str) and not cell.strip()) for cell in row
    )
