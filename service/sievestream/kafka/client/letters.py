"""A dead letter: a rejected record, where it was and why, as a record of the dead-letter topic.

The service's headers come first, and the record's own follow. One of those whose name the service
uses gets the prefix `original.`, so that no reader can take it for the service's.
"""

import re
import time
from dataclasses import dataclass, replace
from functools import partial
from math import inf
from typing import NamedTuple, Self, TypeAlias, cast

from confluent_kafka import KafkaError, KafkaException, Message

from sievestream.kafka.client import metadata
from sievestream.kafka.client.clients import Clients, Throttled, cause
from sievestream.kafka.client.metadata import Settings
from sievestream.model import limits
from sievestream.model.chunk import Arrival
from sievestream.model.errors import SievestreamError

Headers: TypeAlias = list[tuple[str, bytes | None]]

_NAMES = ("topic", "partition", "offset", "reason")
_TIMESTAMP = "sievestream.timestamp"
_REPLAYED = "sievestream.replayed"
_FIRST_ARRIVAL = re.compile(rb"([\w.-]+):(\d{1,10}):(\d{1,18}) (-?\d{1,19})")
_PREFIX = "original."
# Names that have the prefix already get it once more, so that taking one off is always right.
_RESERVED = re.compile(f"({re.escape(_PREFIX)})*({'|'.join(_NAMES)}|{re.escape(_TIMESTAMP)})")
_CUT_SHORT = " This copy is cut short."
_HEADER_OVERHEAD = 8


@dataclass(frozen=True, slots=True)
class Letter:
    topic: str
    partition: int
    offset: int
    reason: str
    key: bytes | None
    value: bytes | None
    headers: Headers
    timestamp: int
    """The record's own, in milliseconds, or -1. Letters of 0.2.0 have that of their rejection."""
    cut_short: bool = False

    @classmethod
    def about(cls, record: Message, reason: str) -> Self:
        headers = _headers_of(record)
        return cls(
            record.topic() or "",
            record.partition() or 0,
            record.offset() or 0,
            reason,
            record.key(),
            record.value(),
            headers or [],
            record.timestamp()[1],
            cut_short=headers is None,
        )

    @classmethod
    def read(cls, record: Message) -> Self | None:
        """From a record of the dead-letter topic. None if that is no letter."""
        headers = _headers_of(record) or []
        ours = {name: (value or b"").decode(errors="replace") for name, value in headers}
        try:
            return cls(
                ours["topic"],
                int(ours["partition"]),
                int(ours["offset"]),
                ours["reason"].removesuffix(_CUT_SHORT),
                record.key(),
                record.value(),
                [
                    (name.removeprefix(_PREFIX) if _RESERVED.fullmatch(name) else name, value)
                    for name, value in headers
                    if name not in (*_NAMES, _TIMESTAMP)
                ],
                int(ours.get(_TIMESTAMP, record.timestamp()[1])),
                ours["reason"].endswith(_CUT_SHORT),
            )
        except (KeyError, ValueError):
            return None

    @property
    def place(self) -> str:
        return f"{self.topic}:{self.partition}:{self.offset}"

    @property
    def size(self) -> int:
        """Of the record's own parts."""
        return len(self.key or b"") + len(self.value or b"") + sum(map(_size, self.headers))

    def written_headers(self, *, with_timestamp: bool) -> Headers:
        """`with_timestamp` is for a letter that may not get the record's timestamp from Kafka."""
        reason = self.reason + (_CUT_SHORT if self.cut_short else "")
        ours = dict(zip(_NAMES, (self.topic, self.partition, self.offset, reason), strict=True))
        if with_timestamp:
            ours[_TIMESTAMP] = self.timestamp
        headers: Headers = [(name, str(part).encode()) for name, part in ours.items()]
        return headers + [
            (_PREFIX + name if _RESERVED.fullmatch(name) else name, value)
            for name, value in self.headers
        ]

    def replayed_headers(self) -> Headers:
        """The record's own, and one that says where and when it was first written."""
        if _REPLAYED in dict(self.headers):
            return self.headers
        return [*self.headers, (_REPLAYED, f"{self.place} {self.timestamp}".encode())]

    def cut_to(self, room: int) -> Self:
        """The headers get the room that the key and the value leave."""
        if self.size <= room:
            return self
        key, value = self.key, self.value
        if len(key or b"") + len(value or b"") > room:
            key = key and key[: min(room // 2, limits.RECORD_BYTES)]
            value = value and value[: min(room - len(key or b""), limits.RECORD_BYTES)]
        room -= len(key or b"") + len(value or b"")
        headers = []
        for header in self.headers:
            if _size(header) <= room:
                headers.append(header)
                room -= _size(header)
        return replace(self, key=key, value=value, headers=headers, cut_short=True)


def first_arrival(record: Message, arrival: Arrival) -> Arrival:
    """A replayed record keeps its first place, so a withdrawal that came since then covers it."""
    found = _FIRST_ARRIVAL.fullmatch(dict(_headers_of(record) or []).get(_REPLAYED) or b"")
    if not found:
        return arrival
    topic, partition, offset, timestamp = (part.decode() for part in found.groups())
    # With the id of this record's topic, the key names a real partition only in that same topic.
    topic_id = arrival.partition.rpartition(":")[2]
    return Arrival(f"{topic}:{partition}:{topic_id}", int(offset), int(timestamp) / 1000)


def _size(header: tuple[str, bytes | None]) -> int:
    name, value = header
    prefix = len(_PREFIX) if _RESERVED.fullmatch(name) else 0
    return prefix + len(name.encode()) + len(value or b"") + _HEADER_OVERHEAD


def _headers_of(record: Message) -> Headers | None:
    """None if a name is not UTF-8, which the client cannot read."""
    try:
        return cast("Headers", record.headers() or [])
    except (SystemError, UnicodeDecodeError):
        return None


# Which timestamps a topic takes, and for how long it then keeps the record.

_HOUR = 3_600_000
# Time passes on the way to the broker, whose clock may also differ.
_MARGIN = 0.9


class TimestampRules(NamedTuple):
    """Spans are in milliseconds. A topic that hides its settings is taken to have the defaults."""

    before: float
    after: float
    retention: float | None
    """None if it is not known."""
    overwrites: bool
    """The broker gives each record the time of its arrival."""

    @classmethod
    def of(cls, topic: Settings) -> Self:
        def limit(side: str, default: float) -> float:
            # Before Kafka 3.6, one setting stood for both sides.
            names = (f"message.timestamp.{word}.max.ms" for word in (side, "difference"))
            return min((n for n in map(topic.number, names) if n is not None), default=default)

        retention = topic.number("retention.ms")
        return cls(
            limit("before", inf),
            limit("after", _HOUR),
            inf if retention == -1 else retention,
            topic.values.get("message.timestamp.type") == "LogAppendTime",
        )

    def accepts(self, timestamp: int) -> bool:
        """To librdkafka, a timestamp of 0 means now."""
        in_range = -self.after * _MARGIN <= age(timestamp) <= self.before * _MARGIN
        return timestamp > 0 and in_range and not self.overwrites

    def is_safe(self, timestamp: int) -> bool:
        """Whether a letter may have this timestamp.

        Kafka deletes a segment once its largest timestamp is older than the retention, and a letter
        can be alone in its segment. So it must have half of the retention left. One from far in the
        future would keep its segment, and all later ones, until then.
        """
        return self.accepts(timestamp) and -_HOUR < age(timestamp) < (self.retention or _HOUR) / 2


def age(timestamp: int) -> float:
    return time.time() * 1000 - timestamp


_RULES_LAST = 10.0
# When Kafka refuses a batch for one record's timestamp, the others may get the second code.
_BAD_TIMESTAMP = (KafkaError.INVALID_TIMESTAMP, KafkaError.INVALID_RECORD)


class DeadLetters:
    """Writes a worker's letters, byte for byte where their topic allows."""

    def __init__(self, clients: Clients, topic: str) -> None:
        self._topic, self._sizes, self._admin = topic, clients.sizes, clients.admin
        fixed = {"message.timeout.ms": 0, "allow.auto.create.topics": False}
        self._producer = clients.producer(fixed | self._sizes.batching(topic))
        self._rules = TimestampRules.of(metadata.Settings({}))
        self._rules_at = -inf
        self._warn = Throttled(60)

    def send(self, rejects: list[tuple[Message, str]]) -> None:
        """Blocks until all are acknowledged: only then may their position be reported."""
        if time.monotonic() - self._rules_at > _RULES_LAST:
            self._rules = TimestampRules.of(metadata.topic_settings(self._admin, self._topic))
            self._rules_at = time.monotonic()
        letters = [Letter.about(*reject) for reject in rejects]
        # Kafka refuses a whole batch, so each is tried alone before it is cut.
        for letter in self._write(letters):
            while self._write([letter]):
                size = min(letter.size, self._sizes.worth_trying(self._topic))
                if not self._sizes.refused(self._topic, size):
                    raise SievestreamError(
                        f"cannot write to {self._topic}: raise its max.message.bytes"
                    )
        first = letters[0]
        self._warn("%s: %s It is in %s, as are any others.", first.place, first.reason, self._topic)

    def _write(self, letters: list[Letter], *, own_timestamps: bool = True) -> list[Letter]:
        """Returns those that were too large."""
        refused: list[tuple[Letter, KafkaError]] = []

        def delivered(letter: Letter, error: KafkaError | None, _: Message) -> None:
            if error:
                refused.append((letter, error))

        try:
            for letter in letters:
                copy = letter.cut_to(self._sizes.worth_trying(self._topic))
                is_own = own_timestamps and self._rules.is_safe(letter.timestamp)
                # A topic that hides its settings may put its own time in place of any.
                is_sure = is_own and self._rules.retention is not None
                self._producer.produce(
                    self._topic,
                    copy.value,
                    copy.key,
                    headers=[*copy.written_headers(with_timestamp=not is_sure)],
                    timestamp=letter.timestamp if is_own else 0,
                    on_delivery=partial(delivered, letter),
                )
            self._producer.flush()
        except KafkaException as error:
            raise SievestreamError(f"cannot write to {self._topic}: {cause(error).str()}") from None
        if own_timestamps and any(error.code() in _BAD_TIMESTAMP for _, error in refused):
            return self._write([letter for letter, _ in refused], own_timestamps=False)
        for _, refusal in refused:
            if refusal.code() != KafkaError.MSG_SIZE_TOO_LARGE:
                raise SievestreamError(f"cannot write to {self._topic}: {refusal.str()}")
        return [letter for letter, _ in refused]
