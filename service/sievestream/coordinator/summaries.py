"""Turns the state into summaries, and numbers them."""

import logging

from sievestream.coordinator.state import Published, State
from sievestream.model.summary import Stats, Summary, Window, moment
from sievestream.protocol.keys import Key

log = logging.getLogger(__name__)

_SHORT = (
    "after deletions the summary has %s of %s items, until new ones arrive. "
    "A larger --reserve, or for stories a larger --sample, keeps more to refill it from"
)


class SummaryBuilder:
    def __init__(self, state: State) -> None:
        self._state = state
        self._short: set[Key | None] = set()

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
        last, summary = Published(state.root.sequence, {}, [], []), state.selector.state()
        if key is not None:
            last, summary = state.published.get(key, last), state.by_key.get(key, summary)
            if size := state.options.window_ms:
                span = Window(
                    start=moment(key / 1000), end=moment((key + size) / 1000), final=final
                )
        picks, bound = summary.picks()
        if summary.is_short() != (key in self._short):
            self._short ^= {key}
            if key in self._short:
                log.warning(_SHORT, len(picks), state.options.k)
        value = sum(pick.gain for pick in picks)
        return Summary(
            sequence=last.sequence,
            as_of=None if summary.newest is None else moment(summary.newest),
            window=span,
            objective=state.options.objective,
            k=state.options.k,
            value=value,
            upper_bound=None if bound is None else max(value, bound),
            items=picks,
            entered=last.entered,
            left=last.left,
            stats=self.stats(),
        )

    def stats(self) -> Stats:
        counts = self._state.root.counts
        shared = {n: getattr(counts, n) for n in Stats.model_fields if hasattr(counts, n)}
        return Stats(stored=self._state.stored, oracle_queries=counts.queries, **shared)
