"""A worker's buffers, and the backlog of records that wait for room in them."""

from collections import Counter, deque
from operator import itemgetter

import numpy as np

from sievestream.model import limits
from sievestream.model.chunk import Chunk
from sievestream.model.item import Item, merged
from sievestream.objectives.interface import Floats, Indices, Mask
from sievestream.protocol.deleted_ids import deleted_sources, precedes
from sievestream.protocol.keys import Key, windows_of
from sievestream.protocol.messages import Answer, TopSingletons
from sievestream.worker.order import best_first
from sievestream.worker.progress import Progress
from sievestream.worker.replica import Replica

_SHORTEST_STRIDE = 128
_MOST_DELETIONS = 10_000


class Buffer:
    """One per machine of the paper: a partition or, in one process, a source."""

    def __init__(self, progress: Progress, *, per_source: bool) -> None:
        self.items: dict[str, Item] = {}
        self.deleted: dict[str, None] = {}
        self.answers: dict[Key, Answer] = {}
        """What round 0 must say of a summary's records, even if all were filtered out."""
        self.full = False
        self.queries = 0
        self.backlog: deque[Chunk] = deque()
        self._progress = progress
        self._per_source = per_source
        self._sizes: Counter[str] = Counter()
        self._order: Indices = np.arange(0)
        self._cursor = 0
        self._stride = _SHORTEST_STRIDE

    def __bool__(self) -> bool:
        return bool(self.items or self.deleted or self.answers)

    def clear(self) -> None:
        self.items, self.deleted, self.answers, self.full = {}, {}, {}, False
        self._sizes.clear()

    def reset(self) -> None:
        self.clear()
        self.backlog.clear()
        self._cursor = 0

    def admit(self, replica: Replica) -> None:
        """Filter the backlog into the buffers, in order of arrival, until one of them is full."""
        while self.backlog and not self.full:
            chunk, start = self.backlog[0], self._cursor
            if chunk.deleted:
                self._withdraw(replica, chunk)
            elif start < len(chunk):
                if not start:
                    self._order = best_first(chunk, replica.selector)
                taken = self._take(replica, chunk, self._order[start : start + self._stride])
                self._cursor += taken
                # Rows that were filtered beyond a full buffer are filtered again, so look
                # only about as far ahead as the last stretch got.
                self._stride = max(_SHORTEST_STRIDE, 2 * taken, 0 if self.full else self._stride)
            if self._cursor == len(chunk):
                self._progress.dealt_with(self.backlog.popleft().tallies)
                self._cursor = 0

    def _withdraw(self, replica: Replica, chunk: Chunk) -> None:
        """Deleting a held item or a source starts a batch, and later records wait for it."""
        ids, chunk.deleted = [i for i in chunk.deleted if i not in replica.deleted_ids.ids], []
        if sources := deleted_sources(ids):
            ids += [item.id for item in self.items.values() if item.source in sources]
        self.deleted.update(dict.fromkeys(ids))
        for item_id in ids:
            self.items.pop(item_id, None)
        is_held = not replica.held.keys().isdisjoint(ids)
        self.full = is_held or bool(sources) or len(self.deleted) >= _MOST_DELETIONS

    def _take(self, replica: Replica, chunk: Chunk, rows: Indices) -> int:
        """Returns how many of the rows it took before a buffer was full."""
        times = chunk.times[rows]
        fresh, alive, passed = self._repeats(replica, chunk, rows, times)
        windows = windows_of(times, replica.options.window_ms)
        late = fresh & (windows < (-np.inf if replica.cutoff is None else replica.cutoff))
        judged = fresh & ~late
        if chunk.edited:
            # However light it is, an edit may replace an item that this worker does not know of.
            edits = judged & [chunk.ids[row] in chunk.edited for row in rows.tolist()]
            for at in np.flatnonzero(edits).tolist():
                passed.append((at, replica.selector.prepare(chunk.item(int(rows[at])))))
            judged &= ~edits
        for window, group in _grouped(windows, judged):
            filtered = replica.by_key[window].filter(chunk, rows[group])
            passed += [(int(group[at]), item) for at, item in filtered.kept]
            self.queries += filtered.queries
            if filtered.notable:
                answer = self.answers.setdefault(window, Answer(window))
                answer.singletons = answer.singletons or TopSingletons()
                answer.singletons.enter(filtered.notable, replica.options.k)
        passed.sort(key=itemgetter(0))
        taken = self._fill(replica, chunk, rows, passed)
        if len(chunk.distinct) < len(chunk):
            # A heavier copy raises an item that has only just passed, whatever its own content.
            updates = self._repeats(replica, chunk, rows[:taken], times.copy())[2]
            self._fill(replica, chunk, rows, updates)
        for row in rows[:taken][late[:taken]].tolist():
            chunk.tallies[chunk.partitions[row]].late += 1
        for window, group in _grouped(windows, (alive & ~late)[:taken]):
            answer, newest = (
                self.answers.setdefault(window, Answer(window)),
                float(times[group].max()),
            )
            answer.newest = newest if answer.newest is None else max(answer.newest, newest)
        return taken

    def _repeats(
        self, replica: Replica, chunk: Chunk, rows: Indices, times: Floats
    ) -> tuple[Mask, Mask, list[tuple[int, Item]]]:
        """Which rows have a new id, which are not deleted, and the heavier or edited copies.

        A copy of a known id takes that item's time, in `times`.
        """
        fresh, alive = np.ones((2, len(rows)), bool)
        updates = []
        tables = (
            replica.deleted_ids.ids,
            self.deleted.keys(),
            replica.held.keys(),
            self.items.keys(),
        )
        if familiar := {item_id for table in tables for item_id in table & chunk.distinct}:
            for at, row in enumerate(rows.tolist()):
                if chunk.ids[row] not in familiar:
                    continue
                known = self._known(replica, chunk.ids[row])
                fresh[at], alive[at] = False, known is not None
                if known:
                    times[at] = known.time
                    copy = known.weighing(float(chunk.weights[row]))
                    if known.id in chunk.edited:
                        copy = replica.selector.prepare(chunk.item(row))
                    if (update := merged(known, copy)) is not known:
                        updates.append((at, update))
        return fresh, alive, updates

    def _known(self, replica: Replica, item_id: str) -> Item | None:
        """The copy whose content and time the id keeps, or None if the id is deleted."""
        if item_id in self.deleted or item_id in replica.deleted_ids.ids:
            return None
        return self.items.get(item_id) or replica.held[item_id]

    def _fill(
        self, replica: Replica, chunk: Chunk, rows: Indices, passed: list[tuple[int, Item]]
    ) -> int:
        size = replica.options.flush_size
        for at, item in passed:
            if known := self.items.get(item.id):
                self.items[item.id] = merged(known, item)
                continue
            withdrawal = replica.deleted_ids.sources.get(item.source)
            if withdrawal and precedes(chunk.arrival(int(rows[at])), withdrawal):
                self.deleted[item.id] = None
            if item.id in self.deleted:
                continue
            self.items[item.id] = item
            partition = chunk.partitions[rows[at]]
            chunk.tallies[partition].buffered += 1
            machine = self._machine(partition, item)
            self._sizes[machine] += 1
            if self._sizes[machine] >= size:
                self.full = True
                return at + 1
        return len(rows)

    def _machine(self, partition: str, item: Item) -> str:
        has_room = item.source in self._sizes or len(self._sizes) < limits.SPLIT_SOURCES
        return item.source if self._per_source and has_room else partition

    def by_key(self, size_ms: int) -> dict[Key, list[Item]]:
        items = list(self.items.values())
        windows = windows_of(np.array([item.time for item in items], float), size_ms)
        groups = _grouped(windows, np.ones(len(items), bool))
        return {window: [items[row] for row in rows.tolist()] for window, rows in groups}


def _grouped(windows: Indices, among: Mask) -> list[tuple[int, Indices]]:
    rows = np.flatnonzero(among)
    if not len(rows):
        return []
    if (windows[rows] == windows[rows[0]]).all():
        return [(int(windows[rows[0]]), rows)]
    rows = rows[windows[rows].argsort(kind="stable")]
    starts = np.flatnonzero(np.diff(windows[rows])) + 1
    return [(int(windows[group[0]]), group) for group in np.split(rows, starts)]
