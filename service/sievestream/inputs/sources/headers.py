"""Which of a table's first rows names its columns, if any does."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from sievestream.inputs.mapping import names
from sievestream.model.options import Reading

Grid = Sequence[Sequence[str]]

_FIGURE = re.compile(r"[-+]?[0-9][0-9\W]*|.{0,24}[0-9]:[0-9]{2}.{0,24}")
_TITLE_ROWS = 50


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
    best: tuple[int, int, int] | None = None
    for number, row in enumerate(grid):
        filled = sum(bool(cell.strip()) for cell in row)
        if 2 * filled < width or (number >= _TITLE_ROWS and not _has_word_among(figures, row)):
            continue
        # A row of data may well say "comment", but then others do too.
        known = sum(
            all(other[n : n + 1] != [cell] or other == row for other in grid)
            for n, cell in enumerate(row)
            if cell.count(" ") < 4
            and (names.roles_of(cell.strip()) or names.plain(cell) in wanted - {""})
            if not _FIGURE.fullmatch(cell)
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
    cells = ([cell.strip() for cell in column if cell.strip()] for column in columns)
    return [
        number
        for number, column in enumerate(cells)
        if sum(bool(_FIGURE.fullmatch(cell)) for cell in column) > 0.8 * len(column)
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


def _shape(cell: str) -> str:
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+([.,]\d+)*", "9", cell.strip().lstrip("-")))
