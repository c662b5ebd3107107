"""What can be told of a record on the summaries topic without the cost of building a `Summary`."""

from datetime import datetime
from typing import Annotated, NamedTuple

import msgspec
from confluent_kafka import Message


class SummaryKey(NamedTuple):
    start: int | None
    """The window's, in milliseconds."""
    group: str | None
    """None without --group-by, and empty for the items with no value."""


class _WindowEnd(msgspec.Struct):
    end: Annotated[datetime, msgspec.Meta(tz=True)]
    final: bool


class _Seen(msgspec.Struct):
    seen: int | None = None


class Outline(msgspec.Struct):
    window: _WindowEnd | None
    items: list[msgspec.Raw]
    stats: _Seen = msgspec.field(default_factory=_Seen)

    @property
    def is_withdrawal(self) -> bool:
        """Whether `reset` wrote it. A coordinator publishes only once a record has counted."""
        return not self.items and self.stats.seen == 0


_OUTLINE = msgspec.json.Decoder(Outline)


def milliseconds(time: datetime) -> int:
    return round(time.timestamp() * 1000)


def key_of(record: Message) -> SummaryKey | None:
    """None if it is not a summary's key."""
    try:
        window, slash, group = (record.key() or b"").decode().partition("/")
        start = None if window == "current" else milliseconds(datetime.fromisoformat(window))
    except (ValueError, OverflowError):
        return None
    return SummaryKey(start, group if slash else None)


def outline_of(record: Message) -> Outline | None:
    try:
        return _OUTLINE.decode(record.value() or b"")
    except (msgspec.DecodeError, ValueError, RecursionError):
        return None
