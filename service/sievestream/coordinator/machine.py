"""The coordinator's state machine: a reply or a tick goes in, and a step comes out."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from math import floor, inf

from sievestream.coordinator import sliding
from sievestream.coordinator.batch import Batch
from sievestream.coordinator.batches import Batches, Finished
from sievestream.coordinator.publishing import Publishing
from sievestream.coordinator.state import Position, State
from sievestream.coordinator.step import Step
from sievestream.coordinator.storage import Storage
from sievestream.coordinator.summaries import SummaryBuilder
from sievestream.model import limits
from sievestream.model.summary import Summary
from sievestream.protocol.keys import Key, window_of
from sievestream.protocol.messages import HEARTBEAT, Beat, Reply
from sievestream.protocol.selector import Selector

# How far event time has got on every partition, which decides when a window closes.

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
    """The event time up to which windows may close.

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
            has_no_time = (
                track.mark is None and position.newest is None and partition not in blocked
            )
            if now - track.moved_at < IDLE_SECONDS and not has_no_time:
                marks.append(-inf if track.mark is None else track.mark)
        if marks or not self._tracks:
            return min(marks, default=-inf)
        # With no input at all, event time runs on at the pace of the clock.
        return newest + now - max(track.moved_at for track in self._tracks.values())


class Coordinator:
    def __init__(
        self, selector: Selector, stored: Mapping[str, bytes], sources: Sequence[str] = ()
    ) -> None:
        """`sources` are the topic patterns for workers that have none of their own."""
        self.state, self.sources = State(selector), list(sources)
        self.builder = SummaryBuilder(self.state)
        self.draining = False
        """Finish the open batch, and open no other."""
        self._storage = Storage(self.state)
        if stored:
            self._storage.load(stored)
        self._publishing = Publishing(self.state, self.builder)
        self._batches = Batches(self.state, self.sources)
        self.members = self._batches.members
        self._watermark, self._clock = Watermark(), sliding.Clock(self.state)
        self._cutoff = self.state.root.cutoff
        self._first_offsets: dict[str, int] = {}
        self._starting: list[list[str]] = []
        self._sources_digest: int | None = None
        self._beat_at, self._idle_at = -inf, inf

    @property
    def batch(self) -> Batch | None:
        return self._batches.batch

    def start(self, now: float, least_epoch: int = 0, last: Summary | None = None) -> Step:
        """Take over. `last` is the current summary on the topic."""
        root, step = self.state.root, Step()
        root.epoch = max(root.epoch + 1, least_epoch)
        self._publishing.resume(step, self._storage.finals, last, now)
        step.store |= self._storage.writes()
        self._idle_at = now if root.counts.seen and not step.summaries else inf
        return self._proceed(step, now)

    def receive(self, reply: Reply, now: float) -> Step:
        self._batches.receive(reply, now)
        return self._proceed(Step(), now)

    def tick(self, now: float) -> Step:
        self._batches.tick(now)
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
            self._batches.is_wanted |= min(map(window_of, state.by_key), default=inf) < cutoff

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
        self._batches.forget(partitions)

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

    def count_bytes(self, size: int) -> None:
        self.state.root.counts.bytes_sent += size

    def current(self) -> Summary:
        return self._publishing.current()

    def _proceed(self, step: Step, now: float) -> Step:
        root = self.state.root
        seen, version = root.counts.seen, root.version
        if finished := self._batches.advance(step, now):
            if root.counts.seen > seen:
                self._idle_at = now + 1.25 * self.state.options.flush_after + 0.25
            self._end_summaries(finished, step)
            step.requests.append(self._batches.close(finished))
        if not self.batch:
            self._between_batches(step, now)
            if step.summaries or root.version != version:
                step.store |= self._storage.writes()
        if now - self._beat_at >= HEARTBEAT:
            self._beat_at = now
            step.requests.append(Beat(root.epoch, root.version, self._sources_digest))
        return step

    def _end_summaries(self, finished: Finished, step: Step) -> None:
        publishing, (batch, _, expired) = self._publishing, finished
        if expired:
            self.builder.advice.expired(expired)
        publishing.close_windows(step, self._windows_to_close())
        publishing.retire(step, [*expired, *sliding.slide(self.state, self._cutoff)])
        publishing.outdated.update(batch.parts)

    def _between_batches(self, step: Step, now: float) -> None:
        publishing = self._publishing
        if self._starting:
            self._store_first_offsets()
        self._batches.answer(step, now)
        if not self.is_current:
            publishing.publish(step, publishing.stale(step, now, hurry=self.draining))
        if step.summaries and self.is_current:
            self._idle_at = inf
        if not self.draining:
            self._batches.open(step, now)
        if not self.batch and self.is_current and self._is_idle(now):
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

    def _is_idle(self, now: float) -> bool:
        return now >= self._idle_at or (self.draining and self._idle_at < inf)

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
