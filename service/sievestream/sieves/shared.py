"""The sieves in one process, where the worker and the coordinator can share them.

The worker filters by the coordinator's own sets, and hands over all that passes. The coordinator
offers that to the sieves itself, as Sieve-Streaming++ does. So a batch has one round.
"""

from collections.abc import Mapping, Sequence, Set
from functools import partial
from math import ceil
from random import Random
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
    usual, shape = Options(), ("plain", "buffer", "flush_fraction", "steps_per_round")
    return all(getattr(options, name) == getattr(usual, name) for name in shape)


class _SharedSieves:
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


class _OneRound:
    """The coordinator has every item after round 0, so it asks for nothing more."""

    def __init__(
        self, changed: dict[Key, Sieves], key: Key, sieves: Sieves, *, known: bool
    ) -> None:
        self._changed, self._key, self._sieves = changed, key, sieves
        self._rounds = Rounds(key, sieves, known=False)

    def open(self, answers: Mapping[str, Answer], deleted: Set[str]) -> None:
        """Nothing travels, so an item counts as sent and as stored only if some set takes it."""
        self._rounds.open(answers, deleted)
        self._sieves.trim()
        for answer in answers.values():
            answer.items = [item for item in answer.items if item.id in self._sieves.items]

    def change(self) -> Change:
        self._changed[self._key] = self._sieves
        return Change(self._key, False, [], _UNREAD)

    def ask(self, change: Change | None, random: Random) -> None: ...

    def absorb(self, answers: Mapping[str, Answer]) -> None: ...

    def leave_out(self, worker: str) -> None: ...

    def finish(self) -> int:
        return self._rounds.queries


class SharedSieveSelector:
    def __init__(self, options: Options, objective: Objective) -> None:
        size = max(ceil(options.k / options.epsilon), options.flush_size)
        size = size if objective.degree else max(size, _UNRANKED_BATCH)
        sized = {"buffer": min(size, limits.BUFFER), "flush_fraction": 1.0}
        self.options, self._objective = options.model_copy(update=sized), objective
        usual = SieveSelector(self.options, objective)
        self.needs, self.priorities, self.prepare = usual.needs, usual.priorities, usual.prepare
        self._empty = Sieves(self.options, objective)
        self._changed: dict[Key, Sieves] = {}
        """Passed from the coordinator to the worker, where a message would describe them."""
        self._begin = partial(_OneRound, self._changed)

    def filter(
        self, chunk: Chunk, rows: Indices, summaries: Sequence[Any], which: Indices
    ) -> Filtered:
        return filter_on_arrival(chunk, rows, [view.sieves for view in summaries], which)

    def replica(self, key: Key) -> _SharedSieves:
        return _SharedSieves(self._empty, self._changed)

    def state(self, key: Key) -> CoordinatorSieves:
        return CoordinatorSieves(self.options, self._objective, self._begin)
