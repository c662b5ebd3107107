"""One batch as the coordinator runs it: who takes part, and what each round asks of them.

It stores and publishes nothing. The service's `Coordinator` and the library each drive it.
"""

from collections import defaultdict
from collections.abc import Iterable, Set
from itertools import filterfalse
from random import Random

from sievestream.coordinator import arrivals, sliding
from sievestream.coordinator.state import State
from sievestream.model.item import Item
from sievestream.protocol.deleted_ids import DeletedIds
from sievestream.protocol.keys import Key, is_merged
from sievestream.protocol.messages import (
    PROTOCOL,
    Answer,
    Ask,
    Change,
    Close,
    Report,
    Round,
    Snapshot,
    Status,
)
from sievestream.protocol.selector import SummaryBatch


def snapshot(state: State, sources: list[str], *, is_short: bool) -> Snapshot:
    """All that a worker needs to take part in the next batch."""
    root, keys = state.root, filterfalse(is_merged, state.by_key)
    offsets, leader_epochs = state.offsets(() if is_short else state.positions)
    changes = (state.by_key[key].begin(key, known=False).change() for key in keys)
    return Snapshot(
        root.epoch,
        root.version,
        state.options.shared(),
        [change for change in changes if change],
        offsets,
        root.dimensions,
        sources,
        list(state.deleted_ids.order),
        root.cutoff,
        leader_epochs,
        is_short,
    )


class Members:
    """The workers that are alive, and the last list of them that a request has told."""

    def __init__(self) -> None:
        self.heard_at: dict[str, float] = {}
        self.sources_by_worker: dict[str, list[str]] = {}
        self._of_earlier_releases: set[str] = set()
        self._listed: set[str] = set()
        self._unaware: set[str] = set()
        """They are named again in the next list, since a snapshot makes them forget their place."""

    def __len__(self) -> int:
        return len(self.heard_at)

    @property
    def sources(self) -> list[str]:
        return sorted(set().union(*self.sources_by_worker.values()))

    @property
    def take_short_form(self) -> bool:
        return len(self) > 1 and not self._of_earlier_releases

    def update(self, status: Status, *, synced: bool, now: float) -> None:
        self.heard_at[status.worker], self.sources_by_worker[status.worker] = now, status.sources
        if status.protocol < PROTOCOL:
            self._of_earlier_releases.add(status.worker)
        if not synced:
            self._unaware.add(status.worker)

    def remove(self, worker: str) -> None:
        self.heard_at.pop(worker, None)
        self.sources_by_worker.pop(worker, None)
        self._of_earlier_releases.discard(worker)

    def tell(self, workers: Iterable[str], *, short: bool) -> tuple[list[str], list[str] | None]:
        """A request's `workers` and `absent`."""
        before, self._listed = self._listed, set(workers)
        aware, self._unaware = before - self._unaware, set()
        if not short:
            return sorted(self._listed), None
        return sorted(self._listed - aware), sorted(before - self._listed)


class Batch:
    """It is valid with any subset of the workers, so nobody has to agree on membership."""

    def __init__(self, state: State, members: Members, random: Random) -> None:
        self.state, self._members, self._random = state, members, random
        self.waiting = set(members.heard_at)
        self.is_short = members.take_short_form
        named, absent = members.tell(self.waiting, short=self.is_short)
        self.round = Round(state.root.epoch, state.root.version + 1, 0, named, absent=absent)
        self.round.size = len(self.waiting) if self.is_short else 0
        self.unconfirmed: set[str] = set()
        """The partitions reported on. In the full form, each worker has checked its own."""
        self.parts: dict[Key, SummaryBatch] = {}
        self.expired: list[Key] = []
        """Once it is finished, the groups that must be forgotten."""
        self._openings: dict[str, Report] = {}
        """The first report of each worker that is still in the batch."""
        self._changes: list[Change] = []
        self._deleted: list[str] = []
        self._to_place: set[str] = set()
        """These three hold what the workers have not been told yet. The last are partitions."""
        self._newest: float | None = None
        """The newest event time in it."""
        self._reports: dict[str, Report] = {}
        self._active: dict[Key, SummaryBatch] = {}

    def receive(self, report: Report) -> None:
        """Stale and repeated reports change nothing."""
        is_asked = (report.batch, report.number) == (self.round.batch, self.round.number)
        if not is_asked or report.worker not in self.waiting:
            return
        self.waiting.remove(report.worker)
        stored = self.state.position
        misplaced = {s.partition for s in report.ranges if s.start != stored(s.partition).offset}
        if misplaced:
            # Its records may have counted long ago, and been edited or deleted since.
            self._to_place |= misplaced
        else:
            self._reports[report.worker] = report
            self._openings.setdefault(report.worker, report)
            self.unconfirmed.update(span.partition for span in report.ranges if self.is_short)

    def confirm(self, partitions: Set[str]) -> None:
        gone, self.unconfirmed = self.unconfirmed - partitions, set()
        for worker, report in list(self._openings.items()) if gone else ():
            if any(span.partition in gone for span in report.ranges):
                self.leave_out(worker)

    def leave_out(self, worker: str) -> None:
        """Go on without this worker. Its offsets do not move, so its records are read again."""
        self.waiting.discard(worker)
        self._openings.pop(worker, None)
        self._reports.pop(worker, None)
        for part in self._active.values():
            part.leave_out(worker)

    def advance(self) -> Round | None:
        """Use this round's reports. Returns the next round, or None when the batch can close."""
        self._absorb()
        asks: list[Ask] = []
        active, self._active = self._active, {}
        for key, part in active.items():
            if change := part.change():
                self._changes.append(change)
            if work := part.ask(change, self._random):
                asks.append(work[0])
                self.waiting.update(work[1])
                self._active[key] = part
        if not asks:
            return None
        last, workers = self.round, sorted(self.waiting)
        self.round = Round(
            last.epoch, last.batch, last.number + 1, workers, self._changes, asks, self._deleted
        )
        self._changes, self._deleted = [], []
        return self.round

    def _absorb(self) -> None:
        counts = self.state.root.counts
        counts.rounds += 1
        answers: dict[Key, dict[str, Answer]] = defaultdict(dict)
        reports, self._reports = [report for _, report in sorted(self._reports.items())], {}
        for report in reports:
            counts.queries += report.queries
            for answer in report.answers:
                answers[answer.key][report.worker] = answer
        if self.round.number == 0:
            self._open(answers, reports)
        else:
            for key, part in self._active.items():
                for answer in answers[key].values():
                    answer.items = list(arrivals.corrected(self.state, answer.items))
                part.absorb(answers[key])
        for of_key in answers.values():
            counts.items_sent += sum(len(answer.items) for answer in of_key.values())
        self.state.note_changed(self._active)

    def _open(self, answers: dict[Key, dict[str, Answer]], reports: list[Report]) -> None:
        by_key = self.state.by_key
        sent = {key: [i for a in some.values() for i in a.items] for key, some in answers.items()}
        # Report by report, or one's deletion with no time would seem to have another's time.
        together = DeletedIds()
        deleted = [name for report in reports for name in together.add(report.deleted)]
        late_edits = [item for report in reports for item in report.late_edits]
        placed = arrivals.place(self.state, sent, deleted, late_edits)
        self._deleted = placed.deleted
        for key in [*answers, *(placed.items.keys() - answers.keys())]:
            _replace_items(answers[key], key, placed.items.get(key, []))
            # Nothing came for this summary but copies of posts that are elsewhere.
            has_items = any(one.items or one.pooled for one in answers[key].values())
            if sent.get(key) and not has_items and key not in by_key:
                del answers[key]
        times = (answer.newest for some in answers.values() for answer in some.values())
        self._newest = max((time for time in times if time is not None), default=None)
        affected = (
            [key for key in by_key if by_key[key].mentions(placed.gone)] if placed.gone else []
        )
        self._void_merges(placed)
        for key in sorted({*answers, *filterfalse(is_merged, affected), *placed.moved}):
            known = key in by_key
            self.parts[key] = self._active[key] = by_key[key].begin(key, known=known)
            moved = placed.moved.get(key)
            self.parts[key].open(answers[key], placed.gone | moved if moved else placed.gone)

    def _void_merges(self, placed: arrivals.Placed) -> None:
        if not self.state.options.last:
            return
        by_key = self.state.by_key
        edited = (i.id for items in placed.items.values() for i in items if i.edited is not None)
        if ids := placed.gone.union(edited, *placed.moved.values()):
            merges = filter(is_merged, by_key)
            self.state.voided.update(key for key in merges if by_key[key].mentions(ids))

    def finish(self) -> None:
        """Makes the next version. Of two workers that read one partition, the first counts."""
        state, root = self.state, self.state.root
        root.counts.queries += sum(part.finish() for part in self.parts.values())
        state.note_changed(self.parts)
        state.by_key.drop_caches_except(self.parts)
        for report in self._openings.values():
            for span in report.ranges:
                if not state.count(span) or not self.is_short:
                    self._to_place.add(span.partition)
        root.version += 1
        root.counts.batches += 1
        sliding.note_time(state, self._newest)
        self.expired = state.expired(self._newest)

    def close(self) -> Close:
        """What to tell the workers once the state is safe."""
        root = self.state.root
        named, absent = self._members.tell(self._openings, short=self.is_short)
        offsets, leader_epochs = self.state.offsets(self._to_place)
        return Close(
            root.epoch,
            root.version,
            self.round.number + 1,
            named,
            self._changes,
            offsets,
            root.dimensions,
            self._deleted,
            root.cutoff,
            leader_epochs,
            self.expired,
            absent,
        )


def _replace_items(answers: dict[str, Answer], key: Key, items: list[Item]) -> None:
    """Each worker's answer keeps the items that are still as it sent them."""
    unclaimed = {id(item): item for item in items}
    for answer in answers.values():
        answer.items = [item for item in answer.items if unclaimed.pop(id(item), None)]
    # No worker has this name. A worker does not count an edit's time as its summary's newest.
    rest = list(unclaimed.values())
    if rest or any(one.items and one.newest is None for one in answers.values()):
        answers[""] = Answer(key, max(item.time for item in items), items=rest)
