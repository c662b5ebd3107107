"""The coordinator's state machine: a reply or a tick goes in, and a step comes out."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from math import floor, inf
from random import Random

from sievestream.coordinator import sliding
from sievestream.coordinator.batch import Batch, Members, snapshot
from sievestream.coordinator.publishing import Publishing
from sievestream.coordinator.state import Position, State
from sievestream.coordinator.step import Step
from sievestream.coordinator.storage import Storage
from sievestream.coordinator.summaries import SummaryBuilder
from sievestream.model import limits
from sievestream.model.summary import Summary
from sievestream.protocol.keys import Key, window_of
from sievestream.protocol.messages import HEARTBEAT, Beat, Close, Positions, Reply, Status
from sievestream.protocol.selector import Selector

IDLE_SECONDS = 10.0


@dataclass
class _Track:
    end: int
    moved_at: float
    target: int
    promise: float | None
    """The newest time that had been read when the partition ended at `target`."""
    mark: float | None = -inf


class Watermark:
    """How far event time has got on every partition. Windows may close up to there.

    A time counts only once its partition has been read as far as it reached when that time was
    seen. So replaying a backlog makes no record late, in whatever order it was written.
    """

    def __init__(self) -> None:
        self._tracks: dict[str, _Track] = {}

    def observe(
        self,
        spans: Mapping[str, range],
        positions: Mapping[str, Position],
        now: float,
        blocked: Set[str],
    ) -> float:
        """`spans` are the offsets that each partition holds. `blocked` ones have a transaction."""
        tracks, self._tracks = self._tracks, {}
        marks, newest = [], -inf
        for partition, span in spans.items():
            position = positions.get(partition) or Position()
            done = max(position.offset, span.start)
            track = tracks.get(partition) or _Track(span.stop, now, span.stop, -inf)
            self._tracks[partition] = track
            if span.stop != track.end or done < span.stop:
                track.end, track.moved_at = span.stop, now
            if done >= track.target:
                track.mark, track.promise, track.target = track.promise, position.newest, span.stop
            if position.newest is not None:
                newest = max(newest, position.newest)
            # One that gets only unusable records has no time to vouch for, and counts as idle.
            has_no_time = track.mark is None and position.newest is None
            if now - track.moved_at < IDLE_SECONDS and (partition in blocked or not has_no_time):
                marks.append(-inf if track.mark is None else track.mark)
        if marks or not self._tracks:
            return min(marks, default=-inf)
        # With no input at all, event time runs on at the pace of the clock.
        return newest + now - max(track.moved_at for track in self._tracks.values())


_SILENCE = 6 * HEARTBEAT
"""A worker that says nothing for so long is taken for dead."""
_SHORTEST_WAIT, _LONGEST_WAIT = 2.0, 120.0
_ANSWER_EVERY = HEARTBEAT / 4
"""Snapshots and positions go to every worker, so many questions wait for one answer."""


class Coordinator:
    def __init__(
        self, selector: Selector, stored: Mapping[str, bytes], sources: Sequence[str] = ()
    ) -> None:
        """`sources` are the topic patterns for workers that have none of their own."""
        self.state, self.sources = State(selector), list(sources)
        self.builder, self.members = SummaryBuilder(self.state), Members()
        self.batch: Batch | None = None
        self.draining = False
        """Finish the open batch, and open no other."""
        self.patience = _SHORTEST_WAIT
        """How long a round waits for its replies."""
        self._suspects: set[str] = set()
        """The last workers to be left out for taking longer."""
        self._storage = Storage(self.state)
        if stored:
            self._storage.load(stored)
        self._publishing = Publishing(self.state, self.builder)
        self._random = Random(selector.options.seed)
        self._watermark, self._clock = Watermark(), sliding.Clock(self.state)
        self._cutoff = self.state.root.cutoff
        self._wants_batch = self._wants_snapshot = False
        self._unplaced: set[str] = set()
        """The partitions whose positions the workers have asked for."""
        self._forgotten: set[str] = set()
        self._proposed_dimensions: int | None = None
        self._first_offsets: dict[str, int] = {}
        self._starting: list[list[str]] = []
        self._sources_digest: int | None = None
        self._asked_at = self._snapshot_at = self._placed_at = self._beat_at = -inf
        self._idle_at = inf
        self._waiting_since = inf
        """The first tick of a round. Our own work before it must not count against the workers."""

    def start(self, now: float, least_epoch: int = 0, last: Summary | None = None) -> Step:
        """Take over. `last` is the current summary on the topic."""
        root, step = self.state.root, Step()
        root.epoch = max(root.epoch + 1, least_epoch)
        self._publishing.resume(step, self._storage.finals, last, now)
        step.store |= self._storage.writes()
        self._idle_at = now if root.counts.seen and not step.summaries else inf
        return self._proceed(step, now)

    def receive(self, reply: Reply, now: float) -> Step:
        if isinstance(reply, Status):
            self._hear(reply, now)
        elif reply.epoch == self.state.root.epoch:
            self.members.heard_at[reply.worker] = now
            if reply.worker in self._suspects:
                # A reply after the deadline shows that the work is slow, and the worker alive.
                self._suspects, self.patience = set(), min(2 * self.patience, _LONGEST_WAIT)
            if self.batch:
                self.batch.receive(reply)
        return self._proceed(Step(), now)

    def tick(self, now: float) -> Step:
        for worker in [w for w, at in self.members.heard_at.items() if now - at > _SILENCE]:
            self.members.remove(worker)
        self._waiting_since = min(self._waiting_since, now)
        if self.batch and now - self._waiting_since > self.patience:
            self._suspects = set(self.batch.waiting)
            for worker in sorted(self._suspects):
                self.members.remove(worker)
                self.batch.leave_out(worker)
        return self._proceed(Step(), now)

    def observe(
        self,
        spans: Mapping[str, range],
        now: float,
        wall_clock: float,
        blocked: Set[str] = frozenset(),
    ) -> None:
        """Learn where the source partitions end. Windows that are over close in the next batch."""
        state, size = self.state, self.state.options.window_ms
        cutoff = None
        if state.options.last:
            cutoff = self._clock.cutoff(spans, wall_clock)
        elif size and self.members:
            reached = min(self._watermark.observe(spans, state.positions, now, blocked), wall_clock)
            if reached > -inf:
                cutoff = floor((reached - state.options.grace) * 1000 / size) * size
        if cutoff is not None:
            self._cutoff = cutoff if self._cutoff is None else max(self._cutoff, cutoff)
            self._wants_batch |= min(map(window_of, state.by_key), default=inf) < cutoff

    def announce(self, sources_digest: int) -> None:
        """For the heartbeat. A change goes out at once."""
        if sources_digest != self._sources_digest:
            self._sources_digest, self._beat_at = sources_digest, -inf

    def begin_at(self, offsets: Mapping[str, int], patterns: Sequence[str] = ()) -> None:
        """Pass over what comes before these offsets, in partitions that have no position yet."""
        self._first_offsets.update(offsets)
        self._starting.append(list(patterns))

    @property
    def unconfirmed(self) -> Set[str]:
        """The partitions that the batch waits to have confirmed, once round 0 is answered."""
        return self.batch.unconfirmed if self.batch and not self.batch.waiting else frozenset()

    def confirm(self, partitions: Set[str], now: float) -> Step:
        """These still exist. What was read from another may be from a new topic of its name."""
        if self.batch:
            self.batch.confirm(partitions)
        return self._proceed(Step(), now)

    def forget(self, partitions: Set[str]) -> None:
        """Drop the positions of topics that no longer exist, with the next batch."""
        self._forgotten |= partitions
        self._wants_batch |= bool(partitions)

    @property
    def owes_work(self) -> bool:
        """Whether a batch is open, or there are stats or picks still to publish."""
        return self.batch is not None or self._idle_at < inf or not self.is_current

    @property
    def is_current(self) -> bool:
        """Whether the picks take account of every record that has counted."""
        return self._publishing.is_current

    def choosing_took(self, seconds: float, now: float) -> None:
        """The longer it takes, the longer the pause before the next choice."""
        self._publishing.pacing.took(seconds, now)

    def current(self) -> Summary:
        return self._publishing.current()

    def _hear(self, status: Status, now: float) -> None:
        root = self.state.root
        synced = status.synced and status.epoch == root.epoch
        will_not_report = status.heard > root.version and (status.unlisted or not synced)
        if self.batch and (status.leaving or will_not_report):
            self.batch.leave_out(status.worker)
        if status.leaving:
            self.members.remove(status.worker)
            return
        self.members.update(status, synced=synced, now=now)
        if not synced:
            self._wants_snapshot = True
            return
        self._unplaced.update(status.unplaced)
        # A worker that is still ready after a batch says so again.
        self._wants_batch |= status.ready and status.heard == root.version and not self.batch
        if root.dimensions is None:
            self._proposed_dimensions = self._proposed_dimensions or status.dimensions

    def _proceed(self, step: Step, now: float) -> Step:
        root, version = self.state.root, self.state.root.version
        while self.batch and not (self.batch.waiting or self.batch.unconfirmed):
            step.round_seconds.append(now - self._asked_at)
            self._asked_at, self._waiting_since = now, inf
            step.requests.append(self.batch.advance() or self._close(self.batch, step, now))
        if not self.batch:
            if self._starting:
                self._store_first_offsets()
            self._answer(step, now)
            self._between_batches(step, now)
            if step.summaries or root.version != version:
                step.store |= self._storage.writes()
        if now - self._beat_at >= HEARTBEAT:
            self._beat_at = now
            step.requests.append(Beat(root.epoch, root.version, self._sources_digest))
        return step

    def _close(self, batch: Batch, step: Step, now: float) -> Close:
        state, root, seen = self.state, self.state.root, self.state.root.counts.seen
        self.batch, self.patience = None, max(0.95 * self.patience, _SHORTEST_WAIT)
        batch.finish()
        if root.counts.seen > seen:
            self._idle_at = now + 1.25 * state.options.flush_after + 0.25
        for partition in self._forgotten - state.moved:
            state.positions.pop(partition, None)
        state.moved |= self._forgotten
        root.dimensions = root.dimensions or self._proposed_dimensions
        self._forgotten, self._proposed_dimensions = set(), None
        self.builder.note_expiry(batch.expired)
        self._publishing.close_windows(step, self._windows_to_close())
        self._publishing.retire(step, [*batch.expired, *sliding.slide(state, self._cutoff)])
        self._publishing.outdated.update(batch.parts)
        return batch.close()

    def _answer(self, step: Step, now: float) -> None:
        """The snapshot and the positions that workers have asked for."""
        state, root = self.state, self.state.root
        if self._wants_snapshot and now - self._snapshot_at >= _ANSWER_EVERY:
            self._wants_snapshot, self._snapshot_at = False, now
            is_short = self.members.take_short_form
            step.requests.append(snapshot(state, self.sources, is_short=is_short))
        if self._unplaced and now - self._placed_at >= _ANSWER_EVERY:
            told, self._unplaced, self._placed_at = state.offsets(self._unplaced), set(), now
            step.requests.append(Positions(root.epoch, root.version, *told))

    def _between_batches(self, step: Step, now: float) -> None:
        publishing = self._publishing
        if not self.is_current:
            publishing.publish(step, publishing.stale(step, now, hurry=self.draining))
        if step.summaries and self.is_current:
            self._idle_at = inf
        is_idle = now >= self._idle_at or (self.draining and self._idle_at < inf)
        if not self.draining and (self._wants_batch or self._proposed_dimensions):
            self.batch, self._wants_batch = Batch(self.state, self.members, self._random), False
            self._asked_at, self._waiting_since = now, inf
            step.requests.append(self.batch.round)
        elif is_idle and self.is_current:
            self._idle_at = inf
            publishing.publish_stats(step)

    def _store_first_offsets(self) -> None:
        """Under a new version, so that any worker with the state before it takes a snapshot."""
        state, offsets, self._first_offsets = self.state, self._first_offsets, {}
        state.root.started, self._starting = state.root.started + self._starting, []
        fresh = offsets.keys() - state.positions.keys()
        state.positions.update((key, Position(offsets[key])) for key in fresh)
        state.root.version += 1
        state.moved |= fresh

    def _windows_to_close(self) -> list[Key]:
        """Beyond the limit the oldest close early, so that the stream can go on."""
        state = self.state
        if state.options.last:
            return []
        if len(state.by_key) > limits.OPEN_WINDOWS:
            crowded = window_of(sorted(state.by_key)[-limits.OPEN_WINDOWS])
            self._cutoff = crowded if self._cutoff is None else max(self._cutoff, crowded)
        if self._cutoff is None or self._cutoff == state.root.cutoff:
            return []
        state.root.cutoff = self._cutoff
        return state.by_key.before(self._cutoff)
