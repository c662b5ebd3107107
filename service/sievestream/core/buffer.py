"""A worker's buffers, and the backlog of records that wait for room in them."""

from collections import Counter, deque

import numpy as np

from sievestream import limits
from sievestream.core.chunk import Chunk
from sievestream.core.progress import Progress
from sievestream.core.replica import Replica
from sievestream.core.screen import screen
from sievestream.item import Item

_SHORTEST_STRIDE = 128


class Buffer:
    """Each lane is one of the paper's machines: a partition or, in one process, a source."""

    def __init__(self, progress: Progress, *, lane_per_source: bool) -> None:
        self.items: dict[str, Item] = {}
        self.full = False
        self.newest: float | None = None
        self.queries = 0
        self.backlog: deque[Chunk] = deque()
        self._progress = progress
        self._lane_per_source = lane_per_source
        self._lanes: Counter[str] = Counter()
        self._cursor = 0
        self._stride = _SHORTEST_STRIDE

    def clear(self) -> None:
        self.items, self.full, self.newest = {}, False, None
        self._lanes.clear()

    def reset(self) -> None:
        self.clear()
        self.backlog.clear()
        self._cursor = 0

    def admit(self, replica: Replica) -> None:
        """Filter the backlog into the buffers, in order of arrival, until one of them is full."""
        while self.backlog and not self.full:
            chunk, start = self.backlog[0], self._cursor
            if start < len(chunk):
                self._cursor = self._take(replica, chunk, start)
                # Rows that were screened beyond a full buffer are screened again, so look
                # only about as far ahead as the last stretch got.
                taken = self._cursor - start
                self._stride = max(_SHORTEST_STRIDE, 2 * taken, 0 if self.full else self._stride)
                newest = float(chunk.times[start : self._cursor].max())
                self.newest = newest if self.newest is None else max(self.newest, newest)
            if self._cursor == len(chunk):
                self._progress.dealt_with(self.backlog.popleft().tallies)
                self._cursor = 0

    def _take(self, replica: Replica, chunk: Chunk, start: int) -> int:
        stop = min(start + self._stride, len(chunk))
        if replica.options.plain:
            passed = (
                (row, replica.objective.prepare(chunk.items[row])) for row in range(start, stop)
            )
        else:
            kept, queries = screen(replica.board(0), chunk, np.arange(start, stop))
            passed = (pair for pair in kept)
            self.queries += queries
        size = replica.options.flush_size
        for row, item in passed:
            if item.id in self.items:
                continue
            self.items[item.id] = item
            partition = chunk.partitions[row]
            chunk.tallies[partition].buffered += 1
            lane = self._lane(partition, item)
            self._lanes[lane] += 1
            if self._lanes[lane] >= size:
                self.full = True
                return row + 1
        return stop

    def _lane(self, partition: str, item: Item) -> str:
        has_room = item.source in self._lanes or len(self._lanes) < limits.SPLIT_SOURCES
        return item.source if self._lane_per_source and has_room else partition
