"""Records as they reach a source: many at a time, from any number of partitions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sievestream.item import Item
from sievestream.objectives.interface import Floats
from sievestream.text.extract import most_keywords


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


class Chunk:
    """Usable items in columns, so that most can be filtered without a look at each."""

    def __init__(
        self,
        items: Sequence[Item],
        partitions: Sequence[str],
        tallies: dict[str, Tally],
        deleted: Sequence[str] = (),
    ) -> None:
        self.items = items
        self.partitions = partitions
        """Where each item came from."""
        self.tallies = tallies
        self.deleted = deleted
        self.ids = [item.id for item in items]
        self.distinct = set(self.ids)
        self.times: Floats = np.array([item.time for item in items], float)
        self.weights: Floats = np.array([item.weight for item in items], float)
        self.sizes: Floats = np.array([_size(item) for item in items], float)

    def __len__(self) -> int:
        return len(self.items)

    def date_tallies(self) -> None:
        """Give each tally its newest event time. Only windows need it."""
        for partition, time in zip(self.partitions, self.times.tolist(), strict=True):
            tally = self.tallies[partition]
            if tally.newest is None or time > tally.newest:
                tally.newest = time


def _size(item: Item) -> int:
    return most_keywords(item.text or "") if item.keywords is None else len(item.keywords)
