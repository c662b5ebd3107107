"""The open boards, by window."""

from collections.abc import Iterable

import numpy as np

from sievestream.objectives.interface import Floats, Indices
from sievestream.sieves.sieves import Sieves


def windows_of(times: Floats, size_ms: int) -> Indices:
    """A window is named by its start in milliseconds. Without windows there is one, named 0."""
    if not size_ms:
        return np.zeros(len(times), np.intp)
    # By way of microseconds, so that a time that is on a boundary stays on it.
    return np.rint(times * 1e6).astype(np.intp) // (1000 * size_ms) * size_ms


class Boards(dict[int, Sieves]):
    def __init__(self) -> None:
        super().__init__()
        self._busy: set[int] = set()

    def rest_all_but(self, busy: Iterable[int]) -> None:
        """Scores take more memory than items do, so boards that fell quiet forget theirs."""
        if now := set(busy):
            for window in (self._busy - now) & self.keys():
                self[window].unscore()
            self._busy = now

    def before(self, cutoff: int) -> list[int]:
        return sorted(window for window in self if window < cutoff)
