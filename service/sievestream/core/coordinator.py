"""The coordinator's state machine: a reply or a tick goes in, and a step comes out."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from math import inf
from random import Random

from sievestream.core.archive import Archive, Writes
from sievestream.core.batch import Batch
from sievestream.core.changes import Shadow
from sievestream.core.messages import Beat, Close, Reply, Request, Snapshot, Status
from sievestream.core.press import Press
from sievestream.core.roster import HEARTBEAT, Roster
from sievestream.core.state import State
from sievestream.objectives.interface import Objective
from sievestream.options import Options
from sievestream.summary import Summary


@dataclass
class Step:
    """Effects, to be carried out in this order, each only once the one before is safe."""

    store: Writes = field(default_factory=dict)
    """All or nothing."""
    requests: list[Request] = field(default_factory=list)
    summaries: list[Summary] = field(default_factory=list)
    round_seconds: list[float] = field(default_factory=list)


class Coordinator:
    def __init__(
        self, options: Options, objective: Objective, stored: Mapping[str, bytes] | None
    ) -> None:
        """With `stored` None, steps store and publish nothing: the caller asks the press."""
        self.state = State(options, objective)
        self.press = Press(self.state)
        self.roster = Roster()
        self.batch: Batch | None = None
        self.sources: list[str] = []
        """Topic patterns for the workers that have none of their own."""
        self.draining = False
        """Finish the open batch, and open no other."""
        self._archive = None if stored is None else Archive(self.state)
        if self._archive and stored:
            self._archive.load(stored)
        self._random = Random(options.seed)
        self._wanted = False
        self._proposed_dimensions: int | None = None
        self._asked_at = self._beat_at = self._snapshot_at = -inf
        self._idle_at = inf

    def start(self, now: float, least_epoch: int = 0) -> Step:
        """Take over. The last summary may have been stored but never published, so repeat it."""
        root, step = self.state.root, Step()
        root.epoch = max(root.epoch + 1, least_epoch)
        self._record(step, publish=[0] if root.counts.seen or self.state.boards else [])
        return self._proceed(step, now)

    def receive(self, reply: Reply, now: float) -> Step:
        if isinstance(reply, Status):
            self._hear(reply, now)
        elif reply.epoch == self.state.root.epoch:
            self.roster.hear(reply.worker, now)
            self.roster.answered(reply.worker)
            if self.batch:
                self.batch.receive(reply)
        return self._proceed(Step(), now)

    def tick(self, now: float) -> Step:
        self.roster.expire(now)
        if self.batch and now - self._asked_at > self.roster.patience:
            self.roster.missed(self.batch.waiting)
            for worker in sorted(self.batch.waiting):
                self.batch.leave_out(worker)
        return self._proceed(Step(), now)

    @property
    def owes_work(self) -> bool:
        """An open batch, or stats that are not published."""
        return self.batch is not None or self._idle_at < inf

    def count_bytes(self, size: int) -> None:
        self.state.root.counts.bytes_sent += size

    def current(self) -> Summary:
        """Only true of the stored state between batches."""
        return self.press.reprint(0)

    def _hear(self, status: Status, now: float) -> None:
        root = self.state.root
        synced = status.synced and status.epoch == root.epoch
        self.roster.update(status, synced=synced, now=now)
        # A worker that is still ready after a batch says so again.
        if synced and status.ready and status.heard == root.version and not self.batch:
            self._wanted = True
        if self.batch and (status.leaving or (not synced and status.heard > root.version)):
            self.batch.leave_out(status.worker)
        if root.dimensions is None and status.dimensions:
            self._proposed_dimensions = self._proposed_dimensions or status.dimensions

    def _proceed(self, step: Step, now: float) -> Step:
        while self.batch and not self.batch.waiting:
            step.round_seconds.append(now - self._asked_at)
            self._asked_at = now
            if next_round := self.batch.advance():
                step.requests.append(next_round)
            else:
                self._close(self.batch, step, now)
        if not self.batch:
            self._between_batches(step, now)
        if now - self._beat_at >= HEARTBEAT:
            self._beat_at = now
            step.requests.append(Beat(self.state.root.epoch, self.state.root.version))
        return step

    def _between_batches(self, step: Step, now: float) -> None:
        roster = self.roster
        if roster.wants_snapshot and now - self._snapshot_at >= HEARTBEAT / 4:
            roster.wants_snapshot, self._snapshot_at = False, now
            step.requests.append(self._snapshot())
        if (self._wanted or self._proposed_dimensions) and not self.draining:
            self.batch = Batch(self.state, roster.workers, self._random)
            self._asked_at = now
            self._wanted = False
            step.requests.append(self.batch.round)
        elif now >= self._idle_at or (self.draining and self._idle_at < inf):
            self._record(step, publish=[0])

    def _snapshot(self) -> Snapshot:
        state, root = self.state, self.state.root
        changes = (Shadow(w, board, known=False).change() for w, board in state.boards.items())
        return Snapshot(
            root.epoch,
            root.version,
            root.options,
            [change for change in changes if change],
            {partition: position.offset for partition, position in state.positions.items()},
            root.dimensions,
            self.sources,
        )

    def _close(self, batch: Batch, step: Step, now: float) -> None:
        state, root = self.state, self.state.root
        self.batch = None
        self.roster.closed()
        changes, seen = batch.finish(), root.counts.seen
        moved: dict[str, int] = {}
        for report in batch.openings.values():
            moved.update((span.partition, span.end) for span in report.ranges if state.count(span))
            if report.newest is not None and (root.newest is None or report.newest > root.newest):
                root.newest = report.newest
        root.version += 1
        root.counts.batches += 1
        root.dimensions = root.dimensions or self._proposed_dimensions
        self._proposed_dimensions = None
        if root.counts.seen > seen:
            self._idle_at = now + 1.25 * state.options.flush_after + 0.25
        stale = [window for window in batch.contests if self.press.is_stale(window)]
        self._record(step, publish=stale, windows=batch.contests, partitions=moved)
        number, workers = batch.round.number + 1, list(batch.openings)
        step.requests.append(
            Close(root.epoch, root.version, number, workers, changes, moved, root.dimensions)
        )

    def _record(
        self,
        step: Step,
        publish: list[int],
        windows: Iterable[int] = (),
        partitions: Iterable[str] = (),
    ) -> None:
        if publish:
            self._idle_at = inf
        if self._archive:
            step.summaries += [self.press.publish(window) for window in publish]
            step.store.update(self._archive.writes({*windows, *publish}, partitions))
