"""Text in aligned columns. Rich's `Table` takes milliseconds, and there may be thousands."""

from collections.abc import Sequence
from itertools import chain, repeat, zip_longest
from typing import TYPE_CHECKING, NamedTuple

from rich.cells import cell_len, chop_cells, set_cell_size

if TYPE_CHECKING:
    from rich.console import Console

_GAP = "  "
_NARROWEST, _READABLE = 10, 24
"""Of the flexible column: the least width, and that for which optional columns make room."""

Cell = tuple[str, str]
"""Printable text, and the name of its style."""


class Column(NamedTuple):
    name: str
    cells: Sequence[Cell]
    """A column that is shorter than the others ends in empty cells."""
    is_number: bool = False
    widest: int = 80
    is_optional: bool = False
    """It is left out where the page is too narrow."""

    @property
    def width(self) -> int:
        return min(max(_width(text) for text, _ in [(self.name, ""), *self.cells]), self.widest)


class Table(NamedTuple):
    columns: Sequence[Column]
    flexible: int
    """The place of the column that has the width that is left."""
    below: Sequence[str] = ()
    """Text to go under each row, from the flexible column to the edge of the page."""


class Page:
    """Lays out lines for a console: to its width, and with styles if it shows them."""

    def __init__(self, console: "Console") -> None:
        self._console = console
        # A terminal may be resized, so it is asked each time.
        self._fixed_width = None if console.is_terminal else console.width
        self._codes = {"": ["", ""]}

    def table(self, heading: str, table: Table, footing: str, *, wrap: bool) -> str:
        """The flexible column's text is wrapped, or else cut."""
        whole = self._fixed_width or self._console.width
        widths = _widths(table, whole)
        columns = [table.columns[place] for place in widths]
        left, flexible = widths[table.flexible], list(widths).index(table.flexible)
        indent = sum(width + len(_GAP) for width in list(widths.values())[:flexible])
        rows = zip_longest(*([(c.name, "dim"), *c.cells] for c in columns), fillvalue=("", ""))
        lines = [self._styled(line, "bold") for line in _wrapped(heading, whole)]
        for row, below in zip(rows, chain([""], table.below, repeat("")), strict=False):
            text, style = row[flexible]
            first, *others = _wrapped(text, left) if wrap else [text]
            cells = [*row[:flexible], (first, style), *row[flexible + 1 :]]
            lines.append(_GAP.join(map(self._cell, cells, widths.values(), columns)).rstrip())
            lines += [" " * indent + self._styled(line, style) for line in others]
            if below:
                lines += [
                    " " * indent + line for line in _wrapped(below, max(whole - indent, left))
                ]
        lines += [self._styled(line, "dim") for line in _wrapped(footing, whole)]
        return "\n".join(lines)

    def _cell(self, cell: Cell, width: int, column: Column) -> str:
        text, style = cell
        if (spare := width - _width(text)) < 0:
            return self._styled(set_cell_size(text, width - 1) + "…", style)
        text = self._styled(text, style)
        return " " * spare + text if column.is_number else text + " " * spare

    def _styled(self, text: str, style: str) -> str:
        if style not in self._codes:
            with self._console.capture() as shown:
                self._console.print("|", style=style, end="")
            self._codes[style] = shown.get().split("|")
        return text.join(self._codes[style])


def _widths(table: Table, whole: int) -> dict[int, int]:
    """By place, of the columns that there is room for."""
    widths = {place: column.width for place, column in enumerate(table.columns)}
    wanted, widths[table.flexible] = widths[table.flexible], 0
    optional = [place for place, column in enumerate(table.columns) if column.is_optional]

    def left() -> int:
        return whole - sum(widths.values()) - len(_GAP) * (len(widths) - 1)

    while optional and left() < min(wanted, _READABLE):
        del widths[optional.pop()]
    is_last = table.flexible == max(widths)
    widths[table.flexible] = max(left() if is_last else min(left(), wanted), _NARROWEST)
    return widths


def _width(text: str) -> int:
    return len(text) if text.isascii() else cell_len(text)


def _wrapped(text: str, width: int) -> list[str]:
    """Broken at spaces, and inside a word only if it is longer than a line."""
    lines = []
    while _width(text) > width:
        fitting = width if text.isascii() else len(chop_cells(text, width)[0]) or 1
        space = text.rfind(" ", 0, fitting + 1)
        end = space if space > 0 else fitting
        lines.append(text[:end])
        text = text[end:].removeprefix(" ")
    return [*lines, text]
