"""Many records at once, and the parts of a chunk that each way of reading makes of them."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from itertools import chain, compress
from typing import NamedTuple

import numpy as np

from sievestream.inputs.items import Origin
from sievestream.model import limits
from sievestream.model.chunk import Columns
from sievestream.model.item import Deletion, Item
from sievestream.objectives.interface import Floats, Indices, Mask


class Records(NamedTuple):
    values: Sequence[bytes | None]
    origin: Callable[[int], Origin]
    now: float
    sources: dict[str, list[range]]
    """The rows of each topic, by the source that it gives an item which names none."""

    def by_source(self, rows: Indices) -> Iterator[tuple[str, Indices]]:
        for source, runs in self.sources.items():
            spans = sorted(rows.searchsorted([(run.start, run.stop) for run in runs]).tolist())
            if len(own := np.concatenate([rows[start:stop] for start, stop in spans])):
                yield source, own

    def at(self, rows: Indices) -> Sequence[bytes | None]:
        if len(rows) == len(self.values):
            return self.values
        return list(map(self.values.__getitem__, rows.tolist()))

    def times(self, dates: Sequence[datetime | None], rows: Indices) -> Floats:
        """A record with no date has the time of its arrival."""
        if all(dates):
            return np.fromiter(map(datetime.timestamp, dates), float, len(dates))  # type: ignore[arg-type]
        pairs = zip(dates, rows.tolist(), strict=True)
        return np.array([d.timestamp() if d else self.origin(row).time for d, row in pairs], float)

    def allow(self, times: Floats) -> Mask:
        return (times >= limits.EARLIEST) & (times <= self.now + limits.FUTURE_SECONDS)


class Part(NamedTuple):
    rows: Indices
    """The record that each item is from. They never fall."""
    columns: Columns
    item: Callable[[int], Item]
    """By its place in the columns."""

    def only(self, wanted: Mask) -> "Part":
        if wanted.all():
            return self
        places, flags, whole = np.flatnonzero(wanted), wanted.tolist(), self.columns
        columns = Columns(
            list(compress(whole.ids, flags)),
            whole.times[places],
            whole.weights[places],
            whole.sizes[places],
            edited=whole.edited,
            groups=whole.groups and list(compress(whole.groups, flags)),
        )
        return Part(self.rows[places], columns, lambda at: self.item(int(places[at])))


class Decoded(NamedTuple):
    """What one way of reading is sure of. It says nothing of the other records."""

    part: Part
    skipped: Sequence[int] = ()
    deletions: Sequence[tuple[int, Deletion]] = ()

    @property
    def rows(self) -> Indices:
        others = [*self.skipped, *(row for row, _ in self.deletions)]
        return np.concatenate([self.part.rows, np.array(others, np.intp)])


def joined(parts: Sequence[Part]) -> Part:
    """With the items in the order of their records."""
    parts = [part for part in parts if len(part.rows)] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    rows = np.concatenate([part.rows for part in parts])
    order = rows.argsort(kind="stable")
    places, all_columns = order.tolist(), [part.columns for part in parts]

    def ordered(lists: list[list[str]]) -> list[str]:
        return list(map(list(chain.from_iterable(lists)).__getitem__, places))

    def item(place: int) -> Item:
        at = places[place]
        for part in parts:
            if at < len(part.rows):
                break
            at -= len(part.rows)
        return part.item(at)

    columns = Columns(
        ordered([one.ids for one in all_columns]),
        np.concatenate([one.times for one in all_columns])[order],
        np.concatenate([one.weights for one in all_columns])[order],
        np.concatenate([one.sizes for one in all_columns])[order],
        edited=frozenset[str]().union(*(one.edited for one in all_columns)),
    )
    if any(one.groups for one in all_columns):
        groups = ordered([one.groups or [""] * len(one.ids) for one in all_columns])
        columns = columns._replace(groups=groups)
    return Part(rows[order], columns, item)
