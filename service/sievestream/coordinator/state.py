"""All that the coordinator knows about the stream, and must not lose."""

from collections.abc import Iterable, Set
from typing import Any

from msgspec import Struct, field

from sievestream.model.options import Options
from sievestream.objectives.interface import Objective
from sievestream.protocol.deleted_ids import DeletedIds
from sievestream.protocol.keys import Boards
from sievestream.protocol.messages import Range
from sievestream.sieves.sieves import Sieves

FORMAT = 1


class Counts(Struct):
    seen: int = 0
    rejected: int = 0
    late: int = 0
    skipped: int = 0
    deletions: int = 0
    batches: int = 0
    rounds: int = 0
    items_sent: int = 0
    bytes_sent: int = 0
    queries: int = 0
    peak_stored: int = 0
    peak_sieve_items: int = 0


class Root(Struct):
    format: int
    options: dict[str, Any]
    epoch: int = 0
    version: int = 0
    sequence: int = 0
    published: list[int] = []
    """The windows of the last summaries, which a crash may have kept from their topic."""
    cutoff: int | None = None
    """Windows that start before this are closed."""
    dimensions: int | None = None
    counts: Counts = field(default_factory=Counts)


class Position(Struct):
    offset: int = 0
    """The next record to count."""
    newest: float | None = None


class Published(Struct):
    """The last summary published for a window."""

    sequence: int
    weights: dict[str, float]
    entered: list[str]
    left: list[str]


class State:
    def __init__(self, options: Options, objective: Objective) -> None:
        self.options = options
        self.objective = objective
        self.root = Root(FORMAT, options.model_dump())
        self.boards = Boards()
        self.deleted_ids = DeletedIds()
        self.positions: dict[str, Position] = {}
        self.published: dict[int, Published] = {}
        self.stored = 0
        self.sieve_items = 0
        self._sizes: dict[int, tuple[int, int]] = {}

    def board(self, window: int) -> Sieves:
        if window not in self.boards:
            self.boards[window] = Sieves(self.options, self.objective)
        return self.boards[window]

    @property
    def newest_window(self) -> int | None:
        return max(self.boards, default=None if self.options.window else 0)

    def forget(self, window: int) -> None:
        del self.boards[window]
        self.published.pop(window, None)
        self.measure([window])

    def delete(self, ids: list[str]) -> list[str]:
        """Returns those that were not known to be deleted."""
        fresh = self.deleted_ids.add(ids)
        self.root.counts.deletions += len(fresh)
        return fresh

    def windows_with(self, ids: Set[str]) -> list[int]:
        return [
            window
            for window, board in (self.boards.items() if ids else ())
            if not (ids.isdisjoint(board.items) and ids.isdisjoint(board.singletons.values))
        ]

    def count(self, span: Range) -> bool:
        """A range counts only if it starts at the stored position, so none counts twice."""
        position = self.positions.get(span.partition) or Position()
        if span.start != position.offset:
            return False
        position.offset = span.end
        self.positions[span.partition] = position
        self.root.counts.seen += span.seen
        self.root.counts.rejected += span.rejected
        self.root.counts.late += span.late
        self.root.counts.skipped += span.skipped
        if span.newest is not None:
            position.newest = max(span.newest, position.newest or span.newest)
        return True

    def measure(self, windows: Iterable[int]) -> None:
        """Bring the memory figures up to date after these boards changed."""
        for window in windows:
            stored, sieve_items = self._sizes.pop(window, (0, 0))
            self.stored -= stored
            self.sieve_items -= sieve_items
            if board := self.boards.get(window):
                stored, sieve_items = self._sizes[window] = len(board.items), board.sieve_items
                self.stored += stored
                self.sieve_items += sieve_items
        counts = self.root.counts
        counts.peak_stored = max(counts.peak_stored, self.stored)
        counts.peak_sieve_items = max(counts.peak_sieve_items, self.sieve_items)
