"""One batch as the coordinator runs it: who takes part, and what each round asks of them."""

from collections import defaultdict
from collections.abc import Set
from itertools import filterfalse
from random import Random

from sievestream.coordinator import arrivals
from sievestream.coordinator.state import State
from sievestream.model.item import Item
from sievestream.protocol.deleted_ids import DeletedIds
from sievestream.protocol.keys import Key, is_merged
from sievestream.protocol.messages import (
    HEARTBEAT,
    PROTOCOL,
    Answer,
    Ask,
    Change,
    Report,
    Roll,
    Round,
    Status,
)
from sievestream.protocol.selector import SummaryBatch

# Which workers are alive, what they want, and how long to wait for them.

_SILENCE = 6 * HEARTBEAT
_SHORTEST_WAIT, _LONGEST_WAIT = 2.0, 120.0


class Members:
    def __init__(self) -> None:
        self.wants_snapshot = False
        self.unplaced: set[str] = set()
        """The partitions whose positions they have asked for."""
        self.roll = Roll()
        self.patience = _SHORTEST_WAIT
        """How long a round waits for its replies."""
        self._heard: dict[str, float] = {}
        self.sources_by_worker: dict[str, list[str]] = {}
        self._suspects: set[str] = set()
        self._of_earlier_releases: set[str] = set()

    def __len__(self) -> int:
        return len(self._heard)

    @property
    def workers(self) -> list[str]:
        return sorted(self._heard)

    @property
    def sources(self) -> list[str]:
        return sorted(
            {pattern for patterns in self.sources_by_worker.values() for pattern in patterns}
        )

    @property
    def take_short_form(self) -> bool:
        return len(self) > 1 and not self._of_earlier_releases

    def hear(self, worker: str, now: float) -> None:
        self._heard[worker] = now

    def update(self, status: Status, *, synced: bool, now: float) -> None:
        if status.leaving:
            self._remove(status.worker)
            return
        self.hear(status.worker, now)
        self.sources_by_worker[status.worker] = status.sources
        if status.protocol < PROTOCOL:
            self._of_earlier_releases.add(status.worker)
        if synced:
            self.unplaced.update(status.unplaced)
        else:
            self.wants_snapshot = True
            self.roll.repeat(status.worker)

    def expire(self, now: float) -> None:
        for worker in [w for w, heard in self._heard.items() if now - heard > _SILENCE]:
            self._remove(worker)

    def missed(self, workers: set[str]) -> None:
        self._suspects = set(workers)
        for worker in workers:
            self._remove(worker)

    def answered(self, worker: str) -> None:
        """A reply after the deadline shows that the work is slow, not that the worker is dead."""
        if worker in self._suspects:
            self._suspects = set()
            self.patience = min(2 * self.patience, _LONGEST_WAIT)

    def closed(self) -> None:
        self.patience = max(0.95 * self.patience, _SHORTEST_WAIT)

    def _remove(self, worker: str) -> None:
        self._heard.pop(worker, None)
        self.sources_by_worker.pop(worker, None)
        self._of_earlier_releases.discard(worker)


class Batch:
    """It is valid with any subset of the workers, so nobody has to agree on membership."""

    def __init__(self, state: State, members: Members, random: Random) -> None:
        self.state = state
        self.waiting = set(members.workers)
        self.is_short = members.take_short_form
        named, absent = members.roll.tell(self.waiting, short=self.is_short)
        self.round = Round(state.root.epoch, state.root.version + 1, 0, named, absent=absent)
        self.round.size = len(self.waiting) if self.is_short else 0
        self.misplaced: set[str] = set()
        """The partitions with a range that does not start at the stored position."""
        self.unconfirmed: set[str] = set()
        """The partitions reported on. In the full form, each worker has checked its own."""
        self.openings: dict[str, Report] = {}
        """The first report of each worker that is still in the batch."""
        self.parts: dict[Key, SummaryBatch] = {}
        self.changes: list[Change] = []
        self.deleted: list[str] = []
        """These two hold what the workers have not been told yet."""
        self.newest: float | None = None
        """The newest event time in it."""
        self._random = random
        self._reports: dict[str, Report] = {}
        self._active: dict[Key, SummaryBatch] = {}

    def receive(self, report: Report) -> None:
        """Stale and repeated reports change nothing."""
        asked = (self.round.epoch, self.round.batch, self.round.number)
        if (
            report.epoch,
            report.batch,
            report.number,
        ) != asked or report.worker not in self.waiting:
            return
        self.waiting.remove(report.worker)
        if misplaced := {
            s.partition for s in report.ranges if s.start != self._stored(s.partition)
        }:
            # Its records may have counted long ago, and been edited or deleted since.
            self.misplaced |= misplaced
        else:
            self._reports[report.worker] = report
            self.openings.setdefault(report.worker, report)
            self.unconfirmed.update(span.partition for span in report.ranges if self.is_short)

    def confirm(self, partitions: Set[str]) -> None:
        gone, self.unconfirmed = self.unconfirmed - partitions, set()
        for worker, report in list(self.openings.items()) if gone else ():
            if any(span.partition in gone for span in report.ranges):
                self.leave_out(worker)

    def _stored(self, partition: str) -> int:
        position = self.state.positions.get(partition)
        return position.offset if position else 0

    def leave_out(self, worker: str) -> None:
        """Go on without this worker. Its offsets do not move, so its records are read again."""
        self.waiting.discard(worker)
        self.openings.pop(worker, None)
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
                self.changes.append(change)
            if work := part.ask(change, self._random):
                asks.append(work[0])
                self.waiting.update(work[1])
                self._active[key] = part
        if not asks:
            return None
        last, workers = self.round, sorted(self.waiting)
        self.round = Round(
            last.epoch, last.batch, last.number + 1, workers, self.changes, asks, self.deleted
        )
        self.changes, self.deleted = [], []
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
        counts.items_sent += sum(
            len(a.items) for of_key in answers.values() for a in of_key.values()
        )
        self.state.note_changed(self._active)

    def _open(self, answers: dict[Key, dict[str, Answer]], reports: list[Report]) -> None:
        by_key = self.state.by_key
        sent = {key: [i for a in some.values() for i in a.items] for key, some in answers.items()}
        # Report by report, or one's deletion with no time would seem to have another's time.
        together = DeletedIds()
        deleted = [name for report in reports for name in together.add(report.deleted)]
        late_edits = [item for report in reports for item in report.late_edits]
        placed = arrivals.place(self.state, sent, deleted, late_edits)
        self.deleted = placed.deleted
        for key in [*answers, *(placed.items.keys() - answers.keys())]:
            _replace_items(answers[key], key, placed.items.get(key, []))
            # Nothing came for this summary but copies of posts that are elsewhere.
            has_items = any(one.items or one.pooled for one in answers[key].values())
            if sent.get(key) and not has_items and key not in by_key:
                del answers[key]
        times = (answer.newest for some in answers.values() for answer in some.values())
        self.newest = max((time for time in times if time is not None), default=None)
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
            self.state.voided.update(
                k for k in filter(is_merged, by_key) if by_key[k].mentions(ids)
            )

    def count_ranges(self) -> list[str]:
        """Returns the partitions that moved. Of two workers that read one, the first counts."""
        moved = []
        for report in self.openings.values():
            for span in report.ranges:
                if self.state.count(span):
                    moved.append(span.partition)
                else:
                    self.misplaced.add(span.partition)
        return moved

    def finish(self) -> None:
        self.state.root.counts.queries += sum(part.finish() for part in self.parts.values())
        self.state.note_changed(self.parts)
        self.state.by_key.drop_caches_except(self.parts)


def _replace_items(answers: dict[str, Answer], key: Key, items: list[Item]) -> None:
    """Each worker's answer keeps the items that are still as it sent them."""
    unclaimed = {id(item): item for item in items}
    for answer in answers.values():
        answer.items = [item for item in answer.items if unclaimed.pop(id(item), None)]
    # No worker has this name. A worker does not count an edit's time as its summary's newest.
    rest = list(unclaimed.values())
    if rest or any(one.items and one.newest is None for one in answers.values()):
        answers[""] = Answer(key, max(item.time for item in items), items=rest)
