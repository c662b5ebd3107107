"""Records as they reach a source: many at a time, from any number of partitions."""

from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from sievestream.model import limits
from sievestream.model.item import Item
from sievestream.model.options import Options

Floats: TypeAlias = NDArray[np.float64]


@dataclass(slots=True)
class Tally:
    """What one chunk held of one partition."""

    end: int = 0
    """The offset after its last record."""
    seen: int = 0
    rejected: int = 0
    buffered: int = 0
    late: int = 0
    deleted: int = 0
    skipped: int = 0
    start: int = 0
    newest: float | None = None
    leader_epoch: int | None = None
    """Of its last record."""
    void: bool = False
    """The worker has since lost the partition, or sought in it, so this will not be counted."""


class Arrival(NamedTuple):
    """Where and when a record was written."""

    partition: str
    offset: int
    time: float


class Columns(NamedTuple):
    ids: list[str]
    times: Floats
    weights: Floats
    sizes: Floats
    """No item has more keywords."""
    points: Floats | None = None
    """The vectors, where they came as one array."""
    edited: frozenset[str] = frozenset()
    """The ids of which some copy is an edit."""
    groups: list[str] | None = None
    """None if no item has one."""

    @classmethod
    def of(cls, items: Sequence[Item]) -> "Columns":
        groups = [item.group or "" for item in items]
        sizes = [
            most_keywords(item.text or "") if item.keywords is None else len(item.keywords)
            for item in items
        ]
        return cls(
            [item.id for item in items],
            np.array([item.time for item in items], float),
            np.array([item.weight for item in items], float),
            np.array(sizes, float),
            edited=frozenset([item.id for item in items if item.edited is not None]),
            groups=groups if any(groups) else None,
        )


class Chunk:
    """Usable items in columns, so that most can be filtered without ever being built."""

    def __init__(
        self,
        columns: Columns,
        item: Callable[[int], Item],
        partitions: Sequence[str],
        tallies: dict[str, Tally],
        arrival: Callable[[int], Arrival],
        deleted: Sequence[str] = (),
    ) -> None:
        self.ids, self.times, self.weights, self.sizes = columns[:4]
        self.points, self.edited, self.groups = columns[4:]
        self.arrival = arrival
        self.item = item
        self.partitions = partitions
        """Where each item came from."""
        self.tallies = tallies
        self.deleted = deleted
        self.distinct = set(self.ids)

    def __len__(self) -> int:
        return len(self.ids)

    def has_id_in(self, ids: Set[str], rows: NDArray[np.intp]) -> NDArray[np.bool_]:
        return np.fromiter(map(ids.__contains__, self.ids), bool, len(self))[rows]

    def counts(self, rows: NDArray[np.intp]) -> NDArray[np.bool_]:
        """Whether each row's tally still stands."""
        if void := {partition for partition, tally in self.tallies.items() if tally.void}:
            return np.array([self.partitions[row] not in void for row in rows.tolist()], bool)
        return np.ones(len(rows), bool)

    def only(self, rows: NDArray[np.intp]) -> "Chunk":
        """With these rows alone, and the same tallies and deletions."""
        kept = rows.tolist()
        columns = Columns(
            [self.ids[row] for row in kept],
            self.times[rows],
            self.weights[rows],
            self.sizes[rows],
            None if self.points is None else self.points[rows],
            self.edited,
            self.groups and [self.groups[row] for row in kept],
        )
        return Chunk(
            columns,
            lambda row: self.item(kept[row]),
            [self.partitions[row] for row in kept],
            self.tallies,
            lambda row: self.arrival(kept[row]),
            self.deleted,
        )

    def date_no_later_than(self, now: float, options: Options) -> None:
        """An item from a fast clock would make all the others look old, so it is dated now."""
        spans = [span for span in (options.half_life, options.window_ms / 1000) if span]
        latest = now + min([limits.FAST_CLOCK_SECONDS, *spans])
        if not spans or self.times.max(initial=now) <= latest:
            return
        self.times, as_given = np.where(self.times > latest, now, self.times), self.item

        def item(row: int) -> Item:
            return replace(as_given(row), time=float(self.times[row]))

        self.item = item

    def date_tallies(self) -> None:
        """Give each tally its newest event time. Only windows need it."""
        for partition, time in zip(self.partitions, self.times.tolist(), strict=True):
            tally = self.tallies[partition]
            if tally.newest is None or time > tally.newest:
                tally.newest = time


def most_keywords(text: str) -> int:
    """The most keywords that `text` can yield. With it, a post can be filtered unread."""
    return (len(text) if text.isascii() else len(text.encode())) // 3 + 1
