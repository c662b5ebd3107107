"""A summary is named by a key: its window's start in milliseconds, or 0 without windows."""

from collections.abc import Callable, Iterable
from typing import Protocol, TypeAlias, TypeVar

import numpy as np

from sievestream.objectives.interface import Floats, Indices

Key: TypeAlias = int


def windows_of(times: Floats, size_ms: int) -> Indices:
    if not size_ms:
        return np.zeros(len(times), np.intp)
    # By way of microseconds, so that a time that is on a boundary stays on it.
    return np.rint(times * 1e6).astype(np.intp) // (1000 * size_ms) * size_ms


class _Rests(Protocol):
    def rest(self) -> None: ...


StateT = TypeVar("StateT", bound=_Rests)


class ByKey(dict[Key, StateT]):
    """The open summaries. Indexing by a new key opens one."""

    def __init__(self, make: Callable[[], StateT]) -> None:
        super().__init__()
        self._make = make
        self._busy: set[Key] = set()

    def __missing__(self, key: Key) -> StateT:
        return self.setdefault(key, self._make())

    def rest_all_but(self, busy: Iterable[Key]) -> None:
        """Scores take more memory than items do, so summaries that fell quiet forget theirs."""
        if now := set(busy):
            for key in (self._busy - now) & self.keys():
                self[key].rest()
            self._busy = now

    def before(self, cutoff: int) -> list[Key]:
        return sorted(key for key in self if key < cutoff)
