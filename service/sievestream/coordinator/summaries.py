"""Turns the state into summaries, and numbers them."""

from sievestream.coordinator.state import Published, State
from sievestream.model.item import Item
from sievestream.model.summary import Pick, Stats, Summary, Window, moment
from sievestream.objectives.greedy import greedy
from sievestream.sieves.sieves import Sieves


class SummaryBuilder:
    def __init__(self, state: State) -> None:
        self._state = state
        self._ranked: tuple[list[Item], list[tuple[Item, float]]] = ([], [])

    def is_stale(self, window: int) -> bool:
        """Whether the items or their weights differ from the last published ones."""
        published = self._state.published.get(window)
        return self._weights(window) != (published.weights if published else {})

    def publish(self, window: int, *, final: bool = False) -> Summary:
        """A new published. The state changes, and must be stored before anyone sees it."""
        state = self._state
        before = state.published[window].weights if window in state.published else {}
        weights = self._weights(window)
        state.root.sequence += 1
        entered = [item_id for item_id in weights if item_id not in before]
        left = [item_id for item_id in before if item_id not in weights]
        state.published[window] = Published(state.root.sequence, weights, entered, left)
        return self.build(window, final=final)

    def build(self, window: int | None, *, final: bool = False) -> Summary:
        """The last published, with today's stats. None stands for a stream with no window yet."""
        state = self._state
        published = Published(state.root.sequence, {}, [], [])
        board = Sieves(state.options, state.objective)
        span = None
        if window is not None:
            published, board = (
                state.published.get(window, published),
                state.boards.get(window, board),
            )
            if size := state.options.window_ms:
                start, end = moment(window / 1000), moment((window + size) / 1000)
                span = Window(start=start, end=end, final=final)
        worth = 1.0
        if board.decay and board.newest is not None:
            worth = board.decay.worth_at(board.newest)
        picks = [pick(board.items[item.id], worth * gain) for item, gain in self._rank(board)]
        value = sum(pick.gain for pick in picks)
        return Summary(
            sequence=published.sequence,
            as_of=None if board.newest is None else moment(board.newest),
            window=span,
            objective=state.options.objective,
            k=state.options.k,
            value=value,
            upper_bound=max(value, worth * board.upper_bound()),
            items=picks,
            entered=published.entered,
            left=published.left,
            stats=self.stats(),
        )

    def stats(self) -> Stats:
        counts = self._state.root.counts
        shared = {
            name: getattr(counts, name) for name in Stats.model_fields if hasattr(counts, name)
        }
        return Stats(stored=self._state.stored, oracle_queries=counts.queries, **shared)

    def _weights(self, window: int) -> dict[str, float]:
        board = self._state.boards.get(window)
        return {i: board.items[i].weight for i in board.best_set} if board else {}

    def _rank(self, board: Sieves) -> list[tuple[Item, float]]:
        chosen = board.scored(board.best_set)
        if chosen != self._ranked[0]:
            self._ranked = chosen, list(greedy(board.objective, chosen))
        return self._ranked[1]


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
