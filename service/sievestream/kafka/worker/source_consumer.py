"""A worker's share of the source partitions: finding the topics, and reading them in batches."""

import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import inf

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from sievestream.kafka.client import health, scan, source_topics
from sievestream.kafka.client.clients import Clients, Throttled, cause
from sievestream.kafka.client.source_topics import Catalog, SourceTopic, locate, place_of
from sievestream.kafka.worker.damaged_partitions import DamagedPartitions
from sievestream.kafka.worker.fetched_records import Cursor
from sievestream.worker.machine import Worker

log = logging.getLogger(__name__)


# Which topics a worker reads. It asks Kafka only when the coordinator says that they changed.
#
# Asking costs some 40 bytes for each partition of the sources, and with a glob, of the whole
# cluster.

_AFTER_NEWS = 10.0
"""It goes on asking for so many seconds, since the broker that answers may lag."""
_WITHOUT_NEWS = 300.0
"""It asks this often all the same, in case the coordinator may not see one of its topics."""


class Discovery:
    def __init__(self, clients: Clients, machine: Worker) -> None:
        self.topics: dict[str, SourceTopic] = {}
        self._listing, self._catalog, self._machine = clients.topics, Catalog(clients), machine
        self._heard: object = None
        self._news_at = self._found_at = -inf
        self._difference: str | None = None
        self._warn = Throttled()

    @property
    def _told(self) -> object:
        machine = self._machine
        return machine.sources_digest, machine.sources, machine.replica and machine.replica.sources

    @property
    def has_news(self) -> bool:
        return self._told != self._heard

    def look(self) -> None:
        """Call it every few seconds, and when it `has_news`. It may block."""
        machine, now = self._machine, time.monotonic()
        if self.has_news:
            self._heard, self._news_at = self._told, now
            self._listing.expire()
        is_settled = self._found_at > max(self._news_at + _AFTER_NEWS, now - _WITHOUT_NEWS)
        if machine.replica and (machine.sources_digest is None or not is_settled):
            with self._warn.failing("list the source topics"):
                self.topics = self._catalog.find(machine.sources)
                self._difference = source_topics.difference_in_sources(
                    self._catalog, machine.replica.sources, [machine.sources]
                )
                self._found_at = now
        if self._difference:
            health.notice(self._difference, health.Kind.DIFFERING_SOURCES)


_MOST_RECORDS = 4000
_WAIT = 0.2


@dataclass
class Orders:
    """What to do before the next fetch."""

    topics: Mapping[str, SourceTopic]
    seeks: dict[str, Cursor]
    commits: dict[str, int]
    paused: set[str]


@dataclass
class Fetched:
    messages: list[Message] = field(default_factory=list)
    moves: list[tuple[str, bool]] = field(default_factory=list)
    """In order: a partition, and whether it was given or taken away."""
    sought: dict[str, int] = field(default_factory=dict)
    stuck: dict[str, str] = field(default_factory=dict)
    """The partitions that stand still at a damaged batch, and what to tell the user."""
    lost: list[tuple[str, int]] = field(default_factory=list)
    """A partition, and how many records a skipped batch of it held."""


class SourceConsumer:
    """Its methods block, so they run in a thread, one at a time."""

    def __init__(
        self, clients: Clients, stored: Callable[[str], Cursor], *, skip_damaged: bool
    ) -> None:
        self.keys: dict[tuple[str, int], str] = {}
        """The key of each assigned partition."""
        self._clients = clients
        self._consumer = self._connect()
        self._stored = stored
        self._damaged = DamagedPartitions(clients, stored, skip=skip_damaged)
        self._warn = Throttled()
        self._topics: Mapping[str, SourceTopic] = {}
        self._paused: set[str] = set()
        self._fetched = Fetched()

    def fetch(self, orders: Orders) -> Fetched:
        fetched = self._fetched = Fetched()
        self._subscribe(orders.topics)
        due, fetched.lost = self._damaged.due()
        fetched.stuck = self._damaged.report()
        seeks: dict[str, Cursor] = {key: (at, None) for key, at in due.items()}
        seeks |= orders.seeks
        owned = set(self.keys.values()) if seeks or orders.commits or orders.paused else set()
        self._pause((owned & orders.paused) | (self._damaged.paused - set(seeks)))
        for key in owned & seeks.keys():
            # A partition that has only just been assigned refuses, and is tried again.
            try:
                self._consumer.seek(locate(key, *seeks[key]))
                fetched.sought[key] = seeks[key][0]
                self._damaged.sought(key, seeks[key][0])
            except KafkaException as error:
                if cause(error).code() != KafkaError._STATE:
                    self._warn("cannot seek in %s: %s", place_of(key), cause(error).str())
        self.commit({key: orders.commits[key] for key in owned & orders.commits.keys()})
        fetched.messages = self._consume(1, _WAIT)
        return fetched

    def top_up(self, fetched: Fetched) -> None:
        """This one never waits. Records are decoded faster by the thread that built them."""
        if fetched.messages:
            fetched.messages += self._consume(_MOST_RECORDS - 1, 0)

    def commit(self, positions: Mapping[str, int], *, wait: bool = False) -> None:
        """Group offsets are only for lag tools, so a failure does not matter."""
        offsets = [locate(key, offset) for key, offset in positions.items()]
        if offsets:
            with self._warn.failing("commit the group's offsets"):
                self._consumer.commit(offsets=offsets, asynchronous=not wait)  # type: ignore[call-overload]

    def close(self) -> None:
        self._consumer.close()

    def _consume(self, most: int, wait: float) -> list[Message]:
        messages = self._consumer.consume(most, wait)
        errors = list(filter(None, map(Message.error, messages)))
        for error in errors:
            scan.raise_if_lasting(error)
        if self._damaged or any(error.code() in scan.DAMAGE_CODES for error in errors):
            return self._damaged.trusted(messages, self.keys)
        return messages

    def _connect(self) -> Consumer:
        # Only a refresh of the metadata finds added partitions.
        refresh = "topic.metadata.refresh.interval.ms"
        fixed = {"enable.partition.eof": True, refresh: self._clients.own(refresh) or 5000}
        return self._clients.consumer("sources", scan.checksums(self._clients) | fixed)

    def _subscribe(self, topics: Mapping[str, SourceTopic]) -> None:
        before, self._topics = self._topics, topics
        gone = [n for n in before if n not in topics or topics[n].id != before[n].id]
        if gone:
            # A consumer would carry its offsets over to a new topic of the same name.
            log.warning("no longer reading %s: deleted, or out of --sources", ", ".join(gone))
            self._consumer.close()
            self._fetched.moves += [(key, False) for key in self.keys.values()]
            self._damaged.revoked(self.keys.values())
            self.keys, self._paused, self._consumer = {}, set(), self._connect()
        added = [name for name in topics if name in gone or name not in before]
        if added:
            log.info("reading %s", ", ".join(added))
        if topics and (gone or added):
            self._consumer.subscribe(
                list(topics), on_assign=self._on_assign, on_revoke=self._on_revoke
            )

    def _pause(self, wanted: set[str]) -> None:
        pause = wanted - self._paused
        if pause:
            self._consumer.pause([locate(key, 0) for key in pause])
        resume = self._paused - wanted
        if resume:
            self._consumer.resume([locate(key, 0) for key in resume])
        self._paused = wanted

    def _on_assign(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        for number, partition in enumerate(partitions):
            topic = self._topics.get(partition.topic)
            if topic:
                key = self.keys[topic.name, partition.partition] = topic.key(partition.partition)
                partitions[number] = locate(key, *self._stored(key))
                self._fetched.moves.append((key, True))
        consumer.incremental_assign(partitions)

    def _on_revoke(self, _: Consumer, partitions: list[TopicPartition]) -> None:
        gone = {self.keys.pop((p.topic, p.partition), "") for p in partitions} - {""}
        self._pause(self._paused - gone)
        self._damaged.revoked(gone)
        self._fetched.moves += [(key, False) for key in gone]
