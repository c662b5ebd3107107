"""One batch as the coordinator runs it: who takes part, and what each round asks of them."""

from collections import defaultdict
from random import Random

from sievestream.coordinator.state import State
from sievestream.protocol.messages import Answer, Ask, Change, Report, Round
from sievestream.sieves.rounds import Contest


class Batch:
    """It is valid with any subset of the workers, so nobody has to agree on membership."""

    def __init__(self, state: State, workers: list[str], random: Random) -> None:
        self.state = state
        self.round = Round(state.root.epoch, state.root.version + 1, 0, workers)
        self.waiting = set(workers)
        self.openings: dict[str, Report] = {}
        """The first report of each worker that is still in the batch."""
        self.contests: dict[int, Contest] = {}
        self.changes: list[Change] = []
        self.deleted: list[str] = []
        """These two hold what the workers have not been told yet."""
        self._random = random
        self._reports: dict[str, Report] = {}
        self._active: list[Contest] = []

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
        for contest in self._active:
            contest.leave_out(worker)

    def advance(self) -> Round | None:
        """Use this round's reports. Returns the next round, or None when the batch can close."""
        self._absorb()
        asks: list[Ask] = []
        contests, self._active = self._active, []
        for contest in contests:
            if change := contest.change():
                self.changes.append(change)
            if work := contest.ask(change, self._random):
                asks.append(work[0])
                self.waiting.update(work[1])
                self._active.append(contest)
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
            for contest in self._active:
                contest.absorb(answers[contest.window])
        self.state.measure(contest.window for contest in self._active)

    def _open(self, answers: dict[int, dict[str, Answer]], deleted: list[str]) -> None:
        state = self.state
        self.deleted = state.bury(deleted)
        gone = set(self.deleted)
        for window in sorted({*answers, *state.windows_with(gone)}):
            known = window in state.boards
            self.contests[window] = Contest(window, state.board(window), known=known)
            self.contests[window].open(answers[window], gone)
        self._active = list(self.contests.values())

    def finish(self) -> None:
        """Items that no set holds are let go."""
        for contest in self.contests.values():
            contest.board.trim()
            self.state.root.counts.queries += contest.queries
        self.state.measure(self.contests)
        self.state.boards.rest_all_but(self.contests)
