"""Which of a table's first rows names its columns, if any does."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from sievestream.inputs import usual_names
from sievestream.inputs.records import CONTENT
from sievestream.model.errors import SievestreamError, quote
from sievestream.model.options import Reading

Grid = Sequence[Sequence[str]]

_NUMBER = re.compile(r"#([1-9][0-9]{0,4})")
_FIGURE = re.compile(r"[-+]?[0-9][0-9\W]*|.{0,24}[0-9]:[0-9]{2}.{0,24}")
_USABLE = frozenset({*CONTENT, "title", "deleted", "deleted_source"})
_TITLE_ROWS = 50


class NoPostsError(SievestreamError):
    """Among the members of an archive or the sheets of a workbook, such a one is passed over."""


class Header(NamedTuple):
    row: int
    """From 1. It is 0 if the table has no header."""
    names: list[str]
    written: list[str]
    """The names, before those that --field gives by number are replaced by that."""
    chosen: dict[str, str]
    rank: tuple[int, ...] = ()


def named(written: Sequence[str], reading: Reading, row: int = 0) -> Header:
    names = [name.strip() for name in written]
    for number in _numbers(reading):
        if number <= len(names) and f"#{number}" not in names:
            names[number - 1] = f"#{number}"
    chosen = usual_names.choose(names, reading.paths)
    if reading.format == "item":
        own = {f: usual_names.named(names, reading.paths.get(f, f)) for f in Reading.FIELDS}
        chosen = {field: name for field, name in own.items() if name}
    for field, path in reading.paths.items():
        if field not in chosen and (outer := path.partition(".")[0]) in names:
            chosen[field] = outer
    return Header(row, names, [name.strip() for name in written], chosen)


def has_content(header: Header) -> bool:
    return not _USABLE.isdisjoint(header.chosen)


def _numbers(reading: Reading) -> list[int]:
    paths = *reading.paths.values(), reading.group_by or ""
    return [int(found[1]) for path in paths if (found := _NUMBER.fullmatch(path))]


def find(grid: Grid, reading: Reading) -> Header:
    """The row that names the most fields. Title rows name fewer, and do not span the table."""
    filled = [row for row in grid if "".join(row).strip()]
    widths = Counter(map(len, filled))
    width = max(widths, key=lambda one: (widths[one], one), default=0)
    found = []
    for number, row in enumerate(grid, 1):
        one = named(row, reading, number)
        names = sum(not _NUMBER.fullmatch(name) for name in one.chosen.values())
        spans = len(row) == width and sum(map(bool, one.written)) > 1
        if number <= _TITLE_ROWS or (spans and names and _differs(row, filled)):
            rank = (has_content(one), names, spans, -number, len(row))
            found.append(one._replace(rank=rank))
    best = max(found, key=lambda one: one.rank, default=named([], reading))
    if has_content(best) and not _numbers(reading):
        return best
    if _numbers(reading) and not _is_header(best.written, grid[best.row :], reading):
        best = named([f"#{n + 1}" for n in range(width)], reading)
    return best._replace(rank=(has_content(best), width > 1, widths[width], width))


def _differs(row: Sequence[str], rows: Grid) -> bool:
    """Whether it has a word in a column of figures."""
    return any(
        row[n].strip() and not _FIGURE.fullmatch(row[n].strip()) for n in _figures(rows, row)
    )


def _figures(rows: Grid, like: Sequence[str]) -> list[int]:
    """The columns of numbers and times."""
    columns = zip(*(row for row in rows if len(row) == len(like) and row is not like), strict=True)
    cells = ([cell.strip() for cell in column if cell.strip()] for column in columns)
    return [
        number
        for number, column in enumerate(cells)
        if sum(bool(_FIGURE.fullmatch(cell)) for cell in column) > 0.8 * len(column)
    ]


def _is_header(row: list[str], below: Grid, reading: Reading) -> bool:
    if len(row) > 1 and [cell for cell in row if cell] == list(
        map(str, range(sum(map(bool, row))))
    ):
        return True  # What pandas writes for columns with no names.
    if any(map(_FIGURE.fullmatch, row)):
        return False
    values = {cell for one in below if list(one) != row for cell in one}
    names = [*usual_names.choose(row, {}).values(), *set(row) & set(reading.paths.values())]
    return any(name not in values for name in names) or _differs(row, below)


def require_usable(name: str, header: Header, reading: Reading, sample: Grid) -> None:
    seen = ", ".join(map(quote, header.written[:40]))
    for field in reading.paths.keys() - header.chosen.keys():
        raise NoPostsError(f"{name} has no column {quote(reading.paths[field])}. It has: {seen}")
    group = reading.group_by
    is_column = group and usual_names.named(header.names, group.partition(".")[0])
    if group and not (is_column or group in (*Reading.FIELDS, *header.names)):
        raise NoPostsError(f"{name} has no column {quote(group)} for --group-by. It has: {seen}")
    if not has_content(header):
        words = Counter[int]()
        for row in sample:
            words.update({n: len(cell.split()) * 100 + len(cell) for n, cell in enumerate(row, 1)})
        raise NoPostsError(
            f"{name}:{header.row or 1}: no column is named as text is, among {seen}. Name it with "
            "--field text=COLUMN, or by its number, which needs no header: "
            f"--field 'text=#{max(words, key=words.__getitem__, default=1)}'"
        )
    for field, column in header.chosen.items():
        if field in Reading.FIELDS and header.names.count(column) > 1:
            raise SievestreamError(
                f"{name} has two columns named {quote(column)}. Choose one by its number, as in "
                f"--field '{field}=#{header.names.index(column) + 1}'"
            )


def data_above(header: Header, above: Grid, below: Grid) -> list[bool]:
    """Sorting a sheet moves its header down. Titles and notes do not look like the rows below."""
    width, text = len(header.names), header.chosen.get("text") or header.chosen.get("title")
    below = [row for row in below if len(row) == width]
    if text is None:
        return [False] * len(above)
    place, figures = header.names.index(text), _figures(below, header.names)
    shapes = {n: {_shape(row[n]) for row in below} for n in figures}
    words = min([3, *(max(len(row[place].split()), 1) for row in below)])
    alike = [
        len(row) == width
        and len(row[place].split()) >= words
        and sum(bool(cell.strip()) for cell in row) >= min(width, 2)
        and all(_shape(row[n]) in shapes[n] for n in figures)
        for row in above
    ]
    # With no figures to go by, a line or two are more likely a title.
    return alike if figures or sum(alike) > 2 else [False] * len(above)


def _shape(cell: str) -> str:
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+([.,]\d+)*", "9", cell.strip().lstrip("-")))
