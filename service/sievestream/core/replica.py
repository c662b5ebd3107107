"""A worker's copy of the coordinator's state."""

from sievestream.core import changes
from sievestream.core.board import Board
from sievestream.core.messages import Change, Close, Round, Snapshot
from sievestream.objectives.interface import Objective
from sievestream.options import Options


class Replica:
    """Equal to the stored state, except from the first round of a batch until its close."""

    def __init__(self, snapshot: Snapshot, options: Options, objective: Objective) -> None:
        self.options = options
        self.objective = objective
        self.version = snapshot.version
        self.next_round = 0
        self.positions = dict(snapshot.positions)
        self.dimensions = snapshot.dimensions
        self.sources = snapshot.sources
        self.boards: dict[int, Board] = {}
        self._blank = Board(options, objective)
        self._touched: set[int] = set()
        self._apply(snapshot.changes)
        self._settle()

    def board(self, window: int) -> Board:
        return self.boards.get(window, self._blank)

    def follow(self, request: Round | Close) -> None:
        self._apply(request.changes)
        self.next_round = request.number + 1
        if isinstance(request, Close):
            self.version, self.next_round = request.batch, 0
            self.positions.update(request.positions)
            self.dimensions = request.dimensions
            self._settle()

    def _apply(self, updates: list[Change]) -> None:
        for change in updates:
            if change.whole:
                self.boards[change.window] = Board(self.options, self.objective)
            changes.apply(change, self.boards[change.window])
            self._touched.add(change.window)

    def _settle(self) -> None:
        for window in self._touched:
            self.boards[window].trim()
        self._touched.clear()
