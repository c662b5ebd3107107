"""A worker and the coordinator in one process, and the merging of two such streams' states."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from math import inf
from random import Random

import numpy as np
from msgspec.structs import replace

from sievestream.coordinator import arrivals, sliding
from sievestream.coordinator.batch import Batch, Members, snapshot
from sievestream.coordinator.state import Counts, State
from sievestream.coordinator.storage import Storage
from sievestream.coordinator.summaries import SummaryBuilder
from sievestream.library.places import Places
from sievestream.library.saved import Buffered, Machines
from sievestream.model.chunk import Arrival, Chunk, Columns, Tally
from sievestream.model.errors import UsageError
from sievestream.model.item import Item
from sievestream.model.summary import Summary
from sievestream.protocol import messages
from sievestream.protocol.deleted_ids import deletion_times
from sievestream.protocol.keys import Key, group_of, is_merged, windows_of
from sievestream.protocol.selector import Selector
from sievestream.worker.machine import Worker

_SUMMED = [n for n in Counts.__struct_fields__ if n != "deletions" and not n.startswith("peak")]


def _moved_deletion(name: str, places: Places, by: int) -> str:
    """A deletion's time is stored under a name that holds the id."""
    for timed in deletion_times([name]).values():
        return timed._replace(id=places.moved(timed.id, by)).name
    return places.moved(name, by)


def _moved_item(item: Item, places: Places, by: int) -> Item:
    row = None if item.row is None else item.row + by
    return replace(item, id=places.moved(item.id, by), row=row)


def merge(state: State, other: State, places: Places) -> None:
    """As if `other`, which does not change, had followed. So its rows are numbered anew.

    `places` are those with no id, whose ids are made from their numbers.
    """
    ours, theirs = state.root.counts, other.root.counts
    renames = ours.seen > 0 and any(places.runs.values())
    largest = max((len(summary.items) for summary in other.by_key.values()), default=0)
    if renames and state.options.is_sampled and largest >= state.options.sample_size:
        raise UsageError(
            f"{state.options.objective} samples by id, and the items of this part have none. "
            "Give each an id that no other part uses, as in extend(texts, ids=range(start, stop))"
        )
    # Its withdrawn sources lose their items here, and keep the later ones that it holds.
    withdrawn = state.ids_from(other.deleted_ids.sources.keys())
    deleted = [_moved_deletion(name, places, ours.seen) for name in other.deleted_ids.order]
    earlier = arrivals.place(state, {}, [*deleted, *withdrawn])
    for key, summary in state.by_key.items():
        if summary.mentions(earlier.gone):
            summary.merge(state.selector.state(key), {}, earlier.gone)

    def arriving(items: Iterable[Item]) -> list[Item]:
        return [arrivals.reinserted(state, _moved_item(item, places, ours.seen)) for item in items]

    sent = {key: arriving(one.items.values()) for key, one in other.by_key.items()}
    # Its merges of panes bring only their stories' names. They are made again from the panes.
    for key in filter(is_merged, other.by_key):
        part = other.by_key[key]
        state.unmerged.add(key)
        state.by_key[key].merge(part, dict(zip(part.items, sent.pop(key), strict=True)), set())
    placed = arrivals.place(state, sent, [], arriving(other.edits))
    for key in sorted({*sent, *placed.items, *placed.moved}):
        part = other.by_key.get(key) or state.selector.state(key)
        old_ids = {new.id: old for old, new in zip(part.items, sent.get(key, ()), strict=True)}
        items = {old_ids.get(i.id, f"\0{i.id}"): i for i in placed.items.get(key, ())}
        if items or key in state.by_key or not part.items:
            state.by_key[key].merge(part, items, placed.moved.get(key, set()))
    sliding.note_time(state, other.root.newest)
    for key in sliding.slide(state):
        state.forget(key)
    for summary in state.by_key.values():
        summary.drop_caches()
    for name in _SUMMED:
        setattr(ours, name, getattr(ours, name) + getattr(theirs, name))
    ours.peak_stored = max(ours.peak_stored, theirs.peak_stored)
    ours.peak_sieve_items = max(ours.peak_sieve_items, theirs.peak_sieve_items)
    state.note_changed(state.by_key)


PARTITION = ""


def chunk_of(
    columns: Columns,
    item: Callable[[int], Item],
    offsets: Sequence[int],
    tally: Tally,
    deleted: list[str],
) -> Chunk:
    def arrival(row: int) -> Arrival:
        return Arrival(PARTITION, offsets[row], 0)

    return Chunk(columns, item, [PARTITION] * len(offsets), {PARTITION: tally}, arrival, deleted)


class InProcess:
    """Its clock stands still, so the same input always gives the same batches."""

    def __init__(self, selector: Selector) -> None:
        self._selector = selector
        self._waiting: Chunk | None = None
        """The end of a chunk that was longer than --last. The next will likely outdate it too."""
        self._start(State(selector))

    def _start(self, state: State) -> None:
        """A new worker learns the state, as it would from a coordinator that had restarted."""
        self.state, self._builder, self._members = state, SummaryBuilder(state), Members()
        self._random, self._offset = Random(state.options.seed), state.position(PARTITION).offset
        self._worker = Worker("local", lambda _: self._selector, per_source=True)
        self._members.heard_at[self._worker.name] = 0
        state.root.epoch += 1
        self._worker.receive(snapshot(state, [], is_short=False), 0)
        self._worker.assign(PARTITION)
        self._worker.progress.seeks.clear()

    def save(self) -> Machines:
        self._feed_waiting()
        state, worker = self.state, self._worker
        buffer, tally = worker.buffer, Tally()
        for span in worker.progress.ranges():
            tally = Tally(seen=span.seen, rejected=span.rejected, skipped=span.skipped)
        contents = list(buffer.items), list(buffer.deleted), list(buffer.answers.values())
        sliding.merge(state, state.voided)
        state.unstored, state.edits.unstored = set(state.by_key), set(state.edits.numbered)
        state.moved = set(state.positions)
        writes = Storage(state).writes()
        return Machines(
            {name: value for name, value in writes.items() if value is not None},
            Buffered(*contents, buffer.sizes, buffer.queries, buffer.stride, tally),
            (self._random.getstate(), worker.random.getstate()),
        )

    def restore(self, saved: Machines) -> None:
        Storage(state := State(self._selector)).load(saved.stored)
        self._start(state)
        self._random.setstate(saved.randoms[0])
        self._worker.random.setstate(saved.randoms[1])
        buffer, kept = self._worker.buffer, saved.buffered
        if kept.tally.seen:
            self.feed(chunk_of(Columns.of([]), kept.items.__getitem__, [], kept.tally, []))
        for item in kept.items:
            buffer.items.put(item)
        buffer.delete(kept.deleted)
        buffer.answers = {answer.key: answer for answer in kept.answers}
        buffer.sizes, buffer.queries, buffer.stride = kept.sizes, kept.queries, kept.stride

    def merge(self, other: "InProcess", places: Places) -> None:
        state = self.flushed()
        merge(state, other.flushed(), places)
        self._start(state)

    def feed(self, chunk: Chunk) -> None:
        for tally in chunk.tallies.values():
            tally.end = self._offset = self._offset + tally.seen
        recent = self._within_span(chunk)
        self._feed_waiting()
        if len(recent) < len(chunk):
            self._waiting = recent
        else:
            self._worker.feed(chunk, 0)
            self._run_batches()

    def _feed_waiting(self) -> None:
        chunk, self._waiting = self._waiting, None
        if chunk is not None:
            self._worker.feed(self._within_span(chunk), 0)
            self._run_batches()

    def _within_span(self, chunk: Chunk) -> Chunk:
        """Posts that the newest one puts out of the span need never be read.

        A copy has the time of its post, which only the coordinator can tell. So copies stay.
        """
        if not self.state.options.last:
            return chunk
        worker, times = self._worker, chunk.times
        if len(chunk.distinct) < len(chunk):
            first = dict(zip(reversed(chunk.ids), times[::-1].tolist(), strict=True))
            times = np.array([first[item_id] for item_id in chunk.ids])
        assert worker.replica
        tables = worker.replica.held.ids, worker.buffer.items.ids, worker.replica.deleted_ids.ids
        known = chunk.edited.union(*(table & chunk.distinct for table in tables))
        if self._waiting:
            known |= self._waiting.distinct & chunk.distinct
        is_copy = np.array([item_id in known for item_id in chunk.ids])
        if is_copy.all():
            return chunk
        sliding.note_time(self.state, float(times[~is_copy].max()))
        start = sliding.first_pane(self.state, self.state.root.newest or 0.0)
        is_recent = windows_of(times, self.state.options.window_ms) >= start
        return chunk.only(np.flatnonzero(is_copy | is_recent))

    def summaries(self, *, final: bool = False) -> Iterator[Summary]:
        state = self.flushed()
        if not (state.by_key or state.options.window or state.options.grouping):
            yield self._builder.build(None)
        for key in sorted(filter(state.is_shown, state.by_key)):
            yield self._summary(key, final=final)

    def summary(self, group: str | None = None) -> Summary:
        """The newest, of all or of one group."""
        state = self.flushed()
        key = state.newest_key
        if group is not None:
            key = max((k for k in state.by_key if (group_of(k) or "") == group), default=None)
        if key is not None and key in state.by_key:
            return self._summary(key, final=False)
        return self._builder.build(None).model_copy(update={"group": group or None})

    def flushed(self) -> State:
        """However little the buffers hold. No window ever closes here."""
        self._feed_waiting()
        self._worker.flushing = True
        self._worker.tick(0)
        self._run_batches()
        self._worker.flushing = False
        sliding.merge(self.state, self.state.unmerged | self.state.voided)
        return self.state

    def _summary(self, key: Key, *, final: bool) -> Summary:
        builder = self._builder
        make = builder.publish if builder.refresh(key, wait=True) else builder.build
        return make(key, final=final)

    def _run_batches(self) -> None:
        """For as long as the worker asks for one."""
        state, worker = self.state, self._worker
        while worker.ready_since < inf:
            batch = Batch(state, self._members, self._random)
            request: messages.Round | None = batch.round
            while request:
                report = worker.receive(request, 0)[0]
                assert isinstance(report, messages.Report)
                batch.receive(report)
                asked, request = request, batch.advance()
                self._count_bytes(asked, report)
            batch.finish()
            self._builder.note_expiry(batch.expired)
            for key in [*batch.expired, *sliding.slide(state)]:
                state.forget(key)
            close = batch.close()
            self._count_bytes(close, *worker.receive(close, 0))
            # Nothing is stored here, and no offset is committed.
            state.unstored, state.edits.unstored, worker.progress.stored = set(), set(), []

    def _count_bytes(self, *sent: messages.Request | messages.Reply) -> None:
        self.state.root.counts.bytes_sent += sum(len(messages.encode(one)) for one in sent)
