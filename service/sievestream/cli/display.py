"""What commands print: summaries as tables or JSON, and notes. Users' text stays text."""

import math
import os
import shlex
import shutil
import sys
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from itertools import zip_longest
from typing import NamedTuple

import click
from rich.cells import cell_len, chop_cells, set_cell_size

from sievestream.model.controls import CONTROLS
from sievestream.model.summary import Pick, Summary, iso, to_json


def printable(text: str) -> str:
    """On one line, with no character that a terminal would act on."""
    return CONTROLS.sub("\ufffd", " ".join(text.split()))


def cut(text: str, length: int) -> str:
    text = printable(text)
    return text if len(text) <= length else text[:length] + "…"


def counted(count: int, one: str, many: str = "") -> str:
    noun = one if count == 1 else many or f"{one}s"
    return f"{count:,} {noun}"


def for_shell(words: Iterable[str]) -> str:
    """A word that a terminal would act on is spelled as bytes, in the `$'…'` of bash and zsh."""

    def as_bytes(word: str) -> str:
        return "$'" + "".join(f"\\x{byte:02x}" for byte in os.fsencode(word)) + "'"

    return " ".join(as_bytes(one) if CONTROLS.search(one) else shlex.quote(one) for one in words)


def note(message: str) -> None:
    click.echo(printable(message), err=True)


GROUP_TABLES = 10
"""How many groups are printed in full when none was asked for."""

_LONGEST_NAME, _LONGEST_ITEM, _LONGEST_EXAMPLE = 80, 600, 240
_GAP = "  "
_NARROWEST, _READABLE = 10, 24
"""Of the main column: the least width, and that for which optional columns make room."""
_BOLD, _DIM, _CYAN = 1, 2, 36
"""A terminal's codes for these styles."""


class TableColumn(NamedTuple):
    name: str
    cells: Sequence[str]
    """Printable text. A column with none is left out, and a short one ends in empty cells."""
    is_number: bool = False
    is_optional: bool = False
    """It is left out where the page is too narrow."""
    style: int | None = None


def laid_out(
    heading: str,
    columns: Sequence[TableColumn],
    main: TableColumn,
    footing: str,
    *,
    wrap: bool,
    below: Sequence[str] = (),
) -> str:
    """The `main` column has the width that is left. Its text is wrapped, or else cut.

    Each text of `below` goes under its row. Rich's `Table` is not used: it takes milliseconds,
    and a command may print thousands of tables.
    """
    is_styled = sys.stdout.isatty() and not os.getenv("NO_COLOR") and os.getenv("TERM") != "dumb"

    def styled(text: str, style: int | None) -> str:
        return f"\x1b[{style}m{text}\x1b[0m" if style and is_styled else text

    whole = shutil.get_terminal_size(fallback=(120, 24)).columns  # COLUMNS comes first.
    columns, widths = _fitted(columns, main, whole)
    place = columns.index(main)
    indent = " " * (sum(widths[:place]) + len(_GAP) * place)
    lines = [styled(line, _BOLD) for line in _wrapped(heading, whole)]
    if main.name:
        names = map(_padded, (column.name for column in columns), widths, columns)
        lines.append(styled(_GAP.join(names).rstrip(), _DIM))
    for *row, note in zip_longest(*(column.cells for column in columns), below, fillvalue=""):
        row[place], *rest = _wrapped(row[place], widths[place]) if wrap else [row[place]]
        cells = map(styled, map(_padded, row, widths, columns), (one.style for one in columns))
        lines.append(_GAP.join(cells).rstrip())
        lines += [indent + styled(line, main.style) for line in rest]
        if note:
            lines += [indent + one for one in _wrapped(note, max(whole - len(indent), _NARROWEST))]
    lines += [styled(line, _DIM) for line in _wrapped(footing, whole)]
    return "\n".join(lines)


def _fitted(
    columns: Sequence[TableColumn], main: TableColumn, whole: int
) -> tuple[list[TableColumn], list[int]]:
    """The columns that there is room for, and their widths."""
    columns = [column for column in columns if column.cells or column is main]
    widths = [max(map(_width, [column.name, *column.cells])) for column in columns]
    wanted = widths[columns.index(main)]
    left = whole - (sum(widths) - wanted) - len(_GAP) * (len(columns) - 1)
    for place in reversed(range(len(columns))):
        if columns[place].is_optional and left < min(wanted, _READABLE):
            del columns[place]
            left += widths.pop(place) + len(_GAP)
    widths[columns.index(main)] = max(min(left, wanted), _NARROWEST)
    return columns, widths


def _padded(text: str, width: int, column: TableColumn) -> str:
    spare = width - _width(text)
    if spare < 0:
        return set_cell_size(text, width - 1) + "…"
    return " " * spare + text if column.is_number else text + " " * spare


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

    def show(self, summary: Summary, *, as_json: bool, title: str | None = None) -> None:
        if as_json:
            click.echo(to_json(summary).encode())
        else:
            click.echo(self.table(summary, title=title) + "\n")

    def table(self, summary: Summary, *, title: str | None = None, rows: int | None = None) -> str:
        """For a screen, `rows` is the most lines to list, and each pick then has one."""
        picks, below, is_whole = summary.items[:rows], [], rows is None
        has_sources = len({pick.source for pick in summary.items}) > 1
        if summary.objective == "stories":
            if len(picks) == rows:
                picks = picks[: max(len(picks) - 2, 1)]
            *counts, main = _stories(summary, picks)
            columns = [_ranks(summary, picks), *counts, main]
            if is_whole:
                since = self._times("since (UTC)", [one.since or one.created_at for one in picks])
                columns += [since, _weights(picks)]
                below = [_example(pick, with_source=has_sources) for pick in picks]
        else:
            main = TableColumn("item", [_content(pick, _LONGEST_ITEM) for pick in picks])
            sources = [cut(pick.source, 17) for pick in picks if has_sources]
            amounts = [_amount(_posts(pick), summary) for pick in picks if summary.posts]
            columns = [
                _ranks(summary, picks),
                TableColumn("source", sources, is_optional=True, style=_CYAN),
                self._times("time (UTC)", [pick.created_at for pick in picks if is_whole]),
                TableColumn("stands for", amounts, is_number=True),
                _weights(picks),
                main,
            ]
        heading = ": ".join(filter(None, [title, *_heading(summary, grouped=self.grouped)]))
        return laid_out(heading, columns, main, _footing(summary), wrap=is_whole, below=below)

    def _times(self, name: str, times: Sequence[datetime]) -> TableColumn:
        """With no cells, if they all say only when their records were read."""
        start, now = self._reading_from, datetime.now(UTC)
        if start and all(start <= time <= now for time in times):
            times = []
        cells = [time.isoformat(" ")[:16] for time in times]
        return TableColumn(name, cells, is_optional=True, style=_DIM)

    def overview(self, summaries: list[Summary], *, title: str | None, rows: int | None) -> str:
        """A line for each group's summary, the highest value first, up to `rows`."""
        ranked = sorted((one for one in summaries if one.items), key=lambda one: -one.value)
        shown = ranked[:rows]
        first = TableColumn("first pick", [_name(one.items[0]) for one in shown])
        worth = TableColumn("value", list(map(_value, shown)), is_number=True)
        if any(one.posts for one in shown):
            worth = TableColumn("posts", [_amount(s.posts or 0, s) for s in shown], is_number=True)
        columns = [
            TableColumn("group", [cut(one.group or "no value", 23) for one in shown], style=_CYAN),
            TableColumn("picks", [str(len(one.items)) for one in shown], is_number=True),
            worth,
            first,
        ]
        heading = ": ".join(filter(None, [title, counted(len(ranked), "group")]))
        footing = _footing(max(summaries, key=lambda one: one.sequence))
        return laid_out(heading, columns, first, footing, wrap=False)


def _stories(summary: Summary, picks: Sequence[Pick]) -> list[TableColumn]:
    """Their posts, shares and names. The last lines account for the rest."""
    lines, total = [(_name(pick), _posts(pick)) for pick in picks], summary.posts
    if hidden := summary.items[len(picks) :]:
        more = counted(len(hidden), "more story", "more stories")
        lines.append((f"in {more}", sum(map(_posts, hidden))))
    if total:
        lines.append(("in none of these stories", max(total - sum(n for _, n in lines), 0)))
    return [
        TableColumn("posts", [_amount(count, summary) for _, count in lines], is_number=True),
        TableColumn("share", [_share(n / total) for _, n in lines if total], is_number=True),
        TableColumn("story", [name for name, _ in lines], style=_BOLD),
    ]


def _ranks(summary: Summary, picks: Sequence[Pick]) -> TableColumn:
    """A pick that has just entered is marked, unless all have."""
    new = set(summary.entered) if len(summary.entered) < len(summary.items) else set()
    ranks = [f"+{n}" if pick.id in new else str(n) for n, pick in enumerate(picks, 1)]
    return TableColumn("#", ranks, is_number=True)


def _weights(picks: Sequence[Pick]) -> TableColumn:
    """With no cells, if they are all 1."""
    weights = [pick.weight for pick in picks] if any(one.weight != 1 for one in picks) else []
    cells = [f"{one:,.0f}" if one >= 1000 else f"{one:.4g}" for one in weights]
    return TableColumn("weight", cells, is_number=True, is_optional=True)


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


def _name(pick: Pick) -> str:
    return printable(pick.label or "") or _content(pick, _LONGEST_EXAMPLE)


def _example(pick: Pick, *, with_source: bool) -> str:
    """The post that tells a story, unless the story's name has said it all."""
    text = _content(pick, _LONGEST_EXAMPLE)
    if with_source:
        return f"{cut(pick.source, _LONGEST_NAME)}: {text}"
    return "" if text == _name(pick) else text


def _content(pick: Pick, length: int) -> str:
    if pick.text or pick.vector is None:
        return cut(pick.text or " ".join(pick.keywords) or pick.id, length)
    numbers = [f"{number:.3g}" for number in pick.vector[:4]] + ["…"] * (len(pick.vector) > 4)
    return cut(f"{pick.id} ({', '.join(numbers)})", length)


def _value(summary: Summary) -> str:
    return f"{summary.value:,.1f}" if summary.value >= 1 else f"{summary.value:.3g}"


def _heading(summary: Summary, *, grouped: bool) -> list[str]:
    """A summary alone does not say whether it is of every item, or of those with no value."""
    parts, window, size = [], summary.window, len(summary.items)
    if summary.group is not None:
        parts.append(f'Group "{cut(summary.group, _LONGEST_NAME)}"')
    elif grouped:
        parts.append("Group with no value")
    if window:
        state = "" if window.final else " (still open)"
        parts.append(f"{iso(window.start)} to {iso(window.end)}{state}")
    if summary.objective == "stories":
        content = counted(size, "story", "stories")
        if summary.posts is not None:
            noun = "post" if summary.posts == 1 else "posts"
            content += f" in {_amount(summary.posts, summary)} {noun}"
        if size < summary.k:
            content += f" (found fewer than the {summary.k:,} asked for)"
    else:
        content = f"{counted(size, 'item')}, value {_value(summary)}"
        if summary.upper_bound:
            share = math.floor(100 * summary.value / summary.upper_bound + 1e-9)
            content += f", proven to be at least {share}% of the best possible"
    return [*parts, content]


def _footing(summary: Summary) -> str:
    stats = summary.stats
    parts = [f"{stats.seen:,} seen"]
    left_out = {"rejected": stats.rejected, "late": stats.late, "skipped": stats.skipped}
    parts += [f"{count:,} {name}" for name, count in left_out.items() if count]
    parts += [f"{stats.items_sent:,} sent", f"{stats.stored:,} stored"]
    return " · ".join([*parts, counted(stats.rounds, "round")])
