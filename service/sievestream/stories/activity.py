"""A story's posts over time, for a small chart."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sievestream.objectives.interface import Floats

_BARS = 24
_STEPS = (1, 5, 15, 60, 300, 900, 1800, 3600, 3 * 3600, 6 * 3600, 12 * 3600, 86400)
"""In seconds. Longer steps are a day, doubled as often as it takes."""
_YEAR_1 = -62135596800
"""The earliest time that a date can hold."""


class Chart(NamedTuple):
    start: float
    step: int
    posts: list[int]

    def without(self, times: Iterable[float]) -> "Chart":
        gone = Counter((time - self.start) // self.step for time in times)
        return self._replace(posts=[max(n - gone[bar], 0) for bar, n in enumerate(self.posts)])


def bars(times: Floats, counts: Floats, first: float, last: float) -> Chart:
    """From `first` to `last`, in the shortest round step that needs at most 24 bars."""
    steps = (*_STEPS, *(_STEPS[-1] * 2**n for n in range(1, 40)))
    step = next(step for step in steps if last // step - first // step < _BARS)
    start = int(first // step)
    places = (times // step).astype(np.intp) - start
    posts = np.bincount(places, np.minimum(counts, 1e15), int(last // step) - start + 1)
    return Chart(max(start * step, _YEAR_1), step, np.rint(posts).astype(np.int64).tolist())
