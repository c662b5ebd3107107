"""What the demo prints: its summaries as they change, and then the final ones."""

import sys
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from heapq import nlargest

from rich.live import Live
from rich.text import Text

from sievestream.cli import display
from sievestream.cli.tables import GROUP_TABLES, Tables, print_table
from sievestream.kafka.client.summaries import recency
from sievestream.model.summary import Summary, record_key

_REPRINT_SECONDS = 4
# A table's heading, column names and footing, and the line after it.
_FRAME_LINES = 4

Updates = Iterable[tuple[str, Summary]]
"""Summaries, each with the `--name` that it was published under."""


class DemoDisplay:
    def __init__(self, titles: Mapping[str, str], tables: Tables, *, as_json: bool) -> None:
        """`titles` are by name, the most important first. A table that is alone needs none."""
        self._titles = titles if len(titles) > 1 else {}
        self._tables, self._as_json, self._grouped = tables, as_json, tables.grouped
        self._latest: dict[str, dict[str, Summary]] = {name: {} for name in titles}

    def show(self, updates: Updates, *, once: bool, only_last: bool) -> None:
        has_screen = not self._as_json and sys.stdout.isatty()
        if has_screen:
            self._redraw(self._noting(updates))
        else:
            shown_at = dict.fromkeys(self._latest, -float(_REPRINT_SECONDS))
            for name, summary in self._noting(updates):
                is_due = not once or time.monotonic() - shown_at[name] > _REPRINT_SECONDS
                if is_due and not only_last:
                    shown_at[name] = time.monotonic()
                    if once and self._grouped:
                        print_table(self._latest_table(name, GROUP_TABLES))
                    else:
                        self._print(name, summary)
        # What is printed last stays in sight.
        for name in reversed(self._latest):
            self._close(name)
        if has_screen and self._titles:
            console = display.console()
            console.rule("In short. The whole tables are above")
            # The rule and the shell's prompt take a line each.
            console.print(self._screen(console.height - 2))

    def _noting(self, updates: Updates) -> Iterator[tuple[str, Summary]]:
        for name, summary in updates:
            self._latest[name][record_key(summary, grouped=self._grouped)] = summary
            yield name, summary

    def _print(self, name: str, summary: Summary) -> None:
        self._tables.show(summary, as_json=self._as_json, title=self._titles.get(name))

    def _close(self, name: str) -> None:
        summaries = _closing(list(self._latest[name].values()), grouped=self._grouped)
        self._latest[name] = {record_key(one, grouped=self._grouped): one for one in summaries}
        worth: defaultdict[str | None, float] = defaultdict(float)
        for summary in summaries:
            worth[summary.group] += summary.value
        most = len(worth) if self._as_json else GROUP_TABLES
        shown = set(nlargest(most, worth, key=worth.__getitem__))
        for summary in summaries:
            if summary.group in shown:
                self._print(name, summary)
        if len(worth) > most:
            display.note(
                f"These are the {most} groups of the highest value, out of {len(worth):,}. "
                "--json prints them all."
            )

    def _redraw(self, updates: Updates) -> None:
        """By the clock, since one batch can bring thousands of groups."""
        console = display.console()
        with Live(
            console=console, transient=True, get_renderable=lambda: self._screen(console.height)
        ):
            for _ in updates:
                pass

    def _screen(self, height: int) -> Text:
        """Two tables share the height, or the first would push the second out of sight."""
        rows = max(height // len(self._latest) - _FRAME_LINES, 1)
        tables = [self._latest_table(name, rows) for name in self._latest]
        return Text.from_ansi("\n\n".join(tables), no_wrap=True)

    def _latest_table(self, name: str, rows: int) -> str:
        # A copy, since the screen is drawn by another thread.
        summaries, title = list(self._latest[name].values()), self._titles.get(name)
        if not summaries:
            return f"{title}: starting…" if title else "Starting…"
        if self._grouped:
            newest = {one.group: one for one in sorted(summaries, key=recency)}
            return self._tables.overview(list(newest.values()), title=title, rows=rows)
        return self._tables.table(max(summaries, key=recency), title=title, rows=rows)


def _closing(summaries: list[Summary], *, grouped: bool) -> list[Summary]:
    """The input has ended, so every window is final, and the last stats are everyone's."""
    if not summaries:
        return []
    stats = max(summaries, key=lambda summary: summary.sequence).stats
    closed = []
    shown = [summary for summary in summaries if summary.window] or summaries
    if grouped:
        # A group with no items has expired. If all have, one summary still gives the stats.
        shown = [summary for summary in shown if summary.items] or [max(shown, key=recency)]
    for summary in sorted(shown, key=lambda one: (recency(one)[0], one.group or "")):
        window = summary.window and summary.window.model_copy(update={"final": True})
        closed.append(summary.model_copy(update={"window": window, "stats": stats}))
    return closed
