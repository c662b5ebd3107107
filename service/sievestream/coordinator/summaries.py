"""Turns the state into summaries, and numbers them."""

import logging
from functools import lru_cache

from sievestream.coordinator.state import Counts, Published, State
from sievestream.model import limits
from sievestream.model.summary import Stats, Summary, Window, moment
from sievestream.objectives.logdet import FEWEST_JUDGED
from sievestream.protocol.keys import Key, group_of, window_of
from sievestream.protocol.selector import SummaryState

log = logging.getLogger(__name__)

# What the log says when a summary is not what its reader would expect.
_SHORT = (
    "after deletions the summary has %s of %s items, until new ones arrive. "
    "A larger --reserve, or for stories a larger --sample, keeps more to refill it from"
)
_TOO_MANY = (
    f"there are more than the limit of {limits.GROUPS:,} groups. The items of new ones share "
    f"the group {limits.OTHER_GROUPS}. With --window, --last or --half-life, "
    "quiet groups make room"
)
_NO_VALUE = (
    "no item so far has a value for --group-by %r, so they share one summary. "
    "Check the name. `publish` keeps a table's column if it is given --group-by too"
)
_EXPIRED = "the group %r was quiet for %s half-lives, and expired. Later expiries are not logged"

_COUNTED = [name for name in Counts.__struct_fields__ if name in Stats.model_fields]
_shared_stats = lru_cache(maxsize=1)(Stats)
"""The summaries of one moment share them."""


class SummaryBuilder:
    def __init__(self, state: State) -> None:
        self._state = state
        self._short: set[Key] = set()
        self._warned: set[str] = set()
        self._judge_at = 2.0 * FEWEST_JUDGED

    def refresh(self, key: Key, *, wait: bool) -> bool:
        """Bring the picks up to date. True if they differ from the last published ones."""
        summary, last = self._state.by_key[key], self._state.published.get(key)
        summary.choose(wait=wait)
        return summary.take_change() or summary.chosen() != (last.weights if last else {})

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

    def retire(self, key: Key) -> Summary | None:
        """Forgets a group. If it was published, returns an empty summary that tells readers so."""
        state, last = self._state, None
        if key in state.published:
            state.by_key[key] = state.selector.state(key)
            state.note_changed([key])
            last = self.publish(key)
        state.forget(key)
        return last

    def build(self, key: Key | None, *, final: bool = False) -> Summary:
        """As last published, with today's stats. None stands for a stream with no window yet."""
        state, span = self._state, None
        if key is not None and state.options.window:
            start, end = window_of(key), window_of(key) + state.options.window_ms
            span = Window(start=moment(start / 1000), end=moment(end / 1000), final=final)
        key = key or 0
        last = state.published.get(key) or Published(state.root.sequence, {}, [], [])
        summary = state.by_key.get(key) or state.selector.state(key)
        picks, bound = summary.picks()
        self._advise(key, summary, len(picks))
        posts, is_estimate = summary.coverage() or (None, None)
        value = sum(pick.gain for pick in picks)
        return Summary(
            sequence=last.sequence,
            as_of=None if summary.newest is None else moment(summary.newest),
            window=span,
            group=group_of(key),
            last=state.options.last,
            muted=bool(state.options.mute) or None,
            objective=state.options.objective,
            k=state.options.k,
            value=value,
            upper_bound=None if bound is None else max(value, bound),
            posts=posts,
            estimated=is_estimate,
            items=picks,
            entered=last.entered,
            left=last.left,
            stats=self.stats(),
        )

    def stats(self) -> Stats:
        counts = self._state.root.counts
        figures = {name: getattr(counts, name) for name in _COUNTED}
        return _shared_stats(**figures, stored=self._state.stored, oracle_queries=counts.queries)

    def note_expiry(self, keys: list[Key]) -> None:
        if keys:
            self._warn_once(_EXPIRED, group_of(keys[0]), limits.QUIET_HALF_LIVES)

    def _advise(self, key: Key, summary: SummaryState, picks: int) -> None:
        state, seen = self._state, self._state.root.counts.seen
        if not summary.is_short():
            self._short.discard(key)
        elif key not in self._short:
            log.warning(_SHORT, picks, state.options.k)
            self._short = (self._short & state.by_key.keys()) | {key}
        # Whether the options suit the items is judged whenever the stream has doubled.
        if len(summary.items) >= FEWEST_JUDGED and seen >= self._judge_at:
            self._judge_at = 2 * seen
            if objection := summary.objection():
                self._warn_once("%s", objection)
        if state.options.group_by and picks:
            if group_of(key) == limits.OTHER_GROUPS and len(state.by_key) > limits.GROUPS:
                self._warn_once(_TOO_MANY)
            if _NO_VALUE not in self._warned and not any(map(group_of, state.by_key)):
                self._warn_once(_NO_VALUE, state.options.group_by)

    def _warn_once(self, message: str, *arguments: object) -> None:
        if message not in self._warned:
            self._warned.add(message)
            log.warning(message, *arguments)
