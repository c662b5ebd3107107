"""A worker's buffers, and the backlog of records that wait for room in them."""

from collections import deque
from collections.abc import Collection, Sequence
from math import inf
from operator import itemgetter

import numpy as np
from msgspec.structs import replace

from sievestream.model import limits
from sievestream.model.chunk import Chunk
from sievestream.model.item import Item, completed, is_edit, merged
from sievestream.model.options import Options
from sievestream.objectives.interface import Floats, Indices, Mask
from sievestream.protocol.deleted_ids import (
    DeletedIds,
    Timed,
    deleted_sources,
    deletion_times,
    precedes,
)
from sievestream.protocol.keys import Key, group_of, keys_of, places_by_key, windows_of
from sievestream.protocol.messages import Answer, TopSingletons
from sievestream.protocol.selector import Selector
from sievestream.worker.replica import ItemIndex, Progress, Replica


def keep_to_limit(chunk: Chunk, open_keys: Collection[Key]) -> None:
    """Moves the items of any group beyond the limit into one shared group, so none is dropped."""
    named = dict.fromkeys(chunk.groups or ())
    if not chunk.groups or len(open_keys) + len(named) <= limits.GROUPS:
        return
    known = set(map(group_of, open_keys)) - {None, limits.OTHER_GROUPS}
    new = [group for group in named if group and group not in known]
    if beyond := set(new[max(limits.GROUPS - len(known), 0) :]):
        chunk.groups = [limits.OTHER_GROUPS if one in beyond else one for one in chunk.groups]
        as_given = chunk.item

        def item(row: int) -> Item:
            one = as_given(row)
            return replace(one, group=limits.OTHER_GROUPS) if one.group in beyond else one

        chunk.item = item


def best_first(chunk: Chunk, selector: Selector) -> Indices:
    """The order in which a worker goes through a chunk. Any order would be valid.

    If the most promising items make the first batch, the rest fail the filter unsent.
    """
    if (priorities := selector.priorities(chunk)) is None:
        return np.arange(len(chunk))
    times = chunk.times
    if len(chunk.distinct) < len(chunk):
        # Copies of an id stay in order of arrival, because the first one's content is kept.
        last_rows = dict(zip(chunk.ids, range(len(chunk)), strict=True))
        copies = np.fromiter(map(last_rows.__getitem__, chunk.ids), np.intp, len(chunk))
        highest, earliest = np.full(len(chunk), -np.inf), np.full(len(chunk), np.inf)
        np.maximum.at(highest, copies, priorities)
        np.minimum.at(earliest, copies, times)
        priorities, times = highest[copies], earliest[copies]
    if size := selector.options.window_ms:
        return np.lexsort((-priorities, windows_of(times, size)))
    return np.argsort(-priorities, kind="stable")


_SHORTEST_STRIDE = 128
_MOST_KEYWORDS = 400_000
"""Of the posts that are filtered at once, or buffered. They take ten times the room of a text."""
_MOST_DELETIONS = 10_000
_MOST_ITEMS = 50_000


class Buffer:
    """One per machine of the paper: a partition or, in one process, a source."""

    def __init__(self, progress: Progress, *, per_source: bool) -> None:
        self.items = ItemIndex()
        self.deleted: dict[str, None] = {}
        self.answers: dict[Key, Answer] = {}
        """What round 0 must say of a summary's records, even if all were filtered out."""
        self.sizes: dict[str, int] = {}
        """The items of each machine."""
        self.full = False
        self._keywords = 0
        self.queries = 0
        self.backlog: deque[Chunk] = deque()
        self._times: dict[str, Timed] = {}
        """Of those deletions that have one."""
        self._progress = progress
        self._per_source = per_source
        self._order: Indices = np.arange(0)
        self._cursor = 0
        self.stride = _SHORTEST_STRIDE

    def __bool__(self) -> bool:
        return bool(self.items or self.deleted or self.answers)

    def clear(self) -> None:
        self.items, self.deleted, self.answers, self.full = ItemIndex(), {}, {}, False
        self.sizes, self._times, self._keywords = {}, {}, 0

    def delete(self, ids: list[str]) -> None:
        self.deleted.update(dict.fromkeys(ids))
        deletion_times(ids, self._times)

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
                    keep_to_limit(chunk, replica.by_key)
                    self._order = best_first(chunk, replica.selector)
                rows = self._order[start : start + self.stride]
                keywords = np.minimum(chunk.sizes[rows], limits.KEYWORDS).cumsum()
                taken = self._take(replica, chunk, rows[keywords <= _MOST_KEYWORDS])
                self._cursor += taken
                # Rows that were filtered beyond a full buffer are filtered again, so look
                # only about as far ahead as the last stretch got.
                self.stride = max(_SHORTEST_STRIDE, 2 * taken, 0 if self.full else self.stride)
            if self._cursor == len(chunk):
                self._progress.dealt_with(self.backlog.popleft().tallies)
                self._cursor = 0

    def _withdraw(self, replica: Replica, chunk: Chunk) -> None:
        """Deleting a held item or a source starts a batch, and later records wait for it."""
        ids, chunk.deleted = self._news(replica.deleted_ids, chunk.deleted), []
        if sources := deleted_sources(ids):
            of_sources = [item.id for item in self.items if item.source in sources]
            ids += self._news(replica.deleted_ids, of_sources)
        self.delete(ids)
        later = self._written_after(deletion_times(ids))
        for item_id in ids:
            self.items.delete(item_id)
        for item in later:
            self.items.put(item)
        is_held = not replica.held.ids.isdisjoint(ids)
        self.full = is_held or bool(sources) or len(self.deleted) >= _MOST_DELETIONS

    def _written_after(self, deletions: dict[str, Timed]) -> list[Item]:
        """The buffered copies that are newer than these deletions, which were only read later."""
        later = []
        for item in self.items if deletions else ():
            time = item.edited or item.inserted
            if time and item.id in deletions and time > (self._times[item.id].time or inf):
                later.append(replace(item, edited=time))
        return later

    def _news(self, stored: DeletedIds, deleted: Sequence[str]) -> list[str]:
        """What the coordinator must hear of. A deletion's time goes after its id."""
        timed = deletion_times(deleted)
        ids = [*timed, *(one.name for one in timed.values())]
        ids += [i for i in deleted if i not in stored.ids or i in stored.times]
        # An id that is deleted with no time stays deleted, whichever deletion came first.
        for_good = [i for i in deleted if i in timed or i in self._times or i in stored.times]
        for_good += [i for i in timed if i in self.deleted and i not in self._times]
        for_good += [i for i in timed if i in stored.ids and i not in stored.times]
        return [*ids, *(Timed(item_id, None).name for item_id in for_good)]

    def _reinserted(self, replica: Replica, chunk: Chunk, row: int) -> Item | None:
        """A copy of a deleted id counts, as an edit, if its record proves that it came later."""
        item, stored = chunk.item(row), replica.deleted_ids.times.get(chunk.ids[row])
        if (time := item.edited or item.inserted) is None:
            return None
        deletion = self._times.get(item.id) or stored
        if stored and deletion and (stored.time or inf) > (deletion.time or inf):
            deletion = stored
        if not (deletion and deletion.precedes(time, chunk.arrival(row))):
            return None
        return replica.selector.prepare(replace(item, edited=time, inserted=time))

    def _take(self, replica: Replica, chunk: Chunk, rows: Indices) -> int:
        """Returns how many of the rows it took before a buffer was full."""
        options, times = replica.options, chunk.times[rows]
        fresh, alive, passed = self._repeats(replica, chunk, rows, times)
        windows = windows_of(times, options.window_ms)
        groups = None
        if options.grouping:
            groups = [chunk.groups[row] if chunk.groups else "" for row in rows.tolist()]
        keys, which = keys_of(windows, groups)
        late = fresh & (windows < (-np.inf if replica.cutoff is None else replica.cutoff))
        judged = fresh & ~late
        is_dated = alive & ~late
        if chunk.edited:
            # However light or late it is, an edit may replace an item that is held elsewhere.
            edits = fresh & chunk.has_id_in(chunk.edited, rows)
            is_dated &= ~edits
            for at in np.flatnonzero(edits).tolist():
                passed.append((at, replica.selector.prepare(chunk.item(int(rows[at])))))
            judged &= ~edits
        if len(places := np.flatnonzero(judged)):
            kept = self._filter(replica, chunk, rows[places], keys, which[places])
            passed += [(int(places[at]), item) for at, item in kept]
        passed.sort(key=itemgetter(0))
        summaries = 1 if options.plain else max(len(keys), len(self.answers))
        taken = self._fill(replica, chunk, rows, passed, summaries)
        if len(chunk.distinct) < len(chunk):
            # A heavier copy raises an item that has only just passed, whatever its own content.
            updates = self._repeats(replica, chunk, rows[:taken], times.copy())[2]
            self._fill(replica, chunk, rows, updates, summaries)
        for row in rows[:taken][late[:taken]].tolist():
            chunk.tallies[chunk.partitions[row]].late += 1
        counted, newest = np.flatnonzero(is_dated[:taken]), np.full(len(keys), -np.inf)
        np.maximum.at(newest, which[counted], times[counted])
        for key, time in zip(keys, newest.tolist(), strict=True):
            if time > -inf:
                answer = self._answer(key)
                if answer.newest is None or time > answer.newest:
                    answer.newest = time
        return taken

    def _answer(self, key: Key) -> Answer:
        return self.answers.get(key) or self.answers.setdefault(key, Answer(key))

    def _filter(
        self, replica: Replica, chunk: Chunk, rows: Indices, keys: list[Key], which: Indices
    ) -> list[tuple[int, Item]]:
        if len(keys) > 1:
            present, which = np.unique(which, return_inverse=True)
            keys = list(map(keys.__getitem__, present.tolist()))
        summaries = list(map(replica.by_key.__getitem__, keys))
        filtered = replica.selector.filter(chunk, rows, summaries, which)
        self.queries += filtered.queries
        for number, values in filtered.notable.items():
            answer = self._answer(keys[number])
            answer.singletons = answer.singletons or TopSingletons()
            answer.singletons.enter(values, replica.options.k)
        return filtered.kept

    def _repeats(
        self, replica: Replica, chunk: Chunk, rows: Indices, times: Floats
    ) -> tuple[Mask, Mask, list[tuple[int, Item]]]:
        """Which rows have a new id, which are not deleted, and the heavier or edited copies.

        A copy of a known id takes that item's time, in `times`. A row that will not be counted is
        none of these: another worker may have stored its later edit, and let that go.
        """
        alive = chunk.counts(rows)
        fresh, updates = alive.copy(), []
        tables = replica.deleted_ids.ids, self.deleted.keys(), replica.held.ids, self.items.ids
        ids = chunk.distinct
        if 2 * len(rows) < len(chunk):
            ids = set(map(chunk.ids.__getitem__, rows.tolist()))
        if familiar := {item_id for table in tables for item_id in table & ids}:
            for at in np.flatnonzero(alive & chunk.has_id_in(familiar, rows)).tolist():
                item_id = chunk.ids[row := int(rows[at])]
                if item_id in self.deleted or item_id in replica.deleted_ids.ids:
                    fresh[at] = alive[at] = False
                    if reinserted := self._reinserted(replica, chunk, row):
                        updates.append((at, reinserted))
                    continue
                group = (chunk.groups[row] or None) if chunk.groups else None
                known = self.items.get(item_id, group) or replica.held.get(item_id, group)
                if not known and item_id not in chunk.edited:
                    # An edit has settled the post's group, whichever one a new count names.
                    latest = replica.held.latest(item_id)
                    known = latest if latest and latest.edited is not None else None
                if known:
                    fresh[at], times[at] = False, known.time
                    copy = known.weighing(float(chunk.weights[row]))
                    if item_id in chunk.edited or known.unchanged:
                        copy = replica.selector.prepare(chunk.item(row))
                    if copy.unchanged and is_edit(copy, known):
                        # What it leaves unchanged may come from an edit in another group.
                        updates.append((at, replace(copy, time=known.time)))
                    elif (update := merged(known, copy)) is not known:
                        updates.append((at, update))
        return fresh, alive, updates

    def _fill(
        self,
        replica: Replica,
        chunk: Chunk,
        rows: Indices,
        passed: list[tuple[int, Item]],
        summaries: int,
    ) -> int:
        """A batch costs something for each summary, so each adds its share to a buffer's size."""
        items, sizes, size = self.items, self.sizes, replica.options.flush_size
        withdrawals, numbers = replica.deleted_ids.sources, rows.tolist()
        for at, item in passed:
            if item.unchanged and (latest := items.latest(item.id)) and is_edit(item, latest):
                item = completed(item, latest)
            withdrawal = withdrawals.get(item.source)
            if withdrawal and precedes(chunk.arrival(numbers[at]), withdrawal):
                self.delete(self._news(replica.deleted_ids, [item.id]))
                continue
            if known := items.get(item.id, item.group):
                items.put(merged(known, item))
                continue
            if item.id in self.deleted and not (item.inserted and item.edited):
                continue
            items.put(item)
            partition = chunk.partitions[numbers[at]]
            chunk.tallies[partition].buffered += 1
            has_room = item.source in sizes or len(sizes) < limits.SPLIT_SOURCES
            machine = item.source if self._per_source and has_room else partition
            held = sizes[machine] = sizes.get(machine, 0) + 1
            self._keywords += len(item.keywords or ())
            has_enough = held >= size and (held >= size * summaries or len(items) >= _MOST_ITEMS)
            if has_enough or (self._keywords >= _MOST_KEYWORDS and not replica.options.plain):
                self.full = True
                return at + 1
        return len(rows)

    def by_key(self, options: Options) -> dict[Key, list[Item]]:
        items = list(self.items)
        windows = windows_of(np.array([item.time for item in items], float), options.window_ms)
        groups = [item.group or "" for item in items] if options.grouping else None
        keys, which = keys_of(windows, groups)
        places = zip(keys, places_by_key(which, len(keys)), strict=True)
        return {key: [items[n] for n in at.tolist()] for key, at in places}
