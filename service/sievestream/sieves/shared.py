"""The sieves in one process, where the worker and the coordinator can share them.

The worker filters by the coordinator's own sets, and hands over all that passes. The coordinator
offers that to the sieves itself, as Sieve-Streaming++ does. So a batch has one round.
"""

from collections.abc import Mapping, Sequence, Set
from math import ceil
from typing import Any

from sievestream.model import limits
from sievestream.model.chunk import Chunk
from sievestream.model.item import Item
from sievestream.model.options import Options
from sievestream.objectives.interface import Indices, Objective
from sievestream.protocol.keys import Key
from sievestream.protocol.messages import Answer, Change, Thresholds
from sievestream.protocol.selector import Filtered, Participant, SentWhole
from sievestream.sieves.arrival_filter import filter_on_arrival
from sievestream.sieves.rounds import Rounds
from sievestream.sieves.selector import CoordinatorSieves, SieveSelector
from sievestream.sieves.sieves import Sieves

_UNREAD = Thresholds((0, 0), 0, 0, 0, 0, 0)
_UNRANKED_BATCH = 4096
"""Where no item looks more promising than another, a small first batch would filter out little."""


def suits(options: Options) -> bool:
    """Whether the sieves may be shared: not if an option asks for the paper's rounds."""
    usual = Options()
    shape = options.flush_fraction, options.steps_per_round
    is_shaped = shape != (usual.flush_fraction, usual.steps_per_round)
    return not (options.plain or is_shaped or "buffer" in options.model_fields_set)


class _View:
    """What the worker has in place of a copy."""

    __slots__ = ("_changed", "items", "sieves")

    def __init__(self, empty: Sieves, changed: dict[Key, Sieves]) -> None:
        self.sieves, self.items, self._changed = empty, empty.items, changed

    def freeze(self, items: list[Item], participant: Participant) -> SentWhole:
        return SentWhole(items)

    def apply(self, change: Change) -> None:
        self.sieves = self._changed.pop(change.key)

    def trim(self) -> None:
        self.items = self.sieves.items

    def drop_caches(self) -> None:
        """These sieves are the coordinator's own, and it drops their caches."""


class _OneRound(Rounds):
    def __init__(self, key: Key, sieves: Sieves, changed: dict[Key, Sieves]) -> None:
        super().__init__(key, sieves, known=False)
        self._changed = changed

    def open(self, answers: Mapping[str, Answer], deleted: Set[str]) -> None:
        """Nothing travels, so an item counts as sent and as stored only if some set takes it."""
        super().open(answers, deleted)
        self.sieves.trim()
        for answer in answers.values():
            answer.items = [item for item in answer.items if item.id in self.sieves.items]

    def change(self) -> Change:
        self._changed[self._key] = self.sieves
        return Change(self._key, False, [], _UNREAD)

    def finish(self) -> int:
        return self.queries


class _SharedSieves(CoordinatorSieves):
    changed: dict[Key, Sieves]

    def begin(self, key: Key, *, known: bool) -> Rounds:
        return _OneRound(key, self, self.changed)


class SharedSieveSelector(SieveSelector):
    def __init__(self, options: Options, objective: Objective) -> None:
        size = max(ceil(options.k / options.epsilon), options.flush_size)
        size = size if objective.degree else max(size, _UNRANKED_BATCH)
        sized = {"buffer": min(size, limits.BUFFER), "flush_fraction": 1.0}
        super().__init__(options.model_copy(update=sized), objective)
        self._empty = Sieves(self.options, objective)
        self._changed: dict[Key, Sieves] = {}
        """Passed from the coordinator to the worker, where a message would describe them."""

    def filter(
        self, chunk: Chunk, rows: Indices, summaries: Sequence[Any], which: Indices
    ) -> Filtered:
        return filter_on_arrival(chunk, rows, [view.sieves for view in summaries], which)

    def replica(self, key: Key) -> _View:
        return _View(self._empty, self._changed)

    def state(self, key: Key) -> CoordinatorSieves:
        sieves = _SharedSieves(self.options, self._objective)
        sieves.changed = self._changed
        return sieves
