"""Text in aligned columns. Rich's `Table` takes milliseconds, and there may be thousands."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from rich.cells import cell_len, chop_cells, set_cell_size

if TYPE_CHECKING:
    from rich.console import Console

_GAP = "  "
_NARROWEST = 10

Cell = tuple[str, str]
"""Printable text, and the name of its style."""


class Column(NamedTuple):
    name: str
    is_number: bool = False
    widest: int = 80


class Page:
    """Lays out lines for a console: to its width, and with styles if it shows them."""

    def __init__(self, console: "Console") -> None:
        self._console = console
        # A terminal may be resized, so it is asked each time.
        self._fixed_width = None if console.is_terminal else console.width
        self._codes = {"": ["", ""]}

    def table(
        self,
        heading: str,
        columns: Sequence[Column],
        rows: Sequence[Sequence[Cell]],
        footing: str,
        *,
        wrap: bool,
    ) -> str:
        """The last column has the width that is left, and its text is wrapped or else cut."""
        whole = self._fixed_width or self._console.width
        rows = [[(column.name, "dim") for column in columns], *rows]
        widths = [
            min(max(_width(row[number][0]) for row in rows), column.widest)
            for number, column in enumerate(columns[:-1])
        ]
        indent = sum(widths) + len(_GAP) * len(widths)
        left = max(whole - indent, _NARROWEST)
        lines = [self._styled(line, "bold") for line in _wrapped(heading, whole)]
        for *cells, (last, last_style) in rows:
            start = "".join(
                self._styled(_fitted(text, width, column.is_number), style) + _GAP
                for (text, style), width, column in zip(cells, widths, columns, strict=False)
            )
            for line in _wrapped(last, left) if wrap else [last]:
                lines.append(start + self._styled(_fitted(line, left), last_style))
                start = " " * indent
        lines += [self._styled(line, "dim") for line in _wrapped(footing, whole)]
        return "\n".join(lines)

    def _styled(self, text: str, style: str) -> str:
        if style not in self._codes:
            with self._console.capture() as shown:
                self._console.print("|", style=style, end="")
            self._codes[style] = shown.get().split("|")
        return text.join(self._codes[style])


def _width(text: str) -> int:
    return len(text) if text.isascii() else cell_len(text)


def _fitted(text: str, width: int, is_number: bool = False) -> str:
    if (spare := width - _width(text)) < 0:
        return set_cell_size(text, width - 1) + "…"
    return " " * spare + text if is_number else text + " " * spare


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
