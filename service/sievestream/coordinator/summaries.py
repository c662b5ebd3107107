"""Turns the state into summaries, and numbers them."""

from sievestream.coordinator.advice import Advice
from sievestream.coordinator.state import Counts, Published, State
from sievestream.model.summary import Stats, Summary, Window, moment
from sievestream.protocol.keys import Key, group_of, window_of

_COUNTED = [name for name in Counts.__struct_fields__ if name in Stats.model_fields]


class SummaryBuilder:
    def __init__(self, state: State) -> None:
        self.advice = Advice(state)
        self._state = state
        self._stats: tuple[dict[str, int], Stats] | None = None

    def refresh(self, key: Key, *, wait: bool) -> bool:
        """Bring the picks up to date. True if they differ from the last published ones."""
        summary, last = self._state.by_key[key], self._state.published.get(key)
        return summary.choose(wait=wait) or summary.chosen() != (last.weights if last else {})

    def publish(self, key: Key, *, final: bool = False) -> Summary:
        """With a new number. The state changes, and must be stored before anyone sees it."""
        state = self._state
        before = state.published[key].weights if key in state.published else {}
        weights = state.by_key[key].chosen()
        state.root.sequence += 1
        entered = [item_id for item_id in weights if item_id not in before]
        left = [item_id for item_id in before if item_id not in weights]
        state.published[key] = Published(state.root.sequence, weights, entered, left)
        return self.build(key, final=final)

    def build(self, key: Key | None, *, final: bool = False) -> Summary:
        """As last published, with today's stats. None stands for a stream with no window yet."""
        state, span = self._state, None
        if key is not None and (size := state.options.window_ms):
            start = window_of(key)
            span = Window(
                start=moment(start / 1000), end=moment((start + size) / 1000), final=final
            )
        key = key or 0
        last = state.published.get(key) or Published(state.root.sequence, {}, [], [])
        summary = state.by_key.get(key) or state.selector.state(key)
        picks, bound = summary.picks()
        self.advice.built(key, len(picks), is_short=summary.is_short())
        coverage = summary.coverage()
        value = sum(pick.gain for pick in picks)
        return Summary(
            sequence=last.sequence,
            as_of=None if summary.newest is None else moment(summary.newest),
            window=span,
            group=group_of(key),
            objective=state.options.objective,
            k=state.options.k,
            value=value,
            upper_bound=None if bound is None else max(value, bound),
            posts=coverage.posts if coverage else None,
            estimated=coverage.is_estimate if coverage else None,
            items=picks,
            entered=last.entered,
            left=last.left,
            stats=self.stats(),
        )

    def stats(self) -> Stats:
        """The summaries of one moment share them."""
        counts = self._state.root.counts
        figures = {name: getattr(counts, name) for name in _COUNTED}
        figures |= {"stored": self._state.stored, "oracle_queries": counts.queries}
        if not self._stats or self._stats[0] != figures:
            self._stats = figures, Stats(**figures)
        return self._stats[1]
