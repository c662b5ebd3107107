"""What was deleted most recently, so that a replayed or delayed copy does not bring it back.

The deletion of a whole source travels and is stored among the ids, under a name that spells it out.
"""

from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice

import msgspec

from sievestream.model import limits
from sievestream.model.chunk import Arrival
from sievestream.model.item import Deletion

_SOURCE = "\0source "


def deleted_id(deletion: Deletion, arrival: Arrival) -> str:
    if not deletion.of_source:
        return deletion.id
    return _SOURCE + msgspec.json.encode((deletion.id, arrival)).decode()


def deleted_sources(ids: Iterable[str]) -> dict[str, Arrival]:
    """The sources that these ids withdraw, each with the arrival of the last record to do so."""
    sources = {}
    for name in ids:
        if name.startswith(_SOURCE):
            with suppress(msgspec.DecodeError):
                source, arrival = msgspec.json.decode(
                    name[len(_SOURCE) :], type=tuple[str, Arrival]
                )
                sources[source] = arrival
    return sources


def precedes(one: Arrival, other: Arrival) -> bool:
    """By offset within a partition, and by the records' timestamps between partitions."""
    return one.offset < other.offset if one.partition == other.partition else one.time <= other.time


class DeletedIds:
    def __init__(self, ids: Iterable[str] = ()) -> None:
        self.ids: set[str] = set()
        self.order: deque[str] = deque()
        self.sources: dict[str, Arrival] = {}
        self.add(ids)

    def add(self, ids: Iterable[str]) -> list[str]:
        """Returns those that are new to it."""
        fresh = [item_id for item_id in dict.fromkeys(ids) if item_id not in self.ids]
        self.ids.update(fresh)
        self.order.extend(fresh)
        self.sources |= deleted_sources(fresh)
        expired = [self.order.popleft() for _ in range(len(self.order) - limits.DELETED_IDS)]
        self.ids.difference_update(expired)
        for source, arrival in deleted_sources(expired).items():
            if self.sources.get(source) == arrival:
                del self.sources[source]
        return fresh

    def last(self, count: int) -> list[str]:
        return list(islice(reversed(self.order), count))[::-1]
