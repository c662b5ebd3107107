"""One batch as the coordinator runs it: who takes part, and what each round asks of them."""

from collections import defaultdict
from random import Random

from sievestream.core.contest import Contest
from sievestream.core.messages import Answer, Change, Report, Round
from sievestream.core.state import State


class Batch:
    """It is valid with any subset of the workers, so nobody has to agree on membership."""

    def __init__(self, state: State, workers: list[str], random: Random) -> None:
        self.state = state
        self.round = Round(state.root.epoch, state.root.version + 1, 0, workers)
        self.waiting = set(workers)
        self.openings: dict[str, Report] = {}
        """The first report of each worker that is still in the batch."""
        self.contests: dict[int, Contest] = {}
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
        """Its positions stay put, so it offers its buffer again."""
        self.waiting.discard(worker)
        self.openings.pop(worker, None)
        self._reports.pop(worker, None)
        for contest in self.contests.values():
            contest.leave_out(worker)

    def advance(self) -> Round | None:
        """Use this round's reports. Returns the next round, or None when the batch can close."""
        self._absorb()
        asked = [(contest, contest.ask(self._random)) for contest in self._active]
        work = [ask for _, ask in asked if ask]
        self._active = [contest for contest, ask in asked if ask]
        if not work:
            return None
        self.waiting = set().union(*(workers for _, workers in work))
        self.round = Round(
            self.round.epoch,
            self.round.batch,
            self.round.number + 1,
            sorted(self.waiting),
            _changes(self._active),
            [ask for ask, _ in work],
        )
        return self.round

    def _absorb(self) -> None:
        counts = self.state.root.counts
        counts.rounds += 1
        answers: dict[int, dict[str, Answer]] = defaultdict(dict)
        for worker, report in sorted(self._reports.items()):
            counts.queries += report.queries
            for answer in report.answers:
                counts.items_sent += len(answer.items)
                answers[answer.window][worker] = answer
        self._reports = {}
        if self.round.number == 0:
            self._active = [self._contest(window) for window in sorted(answers)]
        for contest in self._active:
            contest.absorb(answers[contest.window])
        self.state.measure(contest.window for contest in self._active)

    def _contest(self, window: int) -> Contest:
        if window not in self.contests:
            known = window in self.state.boards
            self.contests[window] = Contest(window, self.state.board(window), known=known)
        return self.contests[window]

    def finish(self) -> list[Change]:
        """The last changes. Items that no set holds are let go."""
        changes = _changes(list(self.contests.values()))
        for contest in self.contests.values():
            contest.board.trim()
            self.state.root.counts.queries += contest.queries
        self.state.measure(self.contests)
        return changes


def _changes(contests: list[Contest]) -> list[Change]:
    return [change for contest in contests if (change := contest.shadow.change())]
