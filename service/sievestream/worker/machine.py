"""A source worker's state machine: a chunk, a request or a tick goes in, and replies come out."""

from collections.abc import Callable
from math import inf
from random import Random

from sievestream.model import limits
from sievestream.model.chunk import Chunk
from sievestream.model.errors import UsageError
from sievestream.model.options import Options
from sievestream.protocol.deleted_ids import deleted_sources
from sievestream.protocol.keys import Key, window_of
from sievestream.protocol.messages import (
    HEARTBEAT,
    PROTOCOL,
    Answer,
    Beat,
    Close,
    Positions,
    Range,
    Reply,
    Report,
    Request,
    Round,
    Snapshot,
    Status,
)
from sievestream.protocol.selector import Frozen, Participant, Selector
from sievestream.worker.buffer import Buffer
from sievestream.worker.replica import Progress, Replica


class WorkerBatch:
    """A worker's part in one batch: it freezes the buffer, and answers each round from it."""

    def __init__(self, worker: str, replica: Replica, buffer: Buffer, random: Random) -> None:
        self._worker, self._replica, self._buffer, self._random = worker, replica, buffer, random
        self._frozen: dict[Key, Frozen] = {}
        self._withdrawn: set[str] = set()

    def report(self, request: Round) -> Report:
        report = Report(self._worker, request.epoch, request.batch, request.number, [])
        if request.number == 0:
            self._open(report, request.size or len(request.workers))
            report.deleted = list(self._buffer.deleted)
        deleted = self._replica.deleted_ids.ids
        if sources := deleted_sources(request.deleted):
            self._withdrawn = {i.id for i in self._buffer.items if i.source in sources}
        deleted = deleted | self._withdrawn if self._withdrawn else deleted
        for ask in request.asks:
            if frozen := self._frozen.get(ask.key):
                report.answers.append(answer := Answer(ask.key))
                frozen.answer(ask, deleted, answer)
        counters: list[Buffer | Frozen] = [self._buffer, *self._frozen.values()]
        for counter in counters:
            report.queries += counter.queries
            counter.queries = 0
        return report

    def _open(self, report: Report, workers: int) -> None:
        """Every copy of an edited id goes at once. Only the coordinator knows where its post is."""
        replica, answers = self._replica, self._buffer.answers
        buffered = self._buffer.by_key(replica.options)
        edited = {item.id for item in self._buffer.items if item.edited is not None}
        participant = Participant(self._worker, workers, len(buffered), self._random)
        for key in [*filter(buffered.__contains__, answers), *sorted(buffered.keys() - answers)]:
            edits = [item for item in buffered[key] if item.id in edited]
            if replica.cutoff is not None and window_of(key) < replica.cutoff:
                report.late_edits += edits
                continue
            answer = answers.setdefault(key, Answer(key))
            if others := [item for item in buffered[key] if item.id not in edited]:
                # The filter dates no copy of an id that has an edit, which may still be waiting.
                newest = max(item.time for item in others)
                answer.newest = newest if answer.newest is None else max(newest, answer.newest)
                frozen = replica.by_key[key].freeze(others, participant)
                answer.pooled = frozen is not None
                if frozen:
                    self._frozen[key] = frozen
                    frozen.answer(None, replica.deleted_ids.ids, answer)
                else:
                    answer.items = others
            answer.items = [*answer.items, *edits]
        replica.by_key.drop_caches_except(answers)
        report.answers = list(answers.values())


_EPOCH_SILENCE = 3 * HEARTBEAT
_PER_SUMMARY = 0.005


class Worker:
    def __init__(
        self, name: str, load: Callable[[Options], Selector], *, per_source: bool = False
    ) -> None:
        self.name = name
        self.progress = Progress()
        self.buffer = Buffer(self.progress, per_source=per_source)
        self.replica: Replica | None = None
        self.synced = False
        self.flushing = False
        """Ask for a batch without waiting for the buffer to fill or age."""
        self.proposed_dimensions: int | None = None
        self.own_sources: list[str] = []
        self.objection: str | None = None
        """Why it cannot work with the coordinator's options."""
        self.stuck: dict[str, str] = {}
        """By partition, why it cannot be read on. The heartbeat carries it to `status`."""
        self.ready_since = inf
        """Since when it has been asking for a batch, with none opened."""
        self._load = load
        self._epoch = self._heard = 0
        self.random = Random(0)
        self._batch: WorkerBatch | None = None
        self.sources_digest: int | None = None
        """From the last heartbeat. A coordinator before 0.3.0 sends none."""
        self.is_short_batch = False
        """Whether the last batch was opened in the short form."""
        self._is_listed = False
        self._ranges: list[Range] = []
        """Those of its last report."""
        self._reported: dict[int, int] = {}
        """By epoch, the last batch that it has reported on."""
        self._unstored_since = inf
        self._held_since = inf
        """When the first record came that an open batch keeps waiting."""
        self._opened_at, self._closed_at, self._batch_seconds = inf, -inf, 0.0
        self._status: Status | None = None
        self._status_at = self._epoch_at = -inf

    @property
    def unstored(self) -> bool:
        return bool(self.buffer) or self.progress.unstored

    @property
    def sources(self) -> list[str]:
        """Its own patterns. If they only leave topics out, then the coordinator's too."""
        if any(not pattern.startswith("!") for pattern in self.own_sources):
            return self.own_sources
        return [*self.replica.sources, *self.own_sources] if self.replica else []

    @property
    def due(self) -> float:
        """When to ask for a batch: a little early, since items stay buffered until it closes.

        A batch takes time for each summary, so one with very many waits that long after the last.
        """
        if not self.replica:
            return inf
        longest = self.replica.options.flush_after
        due = self._unstored_since + longest - min(self._batch_seconds, longest / 4)
        rest = _PER_SUMMARY * max(len(self.buffer.answers) - limits.FEW_SUMMARIES, 0)
        return max(due, self._closed_at + rest)

    def assign(self, partition: str) -> None:
        """If it does not know the stored position, it asks the coordinator."""
        if self.replica and self.replica.has_all_positions:
            self.progress.rewind(partition, *self.replica.position(partition))
        else:
            self.progress.revoke(partition)
            self.progress.unplaced.add(partition)

    def feed(self, chunk: Chunk, now: float) -> list[Reply]:
        if self.replica and self.replica.options.window:
            chunk.date_tallies()
        self.progress.read(chunk.tallies)
        self.buffer.backlog.append(chunk)
        if self.replica and self.replica.next_round:
            self._held_since = min(self._held_since, now)
        return self.tick(now)

    def receive(self, request: Request, now: float) -> list[Reply]:
        # A higher epoch that has fallen silent must not shut out a coordinator that is alive.
        # Following a deposed one is harmless, since it can store nothing.
        if request.epoch < self._epoch and now - self._epoch_at < _EPOCH_SILENCE:
            return []
        if request.epoch != self._epoch:
            self._epoch, self._heard, self.synced = request.epoch, 0, False
        self._epoch_at = now
        replies: list[Reply] = []
        if isinstance(request, Beat | Snapshot | Positions):
            self._heard = max(self._heard, request.version)
            if self.replica and request.version > self.replica.version:
                self.synced = False
            if isinstance(request, Snapshot) and not self.synced:
                self._restore(request)
            elif isinstance(request, Positions):
                self._place(request)
            elif isinstance(request, Beat):
                self.sources_digest = request.sources_digest
        else:
            self._heard = max(self._heard, request.batch)
            replies += self._follow(request)
            if isinstance(request, Close):
                self._batch_seconds = max(now - self._opened_at, 0.9 * self._batch_seconds)
                self._closed_at = now
            elif request.number == 0:
                self._opened_at = now
        return replies + self.tick(now)

    def tick(self, now: float) -> list[Reply]:
        replica = self.replica
        # Only a stored state is safe to filter by, so records wait while a batch is open.
        between_batches = self.synced and replica is not None and replica.next_round == 0
        if replica and between_batches:
            self.buffer.admit(replica)
        self._unstored_since = min(self._unstored_since, now) if self.unstored else inf
        ready = self.unstored and (self.buffer.full or self.flushing or now >= self.due)
        proposal = None if replica and replica.dimensions else self.proposed_dimensions
        ready = ready and between_batches
        self.ready_since = min(self.ready_since, now) if ready else inf
        status = Status(
            self.name, self._epoch, self._heard, self.synced, ready, proposal, self.sources
        )
        status.stuck, status.protocol = dict(self.stuck), PROTOCOL
        status.unplaced = sorted(self.progress.unplaced)
        status.unlisted = self.synced and not between_batches and self._batch is None
        needs = ready or proposal or status.unplaced or status.unlisted or not self.synced
        urgent = needs and status != self._status
        if not urgent and now - self._status_at < HEARTBEAT:
            return []
        self._status, self._status_at = status, now
        return [status]

    def leave(self) -> Status:
        return Status(self.name, self._epoch, self._heard, self.synced, leaving=True)

    def _restore(self, snapshot: Snapshot) -> None:
        # With an older state it could report on a batch twice, and not know which one counted.
        if snapshot.version < self._reported.get(snapshot.epoch, 0):
            return
        before = self.replica
        try:
            options = Options.checked(snapshot.options)
            self.replica = Replica(snapshot, self._load(options))
        except UsageError as error:
            self.objection = str(error)
            return
        self.synced, self.objection, self._batch, self._status = True, None, None, None
        self._heard, self._is_listed = snapshot.version, False
        if before and before.dimensions:
            # The length that was stored is no proposal for a summary that has been reset since.
            self.proposed_dimensions = None
        self.random = Random(f"{options.seed}/{self.name}/{snapshot.version}")
        progress = self.progress
        for partition in sorted(progress.cursors if snapshot.is_short else progress.unplaced):
            self.assign(partition)
        # The backlog was decoded with the old options, such as a board that is now gone.
        is_stale = bool(before and before.options != self.replica.options)
        self._resume(self.replica, is_stale=is_stale)

    def _place(self, told: Positions) -> None:
        if self.replica and self.synced and told.version == self.replica.version:
            own = sorted(self.progress.unplaced & told.positions.keys())
            self.replica.place({key: told.positions[key] for key in own}, told.leader_epochs)
            for partition in own:
                self.progress.rewind(partition, *self.replica.position(partition))

    def _follow(self, request: Round | Close) -> list[Reply]:
        replica = self.replica
        if replica is None or not self.synced:
            return []
        expected = (replica.version + 1, replica.next_round)
        if (request.batch, request.number) != expected:
            self.synced = (request.batch, request.number) < expected
            return []
        stays = self._is_listed and request.absent is not None and self.name not in request.absent
        named = stays or self.name in request.workers
        if isinstance(request, Close):
            self._close(replica, request, named=named)
            return []
        replica.follow(request)
        if request.number == 0:
            self._is_listed, self.is_short_batch = named, request.absent is not None
            if named:
                self._batch = WorkerBatch(self.name, replica, self.buffer, self.random)
        if not named or not self._batch:
            return []
        report = self._batch.report(request)
        if request.number == 0:
            report.ranges = self._ranges = self.progress.ranges()
            self._reported[request.epoch] = request.batch
        return [report]

    def _close(self, replica: Replica, close: Close, *, named: bool) -> None:
        if named and self._batch and close.absent is not None:
            ends = {span.partition: span.end for span in self._ranges}
            replica.place(ends, {span.partition: span.leader_epoch for span in self._ranges})
        replica.follow(close)
        self._batch, self._is_listed = None, named
        if named:
            self.buffer.clear()
        self._resume(replica)

    def _resume(self, replica: Replica, *, is_stale: bool = False) -> None:
        """What the batch did not take was judged by a state that is gone, so it is read again."""
        self._unstored_since, self._held_since = self._held_since, inf
        for partition in list(self.progress.cursors):
            self.progress.reconcile(partition, *replica.position(partition))
        if self.unstored or is_stale:
            self.buffer.reset()
            for partition in list(self.progress.cursors):
                self.progress.rewind(partition, *replica.position(partition))
