"""Tables: the header among rows of any kind of file, and the rows of CSV and other text."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from itertools import chain, islice, takewhile, zip_longest
from operator import itemgetter
from typing import Any, NamedTuple

from sievestream.inputs.mapping import names
from sievestream.inputs.records import NoPostsError, Report, Table, TableBatch, batched
from sievestream.inputs.sources import packing
from sievestream.inputs.times import is_zone
from sievestream.model import limits
from sievestream.model.errors import ItemError
from sievestream.model.options import Reading

Grid = Sequence[Sequence[str]]

_FIGURE = re.compile(r"[-+]?[0-9][0-9\W]*|.{0,24}[0-9]:[0-9]{2}.{0,24}")
_TITLE_ROWS = 50
_TELLING_COLUMNS = 12
_FURTHER_ROWS = 3
_MAY_BE_NAME = re.compile(r"\D{1,200}")
_UNIT = re.compile(r"-|\(.{1,12}\)|\[.{1,12}\]")
_TOTAL = re.compile(r"(?i)(grand )?(totals?|sum):?")
_ZONE = re.compile(r"\b(?:[A-Z][a-z]+(?:/[A-Z][\w-]+)+|(?:UTC|GMT)[+-][0-9:]+)")


class Header(NamedTuple):
    row: int | None
    """Its place among the rows, from 0. None if the table has no header."""
    known: int
    """How many of its names are usual ones, or given by an option."""
    width: int


def find_header(grid: Grid, reading: Reading) -> Header:
    """The row that names the most fields. Title rows name fewer, and do not span the table."""
    widths = Counter(map(len, grid))
    width = max(widths, key=lambda one: (widths[one], one), default=0)
    wanted = {names.plain(path) for paths in reading.alternatives.values() for path in paths}
    figures = _figures(grid, width)
    # Texts, times and ids are the longest values, so a header names one of the longest columns.
    sizes = [len("".join(column)) for column in zip_longest(*grid, fillvalue="")]
    telling = sorted(range(len(sizes)), key=lambda n: -sizes[n])[:_TELLING_COLUMNS]

    def is_name(cell: str) -> bool:
        if cell.count(" ") > 3 or _FIGURE.fullmatch(cell):
            return False
        is_usual = _MAY_BE_NAME.fullmatch(cell) and names.roles_of(cell.strip())
        return bool(is_usual or (wanted and names.plain(cell) in wanted - {""}))

    best: tuple[int, int, int] | None = None
    is_first = True
    for number, row in enumerate(grid):
        filled = sum(map(bool, map(str.strip, row)))
        if 2 * filled < width or (number >= _TITLE_ROWS and not _has_word_among(figures, row)):
            continue
        if not (is_first or any(is_name(row[n]) for n in telling if n < len(row))):
            continue
        is_first = False
        # A row of data may well say "comment", but then others do too.
        known = sum(
            all(other[n : n + 1] != [cell] or other == row for other in grid)
            for n, cell in enumerate(row)
            if is_name(cell)
        )
        if known and (best is None or (known, filled, -number) > best):
            best = known, filled, -number
    if best:
        return Header(-best[2], best[0], len(grid[-best[2]]))
    spanning = (
        n for n, row in enumerate(grid) if len(row) == width and 2 * sum(map(bool, row)) >= width
    )
    first = next(spanning, 0)
    return Header(first if grid and _is_header(grid[first], grid[first + 1 :]) else None, 0, width)


def _figures(rows: Grid, width: int) -> list[int]:
    """The columns of numbers and times."""
    columns = zip(*(row for row in rows if len(row) == width), strict=True)
    cells = (list(filter(None, map(str.strip, column))) for column in columns)
    return [
        number
        for number, column in enumerate(cells)
        if sum(map(bool, map(_FIGURE.fullmatch, column))) > 0.8 * len(column)
    ]


def _has_word_among(figures: list[int], row: Sequence[str]) -> bool:
    cells = (row[number].strip() for number in figures if number < len(row))
    return any(cell and not _FIGURE.fullmatch(cell) for cell in cells)


def _is_header(row: Sequence[str], below: Grid) -> bool:
    """For a row with no usual name: whether it is unlike the rows below it."""
    filled = [cell for cell in row if cell]
    if len(row) > 1 and filled == list(map(str, range(len(filled)))):
        return True  # What pandas writes for columns with no names.
    if any(map(_FIGURE.fullmatch, row)) or not below:
        return False
    if not row[0] and all(other[0].isdigit() for other in below):
        return True  # An index with no name.
    words = sorted(max(len(cell.split()) for cell in other) for other in below)
    is_terse = 2 * max(len(cell.split()) for cell in row) < words[len(words) // 4]
    is_terse |= 2 * max(map(len, row)) < min(max(map(len, other)) for other in below)
    return is_terse or _has_word_among(_figures(below, len(row)), row)


def _data_above(above: Grid, below: Grid, width: int) -> list[bool]:
    """Sorting a sheet moves its header down. Titles and notes do not look like the rows below."""
    if not (above and (below := [row for row in below if len(row) == width])):
        return [False] * len(above)
    text = max(range(width), key=lambda n: sum(len(row[n].split()) for row in below))
    figures = _figures(below, width)
    shapes = {n: {_shape(row[n]) for row in below} for n in figures}
    words = min([3, *(max(len(row[text].split()), 1) for row in below)])
    alike = [
        len(row) == width
        and len(row[text].split()) >= words
        and sum(bool(cell.strip()) for cell in row) >= min(width, 2)
        and all(_shape(row[n]) in shapes[n] for n in figures)
        for row in above
    ]
    # With no figures to go by, a line or two are more likely a title.
    return alike if figures or sum(alike) > 2 else [False] * len(above)


def _further_headers(header: Sequence[str], below: Grid) -> Grid:
    """The rows under a header that describe its columns again, as a survey's questions do."""
    top = below[: min(_FURTHER_ROWS, len(below) - 1)]
    data = [row for row in below[len(top) : len(top) + 20] if len(row) == len(header)]
    figures = [n for n in _figures(data, len(header)) if all(row[n] for row in data)]

    def describes(row: Sequence[str]) -> bool:
        if len(row) != len(header) or any(_FIGURE.fullmatch(row[n].strip()) for n in figures):
            return False
        echoes = {n for n, cell in enumerate(row) if names.plain(cell) == names.plain(header[n])}
        echoes = {n for n in echoes if names.plain(row[n])}
        is_settings = all(cell.startswith('{"') for cell in row) and '{"' not in below[-1][0]
        # One or two words among figures are more likely a bad row, which must be reported.
        is_labels = len({row[n] for n in figures}) > 2 or (len(figures) > 2 and not row[0])
        is_labels |= all(map(_UNIT.fullmatch, filter(None, row))) and not all(row)
        return is_settings or is_labels or len(echoes) > 1 or not echoes.isdisjoint(figures)

    return list(takewhile(describes, top))


def _shape(cell: str) -> str:
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+([.,]\d+)*", "9", cell.strip().lstrip("-")))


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
    header, zone = find_header(grid, reading), None
    if header.row is None:
        columns = [f"#{n + 1}" for n in range(header.width)]
    else:
        columns, above = [cell.strip() for cell in grid[header.row]], good[: header.row]
        further = _further_headers(columns, grid[header.row + 1 :])
        end = header.row + 1 + len(further)
        verdicts = _data_above(grid[: header.row], grid[end:], len(columns))
        kept = [row for row, is_data in zip(above, verdicts, strict=True) if is_data]
        if above:
            report.note(
                f"of the rows above the header, {len(kept)} of {len(above)} are read as data."
            )
        headers = [number for number, _ in good[header.row : end]]
        if further:
            report.warn(f"its header is taken to go on to row {headers[-1]}.")
            stated = set(filter(is_zone, _ZONE.findall(" ".join(chain(*further)))))
            zone = stated.pop() if len(stated) == 1 else None
        first = [*kept, *(row for row in first if row[0] > headers[0] and row[0] not in headers)]
    yield under_names(name, columns, chain(first, rows), separator, is_waiting)._replace(zone=zone)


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
    if _is_total(rows[-1][1]):
        rows[-1] = rows[-1][0], ItemError("this row holds totals, and is no post.")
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
            else:
                cause = f"this row has {len(row)} cells, and the header has {width}."
                absent = ShortRowError(cause) if separator else None
                fitted = [*row[:width], *[absent] * (width - len(row))]
                if separator and not _is_blank(row[width:]):
                    problems[len(cells)], fitted = ItemError(cause), [None] * width
        numbers.append(number)
        written.append(row)
        cells.append(fitted)

    def as_bytes(at: int) -> bytes | None:
        if isinstance(written[at], ItemError):
            return None
        return (separator or ",").join(shown(written[at])).encode(errors="backslashreplace")

    return TableBatch(numbers, cache(lambda n: list(map(itemgetter(n), cells))), problems, as_bytes)


def _is_total(row: Sequence[Any] | ItemError) -> bool:
    """A label and sums, with nothing under what cannot be summed."""
    if isinstance(row, ItemError) or not (row and isinstance(row[0], str)):
        return False
    if not _TOTAL.fullmatch(row[0].strip()):
        return False
    sums = list(filter(None, shown(row[1:])))
    return 0 < len(sums) < len(row) - 1 and all(map(_FIGURE.fullmatch, sums))


class ShortRowError(ItemError):
    """Stands for a cell beyond the end of a short row. It matters only if its column is used."""


def shown(row: Sequence[Any]) -> list[str]:
    return ["" if cell is None else str(cell) for cell in row]


def _is_blank(row: Sequence[Any] | ItemError) -> bool:
    return not isinstance(row, ItemError) and all(
        cell is None or (isinstance(cell, str) and not cell.strip()) for cell in row
    )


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
    source = packing.Lines(text)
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
        from sievestream.inputs.sources import logs

        lines = list(map(_uncoloured, sample))
        layout = logs.layout_of(lines)
        if not layout and suffix not in _TABLES:
            layout = logs.layout_of(lines, is_inside=True)
        if layout:
            if layout.note:
                report.warn(layout.note)
            timed = logs.rows(layout, map(_uncoloured, every), report)
            columns = ["created_at", "source", "text"] if layout.sender else ["created_at", "text"]
            table = under_names(name, columns, timed, is_waiting=source.is_waiting)
            yield table._replace(is_lines=True)
            return
    if is_table or (is_named and not header.row) or suffix in _TABLES:
        dialect = _dialect(header, separator, sample)
        numbered = _csv_rows(every, dialect)
        yield from with_header(name, numbered, reading, report, separator, source.is_waiting)
    else:
        plain = ((number, [_uncoloured(line).strip()]) for number, line in enumerate(every, 1))
        yield under_names(name, ["line"], plain, is_waiting=source.is_waiting)


def _sample(text: Iterator[str]) -> list[str]:
    """Fewer lines where they are long, since it is held once for each separator."""
    sample, size = [], 0
    for line in islice(text, FIRST_ROWS):
        sample.append(line)
        size += len(line)
        if size > 4 * limits.RECORD_BYTES:
            break
    return sample


def _fit(
    sample: list[str], separator: str, reading: Reading
) -> tuple[int, bool, float, int, Header]:
    """How well a separator parts whole records. The highest fits best."""
    found = _csv_rows(sample, {"delimiter": separator, "skipinitialspace": True})
    grid = [row for _, row in found if not isinstance(row, ItemError) and "".join(row).strip()]
    header = find_header(grid, reading)
    body = grid[header.row or 0 :]
    even = sum(len(row) == header.width for row in body) / max(len(body), 1)
    # In prose, a space follows every comma.
    is_prose = header.row is None and separator not in "".join(sample).replace(f"{separator} ", "")
    is_table = header.width > 1 and (bool(header.known) or (even >= _EVEN and not is_prose))
    return header.known, is_table, even, header.width, header._replace(row=header.row or 0)


def _csv_rows(lines: Iterable[str], dialect: dict[str, Any]) -> Iterator[Row]:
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


def _dialect(header: Header, separator: str, sample: list[str]) -> dict[str, Any]:
    """Quotes are doubled, unless another way reads the sample whole where that does not."""
    base: dict[str, Any] = {"delimiter": separator, "skipinitialspace": True, "strict": True}
    for quoting in _QUOTINGS:
        found = [row for _, row in _csv_rows(sample, base | quoting) if row][header.row :]
        if len(sample) >= FIRST_ROWS and found and "end of data" in str(found[-1]):
            found.pop()
        even = all(not isinstance(row, ItemError) and len(row) == header.width for row in found)
        if even and ("quoting" not in quoting or separator != ","):
            return base | quoting
    return base
