"""All that the coordinator knows about the stream, and must not lose."""

from collections.abc import Iterable, Iterator, Set
from math import inf
from typing import Any

from msgspec import Struct, field

from sievestream.model import limits
from sievestream.model.item import Item
from sievestream.protocol.deleted_ids import DeletedIds
from sievestream.protocol.keys import Key, is_merged, shown_key, window_of
from sievestream.protocol.messages import Range
from sievestream.protocol.selector import ByKey, Selector


def _size(item: Item) -> int:
    """Roughly, in bytes."""
    texts = item.id, item.source, item.text, item.url, *(item.keywords or ())
    return sum(len(part) for part in (*texts, item.packed, item.direction) if part)


class Edits:
    """The latest edits. They correct an old copy that comes again, or that another part holds."""

    def __init__(self) -> None:
        self.numbered: dict[str, tuple[int, Item]] = {}
        """By id, oldest first. The number keeps that order in storage."""
        self.unstored: set[str] = set()
        self._bytes = 0

    def __iter__(self) -> Iterator[Item]:
        return (item for _, item in self.numbered.values())

    def get(self, item_id: str) -> Item | None:
        return found[1] if (found := self.numbered.get(item_id)) else None

    def put(self, item: Item, number: int | None = None) -> None:
        if self.get(item.id) == item:
            return
        last, _ = next(reversed(self.numbered.values()), (0, None))
        self.discard(item.id)
        self.numbered[item.id] = last + 1 if number is None else number, item
        self.unstored.add(item.id)
        self._bytes += _size(item)
        while len(self.numbered) > limits.EDITS or self._bytes > limits.EDITS_BYTES:
            self.discard(next(iter(self.numbered)))

    def discard(self, item_id: str) -> None:
        if found := self.numbered.pop(item_id, None):
            self.unstored.add(item_id)
            self._bytes -= _size(found[1])


FORMAT = 5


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
    published: list[Key] = []
    """The keys of the last summaries, which a crash may have kept from their topic."""
    cutoff: int | None = None
    """Windows that start before this are closed."""
    dimensions: int | None = None
    counts: Counts = field(default_factory=Counts)
    started: list[list[str]] = []
    """The lists of source patterns that `--start` has been applied to."""
    newest: float | None = None
    """With --last, the time of the newest post."""
    quiet_since: float | None = None
    """With --last, since when no post has come, by the wall clock."""


class Position(Struct):
    offset: int = 0
    """The next record to count."""
    newest: float | None = None
    leader_epoch: int | None = None
    """Of the last record counted. It tells a new record from an old one at the same offset."""


class Published(Struct, gc=False):
    """The last summary published under a key."""

    sequence: int
    weights: dict[str, float]
    entered: list[str]
    left: list[str]


class State:
    def __init__(self, selector: Selector) -> None:
        self.selector, self.options = selector, selector.options
        self.root = Root(FORMAT, self.options.model_dump())
        self.by_key = ByKey(selector.state)
        self.deleted_ids = DeletedIds()
        self.edits = Edits()
        self.positions: dict[str, Position] = {}
        self.published: dict[Key, Published] = {}
        self.unstored: set[Key] = set()
        """The summaries that have changed since they were stored."""
        self.moved: set[str] = set()
        """The partitions whose positions have."""
        self.unmerged: set[Key] = set()
        """With --last, the merges whose panes have changed."""
        self.voided: set[Key] = set()
        """Those that cannot wait, since they hold what is now deleted, edited or too old."""
        self.stored = 0
        self.sieve_items = 0
        self._sizes: dict[Key, tuple[int, int]] = {}

    @property
    def newest_key(self) -> Key | None:
        """That of the newest window, and in it, of the group with the newest item."""
        if self.options.grouping:
            return max(self.by_key, key=self._recency, default=None)
        return max(self.by_key, default=None if self.options.window else shown_key(0, self.options))

    def is_shown(self, key: Key) -> bool:
        """Whether this summary is published. A pane is not."""
        return key == shown_key(key, self.options)

    def _recency(self, key: Key) -> tuple[int, float, Key]:
        newest = self.by_key[key].newest
        return window_of(key), -inf if newest is None else newest, key

    def expired(self, now: float | None) -> list[Key]:
        """The groups that have been quiet for so long that their items weigh next to nothing.

        `now` is the newest time in this batch. The newest ever could be a fast clock's.
        """
        options = self.options
        if not (options.grouping and options.half_life) or options.window_ms or now is None:
            return []
        oldest = now - limits.QUIET_HALF_LIVES * options.half_life
        return sorted(key for key in self.by_key if self._recency(key)[1] < oldest)

    def forget(self, key: Key) -> None:
        self.by_key.pop(key, None)
        self.published.pop(key, None)
        self.note_changed([key])
        self.unmerged.discard(key)
        self.voided.discard(key)

    def delete(self, ids: list[str]) -> list[str]:
        """Records these ids as deleted, and returns those that were not already."""
        fresh = self.deleted_ids.add(ids)
        self.root.counts.deletions += len(fresh)
        return fresh

    def ids_from(self, sources: Set[str]) -> list[str]:
        held = [item_id for one in self.by_key.values() for item_id in one.ids_from(sources)]
        return held + [edit.id for edit in self.edits if edit.source in sources]

    def position(self, partition: str) -> Position:
        return self.positions.get(partition) or Position()

    def count(self, span: Range) -> bool:
        """A range counts only if it starts at the stored position, so none counts twice."""
        position = self.position(span.partition)
        if span.start != position.offset:
            return False
        position.offset = span.end
        # A worker of 0.1.0 sends none. The last one would make its records look new.
        if span.seen or span.leader_epoch is not None:
            position.leader_epoch = span.leader_epoch
        self.positions[span.partition] = position
        self.moved.add(span.partition)
        self.root.counts.seen += span.seen
        self.root.counts.rejected += span.rejected
        self.root.counts.late += span.late
        self.root.counts.skipped += span.skipped
        if span.newest is not None:
            position.newest = max(span.newest, position.newest or span.newest)
        return True

    def offsets(self, partitions: Iterable[str]) -> tuple[dict[str, int], dict[str, int]]:
        """Their stored offsets, and the leader epochs that are known."""
        found = [(partition, self.position(partition)) for partition in sorted(partitions)]
        epochs = {name: at.leader_epoch for name, at in found if at.leader_epoch is not None}
        return {name: at.offset for name, at in found}, epochs

    def note_changed(self, keys: Iterable[Key]) -> None:
        """These summaries are due to be stored, and panes to be merged. It measures them too."""
        for key in keys:
            self.unstored.add(key)
            if self.options.last:
                self.unmerged.add(shown_key(key, self.options))
            before, now = self._sizes.pop(key, (0, 0)), (0, 0)
            if not is_merged(key) and (summary := self.by_key.get(key)):
                now = self._sizes[key] = len(summary.items), sum(summary.sieve_sizes())
            self.stored += now[0] - before[0]
            self.sieve_items += now[1] - before[1]
        counts = self.root.counts
        counts.peak_stored = max(counts.peak_stored, self.stored)
        counts.peak_sieve_items = max(counts.peak_sieve_items, self.sieve_items)
