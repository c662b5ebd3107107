"""What was deleted most recently, so that a replayed or delayed copy does not bring it back.

The deletion of a whole source travels and is stored among the ids, under a name that spells it out.
So does the time of a deletion, after its id.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from math import inf
from typing import Any, NamedTuple

import msgspec

from sievestream.model import limits
from sievestream.model.chunk import Arrival
from sievestream.model.item import Deletion, Item

_SOURCE, _TIMED = "\0source ", "\0at "


class Timed(NamedTuple):
    """The time of an id's deletion."""

    id: str
    time: float | None
    """None for one with no time, after one that had one."""
    arrival: Arrival | None = None

    @property
    def name(self) -> str:
        return _TIMED + msgspec.json.encode(self).decode()

    def precedes(self, time: float, arrival: Arrival) -> bool:
        """Whether a record of this time is proven to be later. In a tie, its offset decides."""
        if self.time is None or time != self.time or not self.arrival:
            return self.time is not None and time > self.time
        return self.arrival.partition == arrival.partition and self.arrival.offset < arrival.offset


def deleted_id(deletion: Deletion, arrival: Arrival) -> str:
    if not deletion.of_source:
        return Timed(deletion.id, deletion.time, arrival).name if deletion.time else deletion.id
    return _SOURCE + msgspec.json.encode((deletion.id, arrival)).decode()


def _spelled_out(ids: Iterable[str], prefix: str, kind: Any) -> Iterator[Any]:
    for name in ids:
        if name.startswith(prefix):
            with suppress(msgspec.DecodeError):
                yield msgspec.json.decode(name.removeprefix(prefix), type=kind)


def deleted_sources(ids: Iterable[str]) -> dict[str, Arrival]:
    """The sources that these ids withdraw, each with the arrival of the last record to do so."""
    return dict(_spelled_out(ids, _SOURCE, tuple[str, Arrival]))


def deletion_times(ids: Iterable[str], known: dict[str, Timed] | None = None) -> dict[str, Timed]:
    """The latest for each id, added to those `known`. One with no time is later than all."""
    times = {} if known is None else known
    for one in _spelled_out(ids, _TIMED, Timed):
        if (one.time or inf) >= (times.get(one.id, one).time or inf):
            times[one.id] = one
    return times


def precedes(one: Arrival, other: Arrival) -> bool:
    """By offset within a partition, and by the records' timestamps between partitions."""
    return one.offset < other.offset if one.partition == other.partition else one.time <= other.time


class DeletedIds:
    def __init__(self, ids: Iterable[str] = ()) -> None:
        self.ids: set[str] = set()
        self.order: deque[str] = deque()
        self.sources: dict[str, Arrival] = {}
        self.times: dict[str, Timed] = {}
        self.add(ids)

    def add(self, ids: Iterable[str]) -> list[str]:
        """Returns those that are new to it."""
        timed = deletion_times(ids := list(ids))
        # An id that was deleted with no time stays deleted, whichever deletion came first.
        for_good = [Timed(i, None).name for i in ids if i in self.times and i not in timed]
        for_good += [Timed(i, None).name for i in timed if i in self.ids and i not in self.times]
        fresh = [name for name in dict.fromkeys([*ids, *for_good]) if name not in self.ids]
        deletion_times(fresh, self.times)
        self.ids.update(fresh)
        self.order.extend(fresh)
        self.sources |= deleted_sources(fresh)
        expired = [self.order.popleft() for _ in range(len(self.order) - limits.DELETED_IDS)]
        self.ids.difference_update(expired)
        for source, arrival in deleted_sources(expired).items():
            if self.sources.get(source) == arrival:
                del self.sources[source]
        for item_id in self.times.keys() & expired:
            del self.times[item_id]
        return fresh

    def hides(self, item: Item) -> bool:
        """An item of the same time as its deletion is sent only if its offset is later."""
        if item.id not in self.ids:
            return False
        deletion = self.times.get(item.id)
        if not (deletion and deletion.time):
            return True
        return (item.inserted or -inf) < deletion.time and (item.edited or -inf) <= deletion.time

    def last(self, count: int) -> list[str]:
        return list(islice(reversed(self.order), count))[::-1]
