"""The coordinator's side of the protocol: it hears the workers, and runs one batch after another.

It stores and publishes nothing. The service's `Coordinator` and the library each drive it.
"""

from collections.abc import Iterable, Set
from math import inf
from random import Random
from typing import NamedTuple

from sievestream.coordinator import sliding
from sievestream.coordinator.batch import Batch, Members
from sievestream.coordinator.state import State
from sievestream.coordinator.step import Step
from sievestream.protocol.keys import Key, is_merged
from sievestream.protocol.messages import HEARTBEAT, Close, Positions, Reply, Snapshot, Status

_ANSWER_EVERY = HEARTBEAT / 4
"""Snapshots and positions go to every worker, so many questions wait for one answer."""


class Finished(NamedTuple):
    """A batch that the state has taken in, and whose close the workers have not been told."""

    batch: Batch
    moved: list[str]
    """The partitions whose records have counted."""
    expired: list[Key]
    """The groups that must now be forgotten."""


class Batches:
    def __init__(self, state: State, sources: list[str]) -> None:
        self.state, self._sources = state, sources
        self.members = Members()
        self.batch: Batch | None = None
        self.is_wanted = False
        """Whether there is a reason to open a batch."""
        self.random = Random(state.options.seed)
        self._forgotten: set[str] = set()
        self._proposed_dimensions: int | None = None
        self._asked_at = self._snapshot_at = self._placed_at = -inf
        self._waiting_since = inf
        """The first tick of a round. Our own work before it must not count against the workers."""

    def receive(self, reply: Reply, now: float) -> None:
        if isinstance(reply, Status):
            self._hear(reply, now)
        elif reply.epoch == self.state.root.epoch:
            self.members.hear(reply.worker, now)
            self.members.answered(reply.worker)
            if self.batch:
                self.batch.receive(reply)

    def tick(self, now: float) -> None:
        self.members.expire(now)
        self._waiting_since = min(self._waiting_since, now)
        if self.batch and now - self._waiting_since > self.members.patience:
            self.members.missed(self.batch.waiting)
            for worker in sorted(self.batch.waiting):
                self.batch.leave_out(worker)

    def forget(self, partitions: Set[str]) -> None:
        """Drop the positions of topics that no longer exist, with the next batch."""
        self._forgotten |= partitions
        self.is_wanted |= bool(partitions)

    def answer(self, step: Step, now: float) -> None:
        """Between batches: the snapshot and the positions that workers have asked for."""
        members, root = self.members, self.state.root
        if members.wants_snapshot and now - self._snapshot_at >= _ANSWER_EVERY:
            members.wants_snapshot, self._snapshot_at = False, now
            step.requests.append(self._snapshot())
        if members.unplaced and now - self._placed_at >= _ANSWER_EVERY:
            told, members.unplaced, self._placed_at = self._positions(members.unplaced), set(), now
            step.requests.append(Positions(root.epoch, root.version, *told))

    def open(self, step: Step, now: float) -> None:
        """Between batches: opens one, if there is a reason to."""
        if self.is_wanted or self._proposed_dimensions:
            self.batch, self.is_wanted = Batch(self.state, self.members, self.random), False
            self._asked_at, self._waiting_since = now, inf
            step.requests.append(self.batch.round)

    def advance(self, step: Step, now: float) -> Finished | None:
        """Once a round is answered, asks the next one, or finishes the batch."""
        while self.batch and not (self.batch.waiting or self.batch.unconfirmed):
            step.round_seconds.append(now - self._asked_at)
            self._asked_at, self._waiting_since = now, inf
            if not (next_round := self.batch.advance()):
                return self._finish(self.batch)
            step.requests.append(next_round)
        return None

    def close(self, finished: Finished) -> Close:
        """What to tell the workers once the state is safe."""
        batch, root = finished.batch, self.state.root
        named, absent = self.members.roll.tell(batch.openings, short=batch.is_short)
        told = batch.misplaced.union(() if batch.is_short else finished.moved)
        offsets, leader_epochs = self._positions(told)
        return Close(
            root.epoch,
            root.version,
            batch.round.number + 1,
            named,
            batch.changes,
            offsets,
            root.dimensions,
            batch.deleted,
            root.cutoff,
            leader_epochs,
            finished.expired,
            absent,
        )

    def _hear(self, status: Status, now: float) -> None:
        root = self.state.root
        synced = status.synced and status.epoch == root.epoch
        self.members.update(status, synced=synced, now=now)
        # A worker that is still ready after a batch says so again.
        if synced and status.ready and status.heard == root.version and not self.batch:
            self.is_wanted = True
        will_not_report = status.heard > root.version and (status.unlisted or not synced)
        if self.batch and (status.leaving or will_not_report):
            self.batch.leave_out(status.worker)
        if synced and root.dimensions is None and status.dimensions:
            self._proposed_dimensions = self._proposed_dimensions or status.dimensions

    def _finish(self, batch: Batch) -> Finished:
        state, root = self.state, self.state.root
        self.batch = None
        self.members.closed()
        batch.finish()
        sliding.note_time(state, batch.newest)
        moved = batch.count_ranges()
        forgotten, self._forgotten = self._forgotten.difference(moved), set()
        for partition in forgotten:
            state.positions.pop(partition, None)
            state.moved.add(partition)
        root.version += 1
        root.counts.batches += 1
        root.dimensions = root.dimensions or self._proposed_dimensions
        self._proposed_dimensions = None
        return Finished(batch, moved, state.expired(batch.newest))

    def _positions(self, partitions: Iterable[str]) -> tuple[dict[str, int], dict[str, int]]:
        """Their stored offsets, and their leader epochs."""
        stored, offsets = self.state.positions, dict.fromkeys(sorted(partitions), 0)
        known = list(filter(stored.__contains__, offsets))
        offsets.update((partition, stored[partition].offset) for partition in known)
        return offsets, self.state.leader_epochs(known)

    def _snapshot(self) -> Snapshot:
        state, root, is_short = self.state, self.state.root, self.members.take_short_form
        offsets, leader_epochs = self._positions(() if is_short else state.positions)
        keys = (key for key in state.by_key if not is_merged(key))
        changes = (state.by_key[key].begin(key, known=False).change() for key in keys)
        return Snapshot(
            root.epoch,
            root.version,
            state.options.shared(),
            [change for change in changes if change],
            offsets,
            root.dimensions,
            self._sources,
            list(state.deleted_ids.order),
            root.cutoff,
            leader_epochs,
            is_short,
        )
