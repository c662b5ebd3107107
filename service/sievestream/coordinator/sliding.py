"""The sliding window of --last. Its span is cut into panes, each a summary as a window is.

A pane is dropped when its start leaves the span. What is published is the merge of a group's
panes. That is stored beside them, but workers never hear of it, and it is made only when it is due.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from math import ceil

from sievestream.coordinator.state import State
from sievestream.model.item import Item
from sievestream.protocol.keys import Key, is_merged, shown_key
from sievestream.protocol.selector import SummaryState

_PAUSE_PER_ITEM = 4e-4
"""In seconds: the least pause between two merges. The coordinator lengthens it if they are slow."""


def first_pane(state: State, now: float) -> int:
    """Where the oldest pane starts that lies wholly within the span at this time."""
    size = state.options.window_ms
    return ceil((now - (state.options.last or 0)) * 1000 / size) * size


def note_time(state: State, newest: float | None) -> None:
    """Posts have come, and this is the time of their newest."""
    root = state.root
    if state.options.last and newest is not None:
        root.newest = newest if root.newest is None else max(root.newest, newest)
        root.quiet_since = None


def slide(state: State, cutoff: int | None = None) -> list[Key]:
    """Moves the span on to the newest post, or to `cutoff`. Returns the groups that it ends."""
    root, options = state.root, state.options
    if not options.last or root.newest is None:
        return []
    cutoffs = (root.cutoff, cutoff, first_pane(state, root.newest))
    root.cutoff = max(one for one in cutoffs if one is not None)
    for key in state.by_key.before(root.cutoff):
        state.forget(key)
        state.voided.add(shown_key(key, options))
    alive = {shown_key(key, options) for key in state.by_key if not is_merged(key)}
    return sorted(state.unmerged - alive) if options.grouping else []


def pause(state: State, key: Key) -> float | None:
    """As a summary's own `pause`, but one whose panes have changed is not up to date."""
    summary = state.by_key[key]
    own = summary.pause()
    if own is None and key in state.unmerged:
        return _PAUSE_PER_ITEM * (1 + len(summary.items))
    return own


def merge(state: State, keys: Iterable[Key]) -> list[Key]:
    """Brings these merges in line with their panes, and returns their keys."""
    if not (keys := sorted(keys)):
        return []
    panes = defaultdict[Key, list[SummaryState]](list)
    for key in sorted(key for key in state.by_key if not is_merged(key)):
        panes[shown_key(key, state.options)].append(state.by_key[key])
    for key in keys:
        state.by_key[key] = _merged(state, key, panes[key])
    state.by_key.drop_caches_except(keys)
    state.unstored.update(keys)
    state.unmerged.difference_update(keys)
    state.voided.difference_update(keys)
    return keys


def _merged(state: State, key: Key, panes: list[SummaryState]) -> SummaryState:
    """All the items come with the first pane, so that none is judged before the rest are known."""
    summary, before = state.selector.state(key), state.by_key[key]
    items: dict[str, Item] = {}
    for pane in panes:
        items |= pane.items
    for pane in panes:
        summary.merge(pane, items, set())
        items = {}
    if summary.newest is None:
        summary.newest = before.newest
    return before.become(summary, panes)


class Clock:
    """While no post comes, the stream's time runs on at the clock's pace, up to the present."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._ends: Mapping[str, range] | None = None
        """What the partitions held when it last looked. A post may be waiting in that."""

    def cutoff(self, spans: Mapping[str, range], wall_clock: float) -> int | None:
        """The start of the first pane that stays. None while it cannot tell."""
        root = self._state.root
        if root.quiet_since is None:
            root.quiet_since = wall_clock
        ends = self._ends = self._ends or spans
        for partition in ends.keys() & spans.keys():
            done = max(self._state.position(partition).offset, spans[partition].start)
            if done < min(ends[partition].stop, spans[partition].stop):
                return None
        self._ends = spans
        if root.newest is None:
            return None
        return first_pane(self._state, min(root.newest + wall_clock - root.quiet_since, wall_clock))
