"""When picks are chosen again, and which summaries are published, or published again."""

from collections.abc import Iterable
from math import inf

from sievestream.coordinator import sliding
from sievestream.coordinator.state import State
from sievestream.coordinator.step import Step
from sievestream.coordinator.storage import editions, name_of
from sievestream.coordinator.summaries import SummaryBuilder
from sievestream.model.summary import Summary, to_record
from sievestream.protocol.keys import Key

_REST = 18
"""Seconds between two choices, for each second that one takes. So choosing gets about 5% of a
core, and batches and routes have the rest of the 10% that a live stream should cost."""
_LONGEST = 60.0
"""No pause is longer."""


class Pacing:
    """When picks may be chosen again. It reads no clock: it is told how long each choice took."""

    def __init__(self) -> None:
        self._since = -inf
        """When the pause began. After an early choice, that is when the choice was due."""
        self._took = (0.0, 0.0)
        """The last two choices, in seconds."""

    @property
    def _pause(self) -> float:
        """By the quicker of the two, since one choice alone may have met a cold start."""
        return min(_REST * min(self._took), _LONGEST)

    def allows(self, now: float, least_pause: float, *, is_urgent: bool) -> bool:
        """An urgent choice takes the next one's turn. So on average they are no more frequent."""
        pause = 0 if is_urgent else max(self._pause, min(least_pause, _LONGEST))
        return now >= self._since + pause

    def chose(self, now: float) -> None:
        self._since = min(max(now, self._since + self._pause), now + self._pause)

    def took(self, seconds: float, now: float) -> None:
        """By the wall clock, so a coordinator that is short of CPU chooses less often."""
        self._took, self._since = (self._took[1], seconds), max(self._since, now)


class Publishing:
    """It adds summaries to a step. The state must then be stored with that step."""

    def __init__(self, state: State, builder: SummaryBuilder) -> None:
        self._state, self._builder = state, builder
        self._last_final: Summary | None = None
        self.outdated: set[Key] = set()
        """Summaries whose picks wait to be chosen again. They are not published until then."""
        self.pacing = Pacing()

    @property
    def is_current(self) -> bool:
        return not (self.outdated or self._state.unmerged or self._state.voided)

    def stale(self, step: Step, now: float, *, hurry: bool) -> list[Key]:
        """Choose picks again if it is time to. Returns the summaries that must be published."""
        state, by_key = self._state, self._state.by_key
        voided = sliding.merge(state, state.voided)
        keys = {*filter(state.is_shown, self.outdated), *voided} & by_key.keys()
        pauses = {key: sliding.pause(state, key) for key in sorted(keys | state.unmerged)}
        due = [pause for pause in pauses.values() if pause is not None]
        if due and not (hurry or self.pacing.allows(now, sum(due), is_urgent=min(due) == 0)):
            self.outdated = set(pauses)
            # An edited or deleted pick does not wait for a choice.
            mended = [key for key in pauses if by_key[key].take_change() or key in voided]
            step.has_mended |= bool(mended)
            return mended
        if due:
            self.pacing.chose(now)
            step.has_chosen = True
        sliding.merge(state, state.unmerged)
        stale = [key for key in pauses if self._builder.refresh(key, wait=False) or key in voided]
        self.outdated = {key for key in pauses if by_key[key].pause() is not None and not hurry}
        return stale

    def current(self) -> Summary:
        """The newest window, with today's stats. Only true of the stored state between batches."""
        state = self._state
        if not state.by_key and self._last_final:
            return self._last_final.model_copy(update={"stats": self._builder.stats()})
        return self._builder.build(state.newest_key)

    def resume(
        self, step: Step, finals: dict[Key, Summary], last: Summary | None, now: float
    ) -> None:
        """The last summaries may have been stored but never published, so repeat them."""
        state = self._state
        if last and not state.root.sequence:
            # The state was deleted, and readers still expect the sequence to rise.
            state.root.sequence = min(max(last.sequence, 0), 2**62)
        elif last and last.window and last.window.final:
            self._last_final = last
        for key in sorted(finals):
            state.root.sequence += 1
            summary = finals.pop(key).model_copy(update={"sequence": state.root.sequence})
            self._finish(step, key, summary)
        self.pacing.chose(now)
        repeats = [key for key in state.root.published if key in state.published]
        shown = sorted({*filter(state.is_shown, state.by_key), *state.unmerged})
        unchosen = self.outdated = {key for key in shown if sliding.pause(state, key) is not None}
        state.unstored |= unchosen
        self.publish(step, sorted({*repeats, *self.stale(step, now, hurry=True)}))
        self.outdated = {key for key in unchosen if state.by_key[key].pause() is not None}

    def publish_stats(self, step: Step) -> None:
        """A final summary is never repeated, so with every window closed the next one opens."""
        state = self._state
        key, cutoff = state.newest_key, state.root.cutoff
        if key is None and cutoff is not None and state.options.window:
            key = (cutoff, "") if state.options.grouping else cutoff
        if key is None:
            state.root.sequence += 1
            step.summaries.append(self._builder.build(None))
        else:
            self.publish(step, [key])

    def close_windows(self, step: Step, keys: Iterable[Key]) -> None:
        for key in keys:
            self._state.by_key[key].choose(wait=False)
            self._finish(step, key, self._builder.publish(key, final=True))
            self._state.forget(key)

    def retire(self, step: Step, keys: Iterable[Key]) -> None:
        for key in keys:
            if last := self._builder.retire(key):
                self._finish(step, key, last)

    def _finish(self, step: Step, key: Key, summary: Summary) -> None:
        step.store[f"final/{name_of(key)}"] = to_record(summary)
        step.summaries.append(summary)
        step.receipts[f"final/{name_of(key)}"] = None
        self._last_final = summary

    def publish(self, step: Step, keys: list[Key]) -> None:
        step.summaries += [self._builder.publish(key) for key in keys]
        self._state.root.published = keys or self._state.root.published
        self._state.unstored.update(keys)


_AT_ONCE = 100
_PAUSE = 0.25
"""Seconds between two steps."""


class Republishing:
    """Publishes the open summaries again, unchanged, so that retention spares them."""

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
