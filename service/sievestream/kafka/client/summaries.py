"""Reading the summaries topic."""

import logging
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, suppress
from datetime import datetime
from heapq import nlargest
from itertools import islice
from math import inf
from typing import Annotated, NamedTuple, Self

import msgspec
from confluent_kafka import OFFSET_BEGINNING, KafkaException, Message
from confluent_kafka.admin import OffsetSpec
from pydantic import ValidationError

from sievestream.kafka.client import metadata, scan
from sievestream.kafka.client.clients import Clients
from sievestream.kafka.client.topics import Topics, require
from sievestream.model.deployment import Cluster
from sievestream.model.errors import SievestreamError
from sievestream.model.summary import Summary

log = logging.getLogger(__name__)


# What can be told of a record on the summaries topic without the cost of building a `Summary`.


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
    sequence: int = 0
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


_RECENT = 5000


class Follower:
    """`changes` goes on from where `present` ended. With a group, both leave out all others."""

    def __init__(self, clients: Clients, group: str | None = None) -> None:
        self.topic, self._group = Topics(clients.name).summaries, group
        self._tail = scan.tail(clients, self.topic, OFFSET_BEGINNING)
        self.grouped: bool | None = None
        """Whether the last summary read was published under --group-by. None before the first."""

    @classmethod
    def connect(cls, cluster: Cluster, group: str | None) -> Self:
        clients = Clients(cluster).connect()
        require(clients, Topics(cluster.name).summaries, "Start `sievestream run`, or check --name")
        return cls(clients, group)

    def present(self, most: int) -> tuple[list[Summary], bool]:
        """The current summary, or each group's with the newest last, and whether more exist."""
        newest: list[Summary] = []
        withdrawn: list[Message] = []
        by_group: dict[str, Message] = {}
        has_more = False
        for records, reached in self._tail:
            wanted = self._wanted(records)
            reset = _through_last_withdrawal(wanted)
            if reset:
                newest, by_group, has_more = [], {}, False
                withdrawn, wanted = wanted[reset - 1 : reset], wanted[reset:]
            newest = _newest(wanted, newest)
            for record in wanted:
                _note(by_group, record)
            if len(by_group) > most * 2 + _RECENT:
                kept = nlargest(most + _RECENT, by_group.items(), key=lambda one: _place(one[1]))
                by_group, has_more = dict(kept), True
            if reached:
                break
        self._check_group()
        if not self.grouped:
            return newest or list(parse(withdrawn)), False
        shown = nlargest(most, by_group.values(), key=_place)
        return list(parse(reversed(shown))), has_more or len(by_group) > most

    def changes(self) -> Iterator[list[Summary]]:
        """It yields an empty list while it waits."""
        for records, _ in self._tail:
            wanted = self._wanted(records)
            self._check_group()
            yield list(parse(wanted))

    def _check_group(self) -> None:
        if self._group is not None and self.grouped is False:
            raise SievestreamError(
                f"the summaries on {self.topic} have no groups. "
                "Leave out --group, or run the service with --group-by or --board"
            )

    def _wanted(self, records: list[Message]) -> list[Message]:
        keys = [key_of(record) for record in records]
        last = next(filter(None, reversed(keys)), None)
        if last:
            self.grouped = last.group is not None
        if self._group is None:
            return records
        return [r for r, key in zip(records, keys, strict=True) if key and key.group == self._group]


def _through_last_withdrawal(records: list[Message]) -> int:
    """How many of the first records a reset has made void, its own included."""
    for count in range(len(records), 0, -1):
        outline = outline_of(records[count - 1])
        if outline and outline.is_withdrawal:
            return count
    return 0


def _note(by_group: dict[str, Message], record: Message) -> None:
    """A summary with no items, or a tombstone, takes away the one that it replaces."""
    key = key_of(record)
    if key is None or key.group is None:
        return
    held, outline = by_group.get(key.group), outline_of(record)
    if outline and outline.items:
        if held is None or _place(record) > _place(held):
            by_group[key.group] = record
    elif (outline or not record.value()) and held is not None and held.key() == record.key():
        del by_group[key.group]


def follow_newest(clients: Clients) -> Generator[list[Summary]]:
    """First the current summary, then the newest of each fetch, or an empty list.

    It starts near the end, so that a long history does not hold up a coordinator's start.
    """
    topic, span, end = Topics(clients.name).summaries, _RECENT, 0
    # If Kafka does not say where the end is, all of the topic is read.
    with suppress(KafkaException):
        end = metadata.offset_of(clients.admin, topic, OffsetSpec.latest(), timeout=2)
    while True:
        start = end - span if end > span else OFFSET_BEGINNING
        with closing(scan.tail(clients, topic, start)) as tail:
            found, was_reset = list[Summary](), False
            for records, reached in tail:
                reset = _through_last_withdrawal(records)
                if reset:
                    found, was_reset = [], True
                found = _newest(records[reset:], found)
                if reached:
                    break
            if found or was_reset or start == OFFSET_BEGINNING:
                yield found
                for records, _ in tail:
                    yield _newest(records[_through_last_withdrawal(records) :])
        span *= 16


def _newest(records: list[Message], earlier: Iterable[Summary] = ()) -> list[Summary]:
    """One or none. Only that is parsed. A group with no items is the last choice among records."""
    ranked = sorted(records, key=lambda one: (not _is_empty_group(one), _place(one)), reverse=True)
    return sorted([*earlier, *islice(parse(ranked), 1)], key=recency)[-1:]


def _is_empty_group(record: Message) -> bool:
    key = key_of(record)
    if key is None or key.group is None:
        return False
    outline = outline_of(record)
    return bool(outline and not outline.items)


def _place(record: Message) -> tuple[float, int]:
    """As `recency`, from the key alone. A key that is not a summary's comes last."""
    key = key_of(record)
    return (key.start or 0) if key else -inf, record.offset() or 0


def recency(summary: Summary) -> tuple[float, int]:
    return summary.window.start.timestamp() if summary.window else 0, summary.sequence


def parse(records: Iterable[Message]) -> Iterator[Summary]:
    for record in records:
        value = record.value()
        if value:
            try:
                yield Summary.model_validate_json(value)
            except ValidationError:
                log.warning("ignoring a record on %s that is not a summary", record.topic())
