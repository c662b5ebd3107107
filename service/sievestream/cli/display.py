"""What a command prints: summaries as a table or as JSON, and notes on standard error."""

import math
import sys
from functools import lru_cache
from typing import TYPE_CHECKING

import click

from sievestream.cli.columns import Column, Page
from sievestream.model.controls import CONTROLS
from sievestream.model.summary import Pick, Summary, iso, to_json

if TYPE_CHECKING:
    from rich.console import Console

GROUP_TABLES = 10
"""How many groups are printed in full when none was asked for."""

_LONGEST_NAME = 80


def printable(text: str) -> str:
    """On one line, with no character that a terminal would act on."""
    return CONTROLS.sub("\ufffd", " ".join(text.split()))


def note(message: str) -> None:
    click.echo(printable(message), err=True)


def console() -> "Console":
    from rich.console import Console

    return Console(width=None if sys.stdout.isatty() else 120, highlight=False)


@lru_cache(1)
def _page(_stdout: object) -> Page:
    """Made once for each standard output."""
    return Page(console())


def show(
    summary: Summary, *, as_json: bool, title: str | None = None, grouped: bool = False
) -> None:
    if as_json:
        sys.stdout.buffer.write(to_json(summary).encode() + b"\n")
        sys.stdout.buffer.flush()
    else:
        print_table(table(summary, title=title, grouped=grouped))


def print_table(text: str) -> None:
    sys.stdout.write(text + "\n\n")
    sys.stdout.flush()


def table(
    summary: Summary,
    *,
    compact: bool = False,
    title: str | None = None,
    rows: int | None = None,
    grouped: bool = False,
) -> str:
    """For a display that redraws itself, `compact` keeps each item to one line, up to `rows`."""
    has_counts = any(pick.similar is not None for pick in summary.items)
    has_labels = any(pick.label for pick in summary.items)
    columns = [
        Column("#", is_number=True),
        Column("source", widest=18),
        Column("time (UTC)"),
        Column("weight", is_number=True),
        *[Column("stands for", is_number=True)] * has_counts,
        *[Column("story", widest=24)] * has_labels,
        Column("item"),
    ]
    new = set(summary.entered) if len(summary.entered) < len(summary.items) else set()
    cells = [
        [
            (f"+{rank}", "green") if pick.id in new else (str(rank), ""),
            (printable(pick.source), "cyan"),
            (pick.created_at.isoformat(" ")[:16], "dim"),
            (f"{pick.weight:,.0f}" if pick.weight >= 1000 else f"{pick.weight:.4g}", ""),
            *([(_posts(pick.similar or 1), "")] if has_counts else []),
            *([(printable(pick.label or ""), "bold")] if has_labels else []),
            (printable(_content(pick))[:600], ""),
        ]
        for rank, pick in enumerate(summary.items[:rows], 1)
    ]
    heading = ": ".join(filter(None, [title, _group(summary, grouped), _heading(summary)]))
    return _page(sys.stdout).table(heading, columns, cells, _footing(summary), wrap=not compact)


def overview(summaries: list[Summary], *, title: str | None, rows: int | None) -> str:
    """A line for each group's summary, the highest value first, up to `rows`."""
    columns = [
        Column("group", widest=24),
        Column("items", is_number=True),
        Column("value", is_number=True),
        Column("first item"),
    ]
    ranked = sorted((one for one in summaries if one.items), key=lambda one: -one.value)
    cells = [
        [
            (printable(summary.group), "cyan") if summary.group else ("no value", "italic cyan"),
            (str(len(summary.items)), ""),
            (_value(summary), ""),
            (printable(_content(summary.items[0]))[:600], ""),
        ]
        for summary in ranked[:rows]
    ]
    count = f"{len(ranked):,} group{'s' * (len(ranked) != 1)}"
    heading = f"{title}: {count}" if title else count
    footing = _footing(max(summaries, key=lambda one: one.sequence))
    return _page(sys.stdout).table(heading, columns, cells, footing, wrap=False)


def _group(summary: Summary, grouped: bool) -> str | None:
    """A summary alone does not say whether it is of every item, or of those with no value."""
    if summary.group is None:
        return "Group with no value" if grouped else None
    cut = "…" * (len(summary.group) > _LONGEST_NAME)
    return f'Group "{printable(summary.group[:_LONGEST_NAME])}{cut}"'


def _posts(count: int) -> str:
    """Two digits, because the count is an estimate. Halves go up, as on the page."""
    unit = 10 ** max(len(str(count)) - 2, 0)
    return f"about {(count + unit // 2) // unit * unit:,} posts" if count > 1 else "1 post"


def _content(pick: Pick) -> str:
    if pick.text or pick.vector is None:
        return pick.text or " ".join(pick.keywords) or pick.id
    numbers = [f"{number:.3g}" for number in pick.vector[:4]] + ["…"] * (len(pick.vector) > 4)
    return f"{pick.id} ({', '.join(numbers)})"


def _value(summary: Summary) -> str:
    return f"{summary.value:,.1f}" if summary.value >= 1 else f"{summary.value:.3g}"


def _heading(summary: Summary) -> str:
    heading = f"{len(summary.items)} item{'s' * (len(summary.items) != 1)}, value {_value(summary)}"
    if summary.upper_bound:
        share = math.floor(100 * summary.value / summary.upper_bound + 1e-9)
        heading += f", proven to be at least {share}% of the best possible"
    if window := summary.window:
        state = "" if window.final else " (still open)"
        heading = f"{iso(window.start)} to {iso(window.end)}{state}: {heading}"
    return heading


def _footing(summary: Summary) -> str:
    stats = summary.stats
    parts = [f"{stats.seen:,} seen"]
    parts += [
        f"{n:,} {name}" for name in ("rejected", "late", "skipped") if (n := getattr(stats, name))
    ]
    parts += [f"{stats.items_sent:,} sent", f"{stats.stored:,} stored"]
    parts += [f"{stats.rounds:,} round{'s' * (stats.rounds != 1)}"]
    return " · ".join(parts)
