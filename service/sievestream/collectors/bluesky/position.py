"""How far the stream has been read without a gap. Times are Jetstream's, in microseconds."""

from sievestream.model import limits

SECOND = 1_000_000
# Instances see an event at slightly different times, and a name may lead to any of them.
OVERLAP = 5 * SECOND
SETTLE_SECONDS = 30.0
_CLOCK_ERROR_SECONDS = 60
# Jetstream takes a smaller cursor for a sequence number.
_EARLIEST = 10**15


class Position:
    """A live event can overtake a replay. So the cursor follows a leap forward only when the
    connection has then lived for `SETTLE_SECONDS` with no event from before the leap.
    """

    def __init__(self, cursor: int = 0) -> None:
        self._read_to = cursor
        self._first_connected = 0
        self._replayed_before = 0
        """An event from before this time cannot be live on this connection."""
        self._leapt_to = 0
        self._settles_at = 0.0

    @property
    def cursor(self) -> int:
        """Before any event, it is when the subscription began. Before that, it is 0."""
        return self._read_to or self._first_connected

    def connected(self, asked_at: float) -> None:
        self._first_connected = self._first_connected or int(asked_at * SECOND)
        self._replayed_before = int((asked_at - _CLOCK_ERROR_SECONDS) * SECOND)
        self._leapt_to = 0

    def saw(self, micros: int, now: float) -> None:
        # A cursor in the future would make the server skip all that we missed.
        if not _EARLIEST < micros < (now + limits.FUTURE_SECONDS) * SECOND:
            return
        is_next = micros <= max(self._read_to + OVERLAP // 2, self._replayed_before)
        if is_next or not self._leapt_to:
            self._settles_at = now + SETTLE_SECONDS
        if is_next or not self._read_to:
            self._read_to = max(self._read_to, micros)
        else:
            self._leapt_to = max(self._leapt_to, micros)
        self.still_connected(now)

    def still_connected(self, now: float) -> None:
        if self._leapt_to and now >= self._settles_at:
            self._read_to, self._leapt_to = max(self._read_to, self._leapt_to), 0
