"""A worker's copy of the coordinator's state."""

from sievestream.model.item import Item
from sievestream.model.options import Options
from sievestream.objectives.interface import Objective
from sievestream.protocol.deleted_ids import DeletedIds
from sievestream.protocol.keys import Boards
from sievestream.protocol.messages import Change, Close, Round, Snapshot
from sievestream.sieves import changes
from sievestream.sieves.sieves import Sieves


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
        self.cutoff = snapshot.cutoff
        self.deleted_ids = DeletedIds(snapshot.deleted)
        self.boards = Boards()
        self.held: dict[str, Item] = {}
        """The items of all the boards, as of the stored state."""
        self._blank = Sieves(options, objective)
        self._touched: set[int] = set()
        self._apply(snapshot.changes)
        self._settle()

    def board(self, window: int) -> Sieves:
        return self.boards.get(window, self._blank)

    def follow(self, request: Round | Close) -> None:
        self.deleted_ids.add(request.deleted)
        self._apply(request.changes)
        self.next_round = request.number + 1
        if isinstance(request, Close):
            self.version, self.next_round = request.batch, 0
            self.positions.update(request.positions)
            self.dimensions = request.dimensions
            if request.cutoff is not None and request.cutoff != self.cutoff:
                self.cutoff = request.cutoff
                for window in self.boards.before(request.cutoff):
                    self._release(self.boards.pop(window))
            self._settle()

    def _apply(self, updates: list[Change]) -> None:
        for change in updates:
            if change.window not in self.boards:
                self.boards[change.window] = Sieves(self.options, self.objective)
            if change.window not in self._touched:
                self._touched.add(change.window)
                self._release(self.boards[change.window])
            changes.apply(change, self.boards[change.window])

    def _release(self, board: Sieves) -> None:
        for item_id in board.items:
            self.held.pop(item_id, None)

    def _settle(self) -> None:
        for window in sorted(self._touched & self.boards.keys()):
            self.boards[window].trim()
            self.held.update(self.boards[window].items)
        self._touched.clear()
