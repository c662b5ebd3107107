"""Turns the state into summaries, and numbers them."""

from sievestream.core.board import Board
from sievestream.core.state import Edition, State
from sievestream.item import Item
from sievestream.objectives.greedy import greedy
from sievestream.summary import Pick, Stats, Summary, moment


class Press:
    def __init__(self, state: State) -> None:
        self._state = state
        self._ranked: tuple[list[Item], list[tuple[Item, float]]] = ([], [])

    def is_stale(self, window: int) -> bool:
        """Whether the items or their weights differ from the last published ones."""
        edition = self._state.editions.get(window)
        return self._weights(window) != (edition.weights if edition else {})

    def publish(self, window: int) -> Summary:
        """A new edition. The state changes, and must be stored before anyone sees it."""
        state = self._state
        before = state.editions[window].weights if window in state.editions else {}
        weights = self._weights(window)
        state.root.sequence += 1
        entered = [item_id for item_id in weights if item_id not in before]
        left = [item_id for item_id in before if item_id not in weights]
        state.editions[window] = Edition(state.root.sequence, weights, entered, left)
        return self.reprint(window)

    def reprint(self, window: int) -> Summary:
        """The last edition, with today's stats."""
        state = self._state
        root, board = state.root, state.boards.get(window)
        edition = state.editions.get(window) or Edition(root.sequence, {}, [], [])
        picks = self._picks(board) if board else []
        return Summary(
            sequence=edition.sequence,
            as_of=None if root.newest is None else moment(root.newest),
            window=None,
            objective=state.options.objective,
            k=state.options.k,
            value=sum(pick.gain for pick in picks),
            upper_bound=None,
            items=picks,
            entered=edition.entered,
            left=edition.left,
            stats=self._stats(),
        )

    def _weights(self, window: int) -> dict[str, float]:
        board = self._state.boards.get(window)
        return {i: board.items[i].weight for i in board.answer} if board else {}

    def _picks(self, board: Board) -> list[Pick]:
        chosen = board.scored(board.answer)
        if chosen != self._ranked[0]:
            self._ranked = chosen, list(greedy(board.objective, chosen))
        return [pick(board.items[item.id], gain) for item, gain in self._ranked[1]]

    def _stats(self) -> Stats:
        counts = self._state.root.counts
        shared = {name: getattr(counts, name) for name in Stats.model_fields if name != "stored"}
        return Stats(stored=self._state.stored, **shared)


def pick(item: Item, gain: float) -> Pick:
    vector = item.vector
    return Pick(
        id=item.id,
        source=item.source,
        created_at=moment(item.time),
        text=item.text,
        url=item.url,
        weight=item.weight,
        keywords=list(item.keywords or ()),
        gain=gain,
        vector=None if vector is None else vector.tolist(),
    )
