"""What the demo prints: its summaries as they change, and then the final ones."""

import sys
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from heapq import nlargest

from rich.console import Console
from rich.live import Live
from rich.text import Text

from sievestream.cli.display import GROUP_TABLES, Tables, note
from sievestream.kafka.client.summaries import recency
from sievestream.model.summary import Summary, record_key

# A table's heading, column names and footing, and the line after it.
_FRAME_LINES = 4


class DemoDisplay:
    def __init__(self, titles: Mapping[str, str], tables: Tables, *, as_json: bool) -> None:
        """`titles` are by name, the most important first. A table that is alone needs none."""
        self._titles = titles if len(titles) > 1 else {}
        self._tables, self._as_json, self._grouped = tables, as_json, tables.grouped
        self._latest: dict[str, dict[str, Summary]] = {name: {} for name in titles}

    def show(self, updates: Iterable[tuple[str, Summary]], *, once: bool) -> None:
        """Each summary comes with its `--name`. With `once`, a pipe gets only the final ones."""
        console, has_screen = Console(highlight=False), not self._as_json and sys.stdout.isatty()
        # It redraws by the clock, since one batch can bring thousands of groups.
        live = Live(
            console=console, transient=True, get_renderable=lambda: self._screen(console.height)
        )
        with live if has_screen else nullcontext():
            for name, summary in updates:
                self._latest[name][record_key(summary, grouped=self._grouped)] = summary
                if not (has_screen or once):
                    self._tables.show(summary, as_json=self._as_json, title=self._titles.get(name))
        # What is printed last stays in sight.
        for name in reversed(self._latest):
            self._close(name)
        if has_screen and self._titles:
            console.rule("In short. The whole tables are above")
            # The rule and the shell's prompt take a line each.
            console.print(self._screen(console.height - 2))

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
                self._tables.show(summary, as_json=self._as_json, title=self._titles.get(name))
        if len(worth) > most:
            note(
                f"These are the {most} groups of the highest value, out of {len(worth):,}. "
                "--json prints them all."
            )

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
