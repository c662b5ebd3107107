"""When picks may be chosen again. It reads no clock: the agent says how long each choice took."""

from math import inf

_REST = 18
"""Seconds between two choices, for each second that one takes. So choosing gets about 5% of a
core, and batches and routes have the rest of the 10% that a live stream should cost."""
_LONGEST = 60.0
"""No pause is longer."""


class Pacing:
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
