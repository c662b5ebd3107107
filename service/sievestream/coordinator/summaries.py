"""Turns the state into summaries, and numbers them."""

import logging
from collections.abc import Sequence
from math import inf

from sievestream.coordinator.state import Counts, Published, State
from sievestream.model import limits
from sievestream.model.summary import Stats, Summary, Window, moment
from sievestream.objectives.logdet import FEWEST_JUDGED
from sievestream.protocol.keys import Key, group_of, window_of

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
_EXPIRED = (
    "%s quiet for %s half-lives, and expired. The first is %r. Later expiries are logged at most "
    "once in a thousand"
)


class Advice:
    def __init__(self, state: State) -> None:
        self._state = state
        self._short: set[Key] = set()
        self._said: set[str] = set()
        self._expiries = 0
        self._judge_at = 2.0 * FEWEST_JUDGED

    def built(self, key: Key, picks: int, *, is_short: bool) -> None:
        state = self._state
        if is_short and key not in self._short:
            log.warning(_SHORT, picks, state.options.k)
            self._short = (self._short & state.by_key.keys()) | {key}
        elif not is_short:
            self._short.discard(key)
        self._judge_options(key)
        if not (state.options.group_by and picks):
            return
        is_overflow = group_of(key) == limits.OTHER_GROUPS and len(state.by_key) > limits.GROUPS
        if is_overflow and self._is_first(_TOO_MANY):
            log.warning(_TOO_MANY)
        if self._is_first(_NO_VALUE) and not any(map(group_of, state.by_key)):
            log.warning(_NO_VALUE, state.options.group_by)

    def _judge_options(self, key: Key) -> None:
        """Warns once if the options do not suit the items. Checks whenever the stream doubles."""
        seen, summary = self._state.root.counts.seen, self._state.by_key.get(key)
        if summary and len(summary.items) >= FEWEST_JUDGED and seen >= self._judge_at:
            self._judge_at = 2 * seen
            if objection := summary.objection():
                log.warning("%s", objection)
                self._judge_at = inf

    def expired(self, keys: Sequence[Key]) -> None:
        if self._expiries <= 0:
            count = "a group was" if len(keys) == 1 else f"{len(keys):,} groups were"
            log.warning(_EXPIRED, count, limits.QUIET_HALF_LIVES, group_of(keys[0]))
            self._expiries = 1000
        self._expiries -= len(keys)

    def _is_first(self, message: str) -> bool:
        is_first = message not in self._said
        self._said.add(message)
        return is_first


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
            start, size = window_of(key), state.options.window_ms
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
            last=state.options.last,
            muted=bool(state.options.mute) or None,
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
