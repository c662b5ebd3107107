"""A summary is named by a key: its window's start in milliseconds, or 0 without windows.

With --group-by the key is that and the group, which is empty for the items that have no value.
With --last the windows are panes, and a group's panes are merged under a key of their own.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from sievestream.model.item import Item
from sievestream.model.options import Options
from sievestream.objectives.interface import Floats, Indices

Key: TypeAlias = int | tuple[int, str]
_MERGED = 2**62
"""In place of a window's start. It is later than any, so a merge is the newest and never closes."""


def is_merged(key: Key) -> bool:
    return window_of(key) == _MERGED


def shown_key(key: Key, options: Options) -> Key:
    """The key of the summary that is published for this one: itself, or with --last the merge."""
    if not options.last:
        return key
    return _MERGED if isinstance(key, int) else (_MERGED, key[1])


def window_of(key: Key) -> int:
    return key if isinstance(key, int) else key[0]


def group_of(key: Key) -> str | None:
    return None if isinstance(key, int) else key[1] or None


def windows_of(times: Floats, size_ms: int) -> Indices:
    if not size_ms:
        return np.zeros(len(times), np.intp)
    # By way of microseconds, so that a time that is on a boundary stays on it.
    return np.rint(times * 1e6).astype(np.intp) // (1000 * size_ms) * size_ms


def key_of(item: Item, options: Options) -> Key:
    window = int(windows_of(np.array([item.time]), options.window_ms)[0])
    return (window, item.group or "") if options.grouping else window


def keys_of(windows: Indices, groups: Sequence[str] | None) -> tuple[list[Key], Indices]:
    """The distinct keys of some items, and which of them each item has."""
    if groups is not None:
        numbers: dict[Key, int] = {}
        pairs = zip(windows.tolist(), groups, strict=True)
        which = [numbers.setdefault(pair, len(numbers)) for pair in pairs]
        return list(numbers), np.array(which, np.intp)
    if not len(windows) or (windows == windows[0]).all():
        return windows[:1].tolist(), np.zeros(len(windows), np.intp)
    starts, places = np.unique(windows, return_inverse=True)
    return starts.tolist(), places


def places_by_key(which: Indices, count: int) -> list[Indices]:
    """For each of `count` keys, the places of its items."""
    order = which.argsort(kind="stable")
    ends = np.bincount(which, minlength=count).cumsum().tolist()
    return [order[start:end] for start, end in zip([0, *ends], ends, strict=False)]
