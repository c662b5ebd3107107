"""A summary's stories by hour, day, week or month. Periods are in UTC, as windows are."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from sievestream.model.summary import iso, moment

_UNITS = {"minute": "m", "hour": "h", "day": "D", "week": "W", "month": "M", "year": "Y"}
_MOST = 26
"""The shortest unit that needs no more periods than this is used."""
_NEARLY_WHOLE, _TOO_SHORT = 0.97, 0.05
"""Shares of a period. One that is too short has no rate worth comparing."""
_DAY = 86400

Counted = tuple[str | None, float, float]
"""A story or None, a time, and how many posts it had then."""


def _bounds(first: float, last: float) -> tuple[str, list[float]]:
    """The unit, and where each period begins and the last one ends. None may suit."""
    for unit, code in _UNITS.items():
        # NumPy's weeks begin on Thursday, and ours on Monday.
        shift = 3 * _DAY if unit == "week" else 0
        seconds = np.floor([first + shift, last + shift]).astype("datetime64[s]")
        start, end = seconds.astype(f"datetime64[{code}]")
        if (end - start).astype(int) < _MOST and end + 1 < np.datetime64("10000"):
            starts = np.arange(start, end + 2).astype("datetime64[s]")
            return unit, (starts.astype(float) - shift).tolist()
    return "year", []


def _shares(bounds: list[float], first: float, last: float) -> list[float]:
    """How much of each period the posts span. A date with no time stands for its whole day."""
    last += _DAY if first % _DAY == last % _DAY == 0 else 1
    shares = [
        (min(end, last) - max(start, first)) / (end - start) for start, end in pairwise(bounds)
    ]
    return [1 if share > _NEARLY_WHOLE else share for share in shares]


def _changes(posts: list[int], shares: list[float]) -> list[float | None]:
    """Each period's rate against that of the one before, as 0.25 for a quarter more."""
    changes: list[float | None] = [None] * len(posts)
    for n in range(1, len(posts)):
        if posts[n - 1] and min(shares[n - 1], shares[n]) > _TOO_SHORT:
            changes[n] = round((posts[n] / shares[n]) / (posts[n - 1] / shares[n - 1]) - 1, 3)
    return changes


def table(
    stories: Sequence[str], span: tuple[float, float], posts: Iterable[Counted], *, estimated: bool
) -> dict[str, object]:
    """A row for each story, and one for everything else. `span` is the first and last time."""
    unit, bounds = _bounds(*span)
    if len(bounds) < 3:
        return {"unit": unit, "estimated": estimated, "periods": [], "rows": []}
    sums = {story: [0.0] * (len(bounds) - 1) for story in (*stories, None)}
    for story, time, count in posts:
        sums[story][bisect_right(bounds, time) - 1] += count
    shares = _shares(bounds, *span)
    periods = [
        {"start": iso(moment(start)), "end": iso(moment(end)), "share": share}
        for (start, end), share in zip(pairwise(bounds), shares, strict=True)
    ]
    rounded = {story: list(map(round, counts)) for story, counts in sums.items()}
    rows = [
        {"story": story, "posts": counts, "changes": _changes(counts, shares)}
        for story, counts in rounded.items()
    ]
    return {"unit": unit, "estimated": estimated, "periods": periods, "rows": rows}
