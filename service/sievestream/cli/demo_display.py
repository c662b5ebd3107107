"""What the demo prints: its summaries as they change, and then the final ones."""

import sys
import time
from collections.abc import Iterable, Iterator, Mapping

from rich.console import Group
from rich.live import Live

from sievestream.cli import display
from sievestream.kafka.summaries import recency
from sievestream.model.summary import Summary, record_key

_REPRINT_SECONDS = 4
# A table's heading, column names and footing, and the line after it.
_FRAME_LINES = 4

Updates = Iterable[tuple[str, Summary]]
"""Summaries, each with the `--name` that it was published under."""


class DemoDisplay:
    def __init__(self, titles: Mapping[str, str], *, as_json: bool, grouped: bool = False) -> None:
        """`titles` are by name, in the order of the tables. A table that is alone needs none."""
        self._titles = titles if len(titles) > 1 else {}
        self._as_json, self._grouped = as_json, grouped
        self._latest: dict[str, dict[str, Summary]] = {name: {} for name in titles}

    def show(self, updates: Updates, *, once: bool, only_last: bool) -> None:
        if not self._as_json and sys.stdout.isatty():
            self._redraw(self._noting(updates))
        else:
            shown_at = dict.fromkeys(self._latest, -float(_REPRINT_SECONDS))
            for name, summary in self._noting(updates):
                is_due = not once or time.monotonic() - shown_at[name] > _REPRINT_SECONDS
                if is_due and not only_last:
                    shown_at[name] = time.monotonic()
                    self._print(name, summary)
        for name, latest in self._latest.items():
            for summary in _closing(list(latest.values()), grouped=self._grouped):
                self._print(name, summary)

    def _noting(self, updates: Updates) -> Iterator[tuple[str, Summary]]:
        for name, summary in updates:
            self._latest[name][record_key(summary, grouped=self._grouped)] = summary
            yield name, summary

    def _print(self, name: str, summary: Summary) -> None:
        title = self._titles.get(name)
        display.show(summary, as_json=self._as_json, title=title, grouped=self._grouped)

    def _redraw(self, updates: Updates) -> None:
        with Live("Starting…", console=display.console(), transient=True) as live:
            for _ in updates:
                live.update(self._screen(live.console.height))

    def _screen(self, height: int) -> Group:
        """Two tables share the height, or the first would push the second out of sight."""
        rows = max(height // len(self._titles) - _FRAME_LINES, 1) if self._titles else None
        screen = Group()
        for name, latest in self._latest.items():
            if latest:
                summary, title = max(latest.values(), key=recency), self._titles.get(name)
                table = display.table(
                    summary, compact=True, title=title, rows=rows, grouped=self._grouped
                )
                screen.renderables.extend(["", table] if screen.renderables else [table])
        return screen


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
