"""A worker's share of the source partitions: finding the topics, and reading them in batches."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from math import inf

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from sievestream.kafka.client import health, scan, source_topics
from sievestream.kafka.client.clients import Clients, Throttled, cause
from sievestream.kafka.client.source_topics import Catalog, SourceTopic, locate, place_of
from sievestream.kafka.metrics import report_loss
from sievestream.kafka.worker.decoding import Cursor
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


# Partitions that stand still at a damaged batch, until it is whole again or skipped.

_RETRY_SECONDS = 3.0
_SKIP_IT = "run with --skip-damaged to lose its records"
_DELETE_IT = "delete it with kafka-delete-records.sh: --skip-damaged cannot find where it ends"


class DamagedPartitions:
    """Partitions go by their keys. The consumer pauses and seeks as this says."""

    def __init__(self, clients: Clients, on_skip: Callable[[str, int, int], None] | None) -> None:
        """With `on_skip` it skips each batch, and tells its partition, its start and its end."""
        self._clients, self._on_skip = clients, on_skip
        # A search takes many fetches, and the other partitions need not wait for it.
        self._searches = ThreadPoolExecutor(1, "damaged-batches")
        self.paused: dict[str, asyncio.Task[int]] = {}
        """Nothing that these give is trusted until a seek. Each task gives the offset for that."""
        self._stuck_at: dict[str, int] = {}

    @property
    def obstacles(self) -> dict[str, str]:
        remedy = _DELETE_IT if self._on_skip else _SKIP_IT
        return {
            key: f"{place_of(key)} stands still at offset {start}, where a batch is damaged. "
            f"Make a replica with a whole copy the leader, or {remedy}"
            for key, start in self._stuck_at.items()
        }

    def trusted(
        self, messages: list[Message], keys: Mapping[tuple[str, int], str]
    ) -> list[Message]:
        """The messages, less those that come after a damaged batch of their partition."""
        has_damage = any(map(scan.is_damage, filter(Message.error, messages)))
        if not (has_damage or self.paused or self._stuck_at):
            return messages
        kept = []
        for message in messages:
            key = keys.get((message.topic() or "", message.partition() or 0), "")
            if key in self.paused:
                continue
            if key and scan.is_damage(message):
                self.paused[key] = asyncio.create_task(self._way_on(key, message.offset() or 0))
                continue
            if key in self._stuck_at and _read_up_to(message) > self._stuck_at[key]:
                log.info("%s is read on from offset %s", place_of(key), self._stuck_at.pop(key))
            kept.append(message)
        return kept

    def resume(self, key: str) -> None:
        """After a seek, what the partition gives can be trusted again."""
        if key in self.paused:
            self.paused.pop(key).cancel()

    def forget(self, key: str) -> None:
        self.resume(key)
        self._stuck_at.pop(key, None)

    async def _way_on(self, key: str, start: int) -> int:
        """The batch's end if it is skipped. Otherwise its start, once it is time to try again."""
        if self._on_skip:
            at = locate(key, start)
            end = await asyncio.get_running_loop().run_in_executor(
                self._searches, scan.end_of_damage, self._clients, at.topic, at.partition, start
            )
            if end:
                self._stuck_at.pop(key, None)
                self._on_skip(key, start, end)
                return end
        self._stuck_at[key] = start
        await asyncio.sleep(_RETRY_SECONDS)
        return start


def _read_up_to(message: Message) -> int:
    """The offset that this record, or this end of a partition, shows to have been reached."""
    if not message.error():
        return (message.offset() or 0) + 1
    return (message.offset() or 0) if scan.is_partition_end(message) else 0


_MOST_RECORDS = 4000
_WAIT = 0.2


class SourceConsumer:
    """Keeps a Kafka consumer and the machine's `Progress` in step. Await one call at a time.

    Kafka is asked in a thread, while batches go on. So only the coroutines change the machine.
    """

    def __init__(self, clients: Clients, machine: Worker, *, skip_damaged: bool) -> None:
        self.keys: dict[tuple[str, int], str] = {}
        """The key of each assigned partition."""
        self.commits: dict[str, int] = {}
        """Stored positions, which the next fetch commits as the group's offsets."""
        self.damaged = DamagedPartitions(clients, self._skipped if skip_damaged else None)
        self._clients, self._machine = clients, machine
        self._consumer = self._connect()
        self._warn = Throttled()
        self._topics: Mapping[str, SourceTopic] = {}
        self._paused: set[str] = set()
        self._moves: list[tuple[str, bool]] = []
        """In order: a partition, and whether it was given or taken away."""
        self._skipped_to: dict[str, int] = {}

    async def fetch(self, topics: Mapping[str, SourceTopic], *, paused: bool) -> list[Message]:
        """If `paused` it reads no partition, and only keeps its place in the group."""
        gone = [n for n, old in self._topics.items() if n not in topics or topics[n].id != old.id]
        if gone:
            # A consumer would carry its offsets over to a new topic of the same name.
            log.warning("no longer reading %s: deleted, or out of --sources", ", ".join(gone))
            await self.leave()
        self._subscribe(topics)
        progress, damaged = self._machine.progress, self.damaged
        seeks: dict[str, Cursor] = {
            key: (way_on.result(), None) for key, way_on in damaged.paused.items() if way_on.done()
        }
        seeks |= {key: (at, progress.leader_epochs[key]) for key, at in progress.seeks.items()}
        held = progress.unplaced | (damaged.paused.keys() - seeks.keys())
        if paused:
            held.update(progress.cursors)
        commits, self.commits = self.commits, {}

        def ask_kafka() -> tuple[list[str], list[Message]]:
            owned = set(self.keys.values()) if seeks or commits or held else set()
            self._pause(owned & held)
            sought = [key for key in owned & seeks.keys() if self._seek(key, seeks[key])]
            self._commit({key: commits[key] for key in owned & commits.keys()})
            return sought, self._consumer.consume(1, _WAIT)

        sought, messages = await asyncio.to_thread(ask_kafka)
        if messages:
            # This one never waits. Records are decoded faster by the thread that built them.
            messages += self._consumer.consume(_MOST_RECORDS - 1, 0)
        for error in filter(None, map(Message.error, messages)):
            scan.raise_if_lasting(error)
        for key in sought:
            damaged.resume(key)
            if progress.seeks.get(key) == seeks[key][0]:
                del progress.seeks[key]
        self._follow_moves()
        return damaged.trusted(messages, self.keys)

    async def leave(self) -> None:
        """Gives up every partition. The next fetch joins the group again."""
        self._moves += [(key, False) for key in self.keys.values()]
        self._follow_moves()
        await asyncio.to_thread(self._consumer.close)
        self.keys, self.commits, self._topics, self._paused, self._moves = {}, {}, {}, set(), []
        self._consumer = self._connect()

    def close(self) -> None:
        """It blocks."""
        self._commit(self.commits, wait=True)
        self._consumer.close()

    def _follow_moves(self) -> None:
        for key, is_given in self._moves:
            if is_given:
                # Records of this very fetch may be from before the move, so seek to be sure.
                self._machine.assign(key)
            else:
                self._machine.progress.revoke(key)
                self.damaged.forget(key)
        self._moves.clear()

    def _stored(self, key: str) -> Cursor:
        """As far as it knows. Nothing counts from here until the state machine has sought."""
        return self._machine.replica.position(key) if self._machine.replica else (0, None)

    def _skipped(self, key: str, start: int, end: int) -> None:
        """Some of the batch may have counted before it was damaged, or been skipped before."""
        lost = range(max(start, self._stored(key)[0], self._skipped_to.get(key, 0)), end)
        if lost:
            self._skipped_to[key] = end
            report_loss(key, lost, ": skipped a damaged batch")

    def _connect(self) -> Consumer:
        # Only a refresh of the metadata finds added partitions.
        refresh = "topic.metadata.refresh.interval.ms"
        fixed = {"enable.partition.eof": True, refresh: self._clients.own(refresh) or 5000}
        return self._clients.consumer("sources", scan.checksums(self._clients) | fixed)

    def _subscribe(self, topics: Mapping[str, SourceTopic]) -> None:
        added, self._topics = [name for name in topics if name not in self._topics], topics
        if added:
            log.info("reading %s", ", ".join(added))
            self._consumer.subscribe(
                list(topics), on_assign=self._on_assign, on_revoke=self._on_revoke
            )

    def _seek(self, key: str, cursor: Cursor) -> bool:
        """A partition that has only just been assigned refuses, and is tried again."""
        try:
            self._consumer.seek(locate(key, *cursor))
        except KafkaException as error:
            if cause(error).code() != KafkaError._STATE:
                self._warn("cannot seek in %s: %s", place_of(key), cause(error).str())
            return False
        return True

    def _commit(self, positions: Mapping[str, int], *, wait: bool = False) -> None:
        """Group offsets are only for lag tools, so a failure does not matter."""
        offsets = [locate(key, offset) for key, offset in positions.items()]
        if offsets:
            with self._warn.failing("commit the group's offsets"):
                self._consumer.commit(offsets=offsets, asynchronous=not wait)  # type: ignore[call-overload]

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
                self._moves.append((key, True))
        consumer.incremental_assign(partitions)

    def _on_revoke(self, _: Consumer, partitions: list[TopicPartition]) -> None:
        gone = {self.keys.pop((p.topic, p.partition), "") for p in partitions} - {""}
        self._pause(self._paused - gone)
        self._moves += [(key, False) for key in gone]
