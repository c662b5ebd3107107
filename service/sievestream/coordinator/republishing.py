"""Publishes the open summaries again, unchanged, so that their topic's retention spares them."""

from math import inf

from sievestream.coordinator.state import State
from sievestream.coordinator.step import Step
from sievestream.coordinator.storage import editions
from sievestream.coordinator.summaries import SummaryBuilder

_AT_ONCE = 100
_PAUSE = 0.25
"""Seconds between two steps."""


class Republishing:
    def __init__(self, state: State, builder: SummaryBuilder) -> None:
        self._state, self._builder = state, builder
        self.is_under_way = False
        self._up_to = 0
        """Summaries with a higher sequence number have been published since it began."""
        self._not_before = -inf

    @property
    def oldest(self) -> int | None:
        """The lowest sequence number of any open summary."""
        return min((last.sequence for last in self._state.published.values()), default=None)

    def begin(self) -> None:
        self.is_under_way, self._up_to = True, self._state.root.sequence

    def is_due(self, now: float) -> bool:
        return self.is_under_way and now >= self._not_before

    def step(self, now: float) -> Step:
        """The next few, oldest first, so that they keep their order on the topic.

        Call it only between batches, and while the picks are up to date.
        """
        state = self._state
        numbered = sorted((last.sequence, key) for key, last in state.published.items())
        waiting = [key for sequence, key in numbered if sequence <= self._up_to]
        keys, self.is_under_way = waiting[:_AT_ONCE], len(waiting) > _AT_ONCE
        self._not_before = now + _PAUSE
        if not keys:
            return Step()
        # A reader that takes the last record for the current summary still gets that one.
        if (newest := state.newest_key) is not None and newest in state.published:
            keys = [*(key for key in keys if key != newest), newest]
        summaries = [self._builder.publish(key) for key in keys]
        state.root.published = keys
        return Step(store=editions(state, keys), summaries=summaries)
