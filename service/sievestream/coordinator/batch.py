"""One batch as the coordinator runs it: who takes part, and what each round asks of them."""

from collections import defaultdict
from random import Random

from sievestream.coordinator.state import State
from sievestream.protocol.deleted_ids import deleted_sources
from sievestream.protocol.keys import Key
from sievestream.protocol.messages import Answer, Ask, Change, Report, Round
from sievestream.protocol.selector import SummaryBatch


class Batch:
    """It is valid with any subset of the workers, so nobody has to agree on membership."""

    def __init__(self, state: State, workers: list[str], random: Random) -> None:
        self.state = state
        self.round = Round(state.root.epoch, state.root.version + 1, 0, workers)
        self.waiting = set(workers)
        self.openings: dict[str, Report] = {}
        """The first report of each worker that is still in the batch."""
        self.parts: dict[Key, SummaryBatch] = {}
        self.changes: list[Change] = []
        self.deleted: list[str] = []
        """These two hold what the workers have not been told yet."""
        self._random = random
        self._reports: dict[str, Report] = {}
        self._active: dict[Key, SummaryBatch] = {}

    def receive(self, report: Report) -> None:
        """Stale and repeated reports change nothing."""
        asked = (self.round.epoch, self.round.batch, self.round.number)
        if (report.epoch, report.batch, report.number) == asked and report.worker in self.waiting:
            self.waiting.remove(report.worker)
            self._reports[report.worker] = report
            self.openings.setdefault(report.worker, report)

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
        deleted: list[str] = []
        for worker, report in sorted(self._reports.items()):
            counts.queries += report.queries
            deleted += report.deleted
            for answer in report.answers:
                answers[answer.key][worker] = answer
        self._reports = {}
        if self.round.number == 0:
            self._open(answers, deleted)
        else:
            for key, part in self._active.items():
                part.absorb(answers[key])
        counts.items_sent += sum(
            len(a.items) for of_key in answers.values() for a in of_key.values()
        )
        self.state.measure(self._active)

    def _open(self, answers: dict[Key, dict[str, Answer]], deleted: list[str]) -> None:
        by_key = self.state.by_key
        self.deleted = self.state.delete(deleted)
        if sources := deleted_sources(self.deleted):
            sent = (
                item for of_key in answers.values() for a in of_key.values() for item in a.items
            )
            ids = [item.id for item in sent if item.source in sources]
            ids += [i for summary in by_key.values() for i in summary.ids_from(sources.keys())]
            self.deleted += self.state.delete(ids)
        gone = set(self.deleted)
        affected = [key for key in by_key if by_key[key].mentions(gone)] if gone else []
        for key in sorted({*answers, *affected}):
            known = key in by_key
            self.parts[key] = self._active[key] = by_key[key].begin(key, known=known)
            self.parts[key].open(answers[key], gone)

    def finish(self) -> None:
        self.state.root.counts.queries += sum(part.finish() for part in self.parts.values())
        self.state.measure(self.parts)
        self.state.by_key.drop_caches_except(self.parts)
