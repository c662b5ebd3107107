"""One batch as the coordinator runs it: who takes part, and what each round asks of them."""

from collections import defaultdict
from random import Random

from sievestream.coordinator.state import State
from sievestream.protocol.messages import Answer, Ask, Change, Report, Round
from sievestream.sieves.rounds import Rounds


class Batch:
    """It is valid with any subset of the workers, so nobody has to agree on membership."""

    def __init__(self, state: State, workers: list[str], random: Random) -> None:
        self.state = state
        self.round = Round(state.root.epoch, state.root.version + 1, 0, workers)
        self.waiting = set(workers)
        self.openings: dict[str, Report] = {}
        """The first report of each worker that is still in the batch."""
        self.rounds: dict[int, Rounds] = {}
        self.changes: list[Change] = []
        self.deleted: list[str] = []
        """These two hold what the workers have not been told yet."""
        self._random = random
        self._reports: dict[str, Report] = {}
        self._active: list[Rounds] = []

    def receive(self, report: Report) -> None:
        """Stale and repeated reports change nothing."""
        asked = (self.round.epoch, self.round.batch, self.round.number)
        if (report.epoch, report.batch, report.number) == asked and report.worker in self.waiting:
            self.waiting.remove(report.worker)
            self._reports[report.worker] = report
            self.openings.setdefault(report.worker, report)

    def leave_out(self, worker: str) -> None:
        """Its positions stay put, so its records are read again."""
        self.waiting.discard(worker)
        self.openings.pop(worker, None)
        self._reports.pop(worker, None)
        for rounds in self._active:
            rounds.leave_out(worker)

    def advance(self) -> Round | None:
        """Use this round's reports. Returns the next round, or None when the batch can close."""
        self._absorb()
        asks: list[Ask] = []
        active, self._active = self._active, []
        for rounds in active:
            if change := rounds.change():
                self.changes.append(change)
            if work := rounds.ask(change, self._random):
                asks.append(work[0])
                self.waiting.update(work[1])
                self._active.append(rounds)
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
        answers: dict[int, dict[str, Answer]] = defaultdict(dict)
        deleted: list[str] = []
        for worker, report in sorted(self._reports.items()):
            counts.queries += report.queries
            deleted += report.deleted
            for answer in report.answers:
                counts.items_sent += len(answer.items)
                answers[answer.window][worker] = answer
        self._reports = {}
        if self.round.number == 0:
            self._open(answers, deleted)
        else:
            for rounds in self._active:
                rounds.absorb(answers[rounds.window])
        self.state.measure(rounds.window for rounds in self._active)

    def _open(self, answers: dict[int, dict[str, Answer]], deleted: list[str]) -> None:
        state = self.state
        self.deleted = state.delete(deleted)
        gone = set(self.deleted)
        for window in sorted({*answers, *state.windows_with(gone)}):
            known = window in state.boards
            self.rounds[window] = Rounds(window, state.board(window), known=known)
            self.rounds[window].open(answers[window], gone)
        self._active = list(self.rounds.values())

    def finish(self) -> None:
        """Items that no set holds are let go."""
        for rounds in self.rounds.values():
            rounds.sieves.trim()
            self.state.root.counts.queries += rounds.queries
        self.state.measure(self.rounds)
        self.state.boards.rest_all_but(self.rounds)
