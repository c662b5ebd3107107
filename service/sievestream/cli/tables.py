"""Summaries as a command prints them: as tables, or as JSON."""

import math
import sys
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import chain, repeat, zip_longest
from typing import TYPE_CHECKING, NamedTuple

from rich.cells import cell_len, chop_cells, set_cell_size

from sievestream.cli.display import console, printable
from sievestream.model.summary import Pick, Summary, iso, to_json

if TYPE_CHECKING:
    from rich.console import Console


GROUP_TABLES = 10
"""How many groups are printed in full when none was asked for."""

_LONGEST_NAME, _LONGEST_ITEM, _LONGEST_EXAMPLE = 80, 600, 240
_GAP = "  "
_NARROWEST, _READABLE = 10, 24
"""Of the flexible column: the least width, and that for which optional columns make room."""

Cell = tuple[str, str]
"""Printable text, and the name of its style."""


class TableColumn(NamedTuple):
    """A column of a table."""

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


class TerminalTable(NamedTuple):
    columns: Sequence[TableColumn]
    flexible: int
    """The place of the column that has the width that is left."""
    below: Sequence[str] = ()
    """Text to go under each row, from the flexible column to the edge of the page."""


class Typesetter:
    """Lays out lines for a console: to its width, and with styles if it shows them.

    Rich's `Table` takes milliseconds, and a command may print thousands of tables.
    """

    def __init__(self, console: "Console") -> None:
        self._console = console
        # A terminal may be resized, so it is asked each time.
        self._fixed_width = None if console.is_terminal else console.width
        self._codes = {"": ["", ""]}

    def table(self, heading: str, table: TerminalTable, footing: str, *, wrap: bool) -> str:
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

    def _cell(self, cell: Cell, width: int, column: TableColumn) -> str:
        text, style = cell
        spare = width - _width(text)
        if spare < 0:
            return self._styled(set_cell_size(text, width - 1) + "…", style)
        text = self._styled(text, style)
        return " " * spare + text if column.is_number else text + " " * spare

    def _styled(self, text: str, style: str) -> str:
        if style not in self._codes:
            with self._console.capture() as shown:
                self._console.print("|", style=style, end="")
            self._codes[style] = shown.get().split("|")
        return text.join(self._codes[style])


def _widths(table: TerminalTable, whole: int) -> dict[int, int]:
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


class Tables:
    def __init__(self, *, grouped: bool, reading_from: datetime | None = None) -> None:
        """Files are read from `reading_from` on. Their undated records get a time since then."""
        self.grouped, self._reading_from = grouped, reading_from
        self._page = Typesetter(console())

    def show(self, summary: Summary, *, as_json: bool, title: str | None = None) -> None:
        if as_json:
            sys.stdout.buffer.write(to_json(summary).encode() + b"\n")
            sys.stdout.buffer.flush()
        else:
            print_table(self.table(summary, title=title))

    def table(self, summary: Summary, *, title: str | None = None, rows: int | None = None) -> str:
        """For a screen, `rows` is the most lines to list, and each pick then has one."""
        if summary.objective == "stories":
            heading, table = _stories_heading(summary), self._stories(summary, rows)
        else:
            heading, table = _items_heading(summary), self._items(summary, rows)
        parts = [title, _group(summary, self.grouped), _window(summary), heading]
        heading = ": ".join(filter(None, parts))
        return self._page.table(heading, table, _footing(summary), wrap=rows is None)

    def _items(self, summary: Summary, rows: int | None) -> TerminalTable:
        picks = summary.items[:rows]
        columns = [TableColumn("#", _ranks(summary)[:rows], is_number=True)]
        if _has_sources(summary):
            sources = [(printable(pick.source), "cyan") for pick in picks]
            columns.append(TableColumn("source", sources, widest=18, is_optional=True))
        if rows is None:
            columns += self._times("time (UTC)", [pick.created_at for pick in picks])
        if summary.posts:
            counts = [(_amount(_posts(pick), summary), "") for pick in picks]
            columns.append(TableColumn("stands for", counts, is_number=True))
        columns += _weights(picks)
        item = TableColumn("item", [(_content(pick, _LONGEST_ITEM), "") for pick in picks])
        return TerminalTable([*columns, item], flexible=len(columns))

    def _stories(self, summary: Summary, rows: int | None) -> TerminalTable:
        """A line for each story, with its post below. The last lines account for the rest."""
        picks = summary.items
        if rows is not None and len(picks) >= rows:
            picks = picks[: max(rows - 2, 1)]
        names = [(_name(pick), "bold") for pick in picks]
        counts = list(map(_posts, picks))
        hidden = summary.items[len(picks) :]
        if hidden:
            names.append((f"in {_counted(len(hidden), 'more story', 'more stories')}", "dim"))
            counts.append(sum(map(_posts, hidden)))
        if summary.posts:
            names.append(("in none of these stories", "dim"))
            counts.append(max(summary.posts - sum(counts), 0))
        columns = [
            TableColumn("#", _ranks(summary)[: len(picks)], is_number=True),
            TableColumn(
                "posts", [(_amount(count, summary), "") for count in counts], is_number=True
            ),
        ]
        if summary.posts:
            shares = [(_share(count / summary.posts), "") for count in counts]
            columns.append(TableColumn("share", shares, is_number=True))
        flexible = len(columns)
        columns.append(TableColumn("story", names))
        if rows is not None:
            return TerminalTable(columns, flexible)
        columns += self._times("since (UTC)", [pick.since or pick.created_at for pick in picks])
        has_sources = _has_sources(summary)
        examples = [_example(pick, with_source=has_sources) for pick in picks]
        return TerminalTable(columns + _weights(picks), flexible, below=examples)

    def _times(self, name: str, times: Sequence[datetime]) -> list[TableColumn]:
        """No column, if they all say only when their records were read."""
        start, now = self._reading_from, datetime.now(UTC)
        if start and all(start <= time <= now for time in times):
            return []
        return [
            TableColumn(name, [(t.isoformat(" ")[:16], "dim") for t in times], is_optional=True)
        ]

    def overview(self, summaries: list[Summary], *, title: str | None, rows: int | None) -> str:
        """A line for each group's summary, the highest value first, up to `rows`."""
        ranked = sorted((one for one in summaries if one.items), key=lambda one: -one.value)
        shown = ranked[:rows]
        groups = [
            (printable(one.group), "cyan") if one.group else ("no value", "italic cyan")
            for one in shown
        ]
        if summaries[0].objective == "stories":
            names = "stories", "posts", "first story"
            sizes = [_amount(one.posts or sum(map(_posts, one.items)), one) for one in shown]
        else:
            names, sizes = ("items", "value", "first item"), list(map(_value, shown))
        columns = [
            TableColumn("group", groups, widest=24),
            TableColumn(names[0], [(str(len(one.items)), "") for one in shown], is_number=True),
            TableColumn(names[1], [(size, "") for size in sizes], is_number=True),
            TableColumn(names[2], [(_name(one.items[0]), "") for one in shown]),
        ]
        heading = ": ".join(filter(None, [title, _counted(len(ranked), "group", "groups")]))
        footing = _footing(max(summaries, key=lambda one: one.sequence))
        return self._page.table(heading, TerminalTable(columns, flexible=3), footing, wrap=False)


def print_table(text: str) -> None:
    sys.stdout.write(text + "\n\n")
    sys.stdout.flush()


def _ranks(summary: Summary) -> list[Cell]:
    """A pick that has just entered is marked, unless all have."""
    new = set(summary.entered) if len(summary.entered) < len(summary.items) else set()
    return [
        (f"+{rank}", "green") if pick.id in new else (str(rank), "")
        for rank, pick in enumerate(summary.items, 1)
    ]


def _has_sources(summary: Summary) -> bool:
    return len({pick.source for pick in summary.items}) > 1


def _weights(picks: Sequence[Pick]) -> list[TableColumn]:
    """No column, if they are all 1."""
    weights = [pick.weight for pick in picks]
    if all(weight == 1 for weight in weights):
        return []
    cells = [(f"{one:,.0f}" if one >= 1000 else f"{one:.4g}", "") for one in weights]
    return [TableColumn("weight", cells, is_number=True, is_optional=True)]


def _posts(pick: Pick) -> int:
    """A record of 0.3.0 has only `similar`."""
    return (pick.similar or 1) if pick.posts is None else pick.posts


def _amount(count: int, summary: Summary) -> str:
    """An estimate has two digits. Halves go up, as on the page."""
    if summary.estimated is False:
        return f"{count:,}"
    unit = 10 ** max(len(str(count)) - 2, 0)
    return f"about {(count + unit // 2) // unit * unit:,}"


def _share(part: float) -> str:
    """Only none is 0%, and only all is 100%."""
    if 0 < part < 0.01:
        return "<1%"
    return ">99%" if 0.99 < part < 1 else f"{part:.0%}"


def _counted(count: int, one: str, many: str) -> str:
    return f"{count:,} {one if count == 1 else many}"


def _name(pick: Pick) -> str:
    return printable(pick.label or "") or _content(pick, _LONGEST_EXAMPLE)


def _example(pick: Pick, *, with_source: bool) -> str:
    """The post that tells a story, unless the story's name has said it all."""
    text = _content(pick, _LONGEST_EXAMPLE)
    if with_source:
        return f"{_cut(pick.source, _LONGEST_NAME)}: {text}"
    return "" if text == _name(pick) else text


def _content(pick: Pick, length: int) -> str:
    if pick.text or pick.vector is None:
        return _cut(pick.text or " ".join(pick.keywords) or pick.id, length)
    numbers = [f"{number:.3g}" for number in pick.vector[:4]] + ["…"] * (len(pick.vector) > 4)
    return _cut(f"{pick.id} ({', '.join(numbers)})", length)


def _cut(text: str, length: int) -> str:
    text = printable(text)
    return text if len(text) <= length else text[:length] + "…"


def _group(summary: Summary, grouped: bool) -> str | None:
    """A summary alone does not say whether it is of every item, or of those with no value."""
    if summary.group is None:
        return "Group with no value" if grouped else None
    return f'Group "{_cut(summary.group, _LONGEST_NAME)}"'


def _window(summary: Summary) -> str | None:
    window = summary.window
    if not window:
        return None
    return f"{iso(window.start)} to {iso(window.end)}{'' if window.final else ' (still open)'}"


def _value(summary: Summary) -> str:
    return f"{summary.value:,.1f}" if summary.value >= 1 else f"{summary.value:.3g}"


def _items_heading(summary: Summary) -> str:
    heading = f"{_counted(len(summary.items), 'item', 'items')}, value {_value(summary)}"
    if summary.upper_bound:
        share = math.floor(100 * summary.value / summary.upper_bound + 1e-9)
        heading += f", proven to be at least {share}% of the best possible"
    return heading


def _stories_heading(summary: Summary) -> str:
    heading = _counted(len(summary.items), "story", "stories")
    if summary.posts is not None:
        heading += f" in {_amount(summary.posts, summary)} post{'s' * (summary.posts != 1)}"
    if len(summary.items) < summary.k:
        heading += f" (found fewer than the {summary.k:,} asked for)"
    return heading


def _footing(summary: Summary) -> str:
    stats = summary.stats
    parts = [f"{stats.seen:,} seen"]
    left_out = {"rejected": stats.rejected, "late": stats.late, "skipped": stats.skipped}
    parts += [f"{count:,} {name}" for name, count in left_out.items() if count]
    parts += [f"{stats.items_sent:,} sent", f"{stats.stored:,} stored"]
    parts += [f"{stats.rounds:,} round{'s' * (stats.rounds != 1)}"]
    return " · ".join(parts)
