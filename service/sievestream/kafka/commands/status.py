"""What Kafka can tell of a summary and its processes. Nothing here joins a group, or writes."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, TypeVar

from confluent_kafka import KafkaError, KafkaException
from msgspec import MsgspecError, msgpack

from sievestream.coordinator.state import Counts, Position
from sievestream.coordinator.storage import damaged, decode_root
from sievestream.kafka.client import scan
from sievestream.kafka.client.clients import Clients, cause
from sievestream.kafka.client.scan import CommittedRecords
from sievestream.kafka.client.source_topics import (
    Catalog,
    Ends,
    SourceTopic,
    describe,
    locate,
    place_of,
    topic_of,
)
from sievestream.kafka.client.topics import Topics
from sievestream.kafka.commands import existing
from sievestream.kafka.commands.existing import Member
from sievestream.model.deployment import matching
from sievestream.model.errors import SievestreamError
from sievestream.model.options import Options
from sievestream.protocol.messages import HEARTBEAT, Report, Status

# A summary's options, counts and positions, read from its changelog without fencing anyone.

_SECONDS = 12.0
_POSITION = b"position/"


@dataclass
class StoredView:
    options: Options | None = None
    """None until a coordinator has started the summary."""
    counts: Counts | None = None
    positions: dict[str, int] = field(default_factory=dict)
    """By partition key."""


def read_stored(clients: Clients, wait: Callable[[], object]) -> StoredView:
    """As it is once `wait` returns, though most of it is read before.

    Raises SievestreamError, with the cause, if the state cannot be told.
    """
    changelog = Topics(clients.name).changelog
    records, values = CommittedRecords(clients, changelog, _SECONDS), dict[bytes, bytes | None]()

    def catch_up() -> None:
        for record in records:
            key = record.key() or b""
            if key == b"root" or key.startswith(_POSITION):
                values[key] = record.value()

    catch_up()
    wait()
    catch_up()
    if records.damaged_at is not None:
        raise damaged(f"{changelog} has a damaged batch at offset {records.damaged_at}")
    try:
        return _decoded({key: value for key, value in values.items() if value is not None})
    except (MsgspecError, ValueError, RecursionError) as error:
        raise damaged(str(error)[:200]) from None


def _decoded(values: dict[bytes, bytes]) -> StoredView:
    view = StoredView()
    data = values.pop(b"root", None)
    if data is not None:
        root, options = decode_root(data)
        if root.options:
            view.options, view.counts = options, root.counts
    for key, value in values.items():
        partition = key.removeprefix(_POSITION).decode()
        _, number, _ = partition.split(":", 2)
        if not number.isdecimal():
            raise ValueError(f"{partition} is no partition")
        view.positions[partition] = msgpack.decode(value, type=Position).offset
    return view


T = TypeVar("T")

_LISTEN_SECONDS = 2.5 * HEARTBEAT
_LONGEST_WAIT = 15.0


class Requests(NamedTuple):
    """What the coordinator was heard to say."""

    epoch: int | None
    """None if it said nothing."""


class Replies(NamedTuple):
    """What the workers were heard to say. Nothing in it tells which member of the group spoke."""

    heartbeats: list[Status]
    """Each worker's last."""
    reported: set[str]
    """The keys of the partitions that they have read on in."""


@dataclass
class Facts:
    """A part is None if it could not be learnt, and then `unknown` says why."""

    stored: StoredView | None = None
    coordinators: list[Member] | None = None
    readers: list[Member] | None = None
    """The workers in the group. One that has no topic to read has not joined it."""
    is_rebalancing: bool = False
    requests: Requests | None = None
    replies: Replies | None = None
    unknown: list[str] = field(default_factory=list)

    def learn(self, what: str, answer: Future[T], since: float) -> T | None:
        """`since` is when it was asked for, by the monotonic clock."""
        try:
            return answer.result(max(since + _LONGEST_WAIT - time.monotonic(), 0))
        except SievestreamError as error:
            why = str(error)
        except KafkaException as error:
            why = cause(error).str()
        except TimeoutError:
            why = f"Kafka gave no answer within {_LONGEST_WAIT:.0f} s"
        self.unknown.append(f"{what}: {why}")
        return None

    @property
    def heartbeats(self) -> list[Status] | None:
        return self.replies.heartbeats if self.replies else None

    @property
    def has_coordinator(self) -> bool | None:
        """One that has died stays in its group for a while, so only what it says proves it."""
        if self.requests:
            return self.requests.epoch is not None
        return False if self.coordinators == [] else None

    @property
    def patterns(self) -> list[list[str]]:
        """Each different list of source patterns that a worker has."""
        lists = {tuple(one.sources) for one in self.heartbeats or () if one.sources}
        return [list(one) for one in sorted(lists)]


def gather(clients: Clients) -> Facts:
    names, own, facts = Topics(clients.name), existing.own_topics(clients), Facts()
    # Not in a `with`, which would wait for a thread that Kafka keeps blocked.
    threads, began = ThreadPoolExecutor(5), time.monotonic()

    def of_topic(topic: str, read: Callable[[Clients], T]) -> Future[T]:
        def checked() -> T:
            if topic in own.forbidden:
                raise SievestreamError(f"you may not read {topic}. Grant Read on it")
            if topic not in own.topics:
                raise SievestreamError(f"{topic} is missing. `sievestream topics` creates it")
            return read(clients)

        return threads.submit(checked)

    requests = of_topic(names.requests, _requests)
    replies = of_topic(names.replies, _replies)
    # The ends are asked for next, and older positions would show a lag that is not there.
    listened = partial(wait, list[Future[Any]]([requests, replies]), _LONGEST_WAIT / 2)
    stored = of_topic(names.changelog, partial(read_stored, wait=listened))
    coordinators = threads.submit(lambda: existing.describe_group(clients, "coordinator").members)
    readers = threads.submit(existing.describe_group, clients, "sources")
    facts.stored = facts.learn("the options and positions", stored, began)
    facts.requests = facts.learn("whether the coordinator is at work", requests, began)
    facts.replies = facts.learn("the workers' sources and troubles", replies, began)
    facts.coordinators = facts.learn("the coordinators", coordinators, began)
    group = facts.learn("which worker has which partition", readers, began)
    if group:
        facts.readers, facts.is_rebalancing = group.members, group.is_rebalancing
    return facts


def _requests(clients: Clients) -> Requests:
    heard = scan.listen(clients, Topics(clients.name).requests, _LISTEN_SECONDS)
    return Requests(max((message.epoch for message in heard), default=None))


def _replies(clients: Clients) -> Replies:
    last, reported = dict[str, Status](), set[str]()
    for message in scan.listen(clients, Topics(clients.name).replies, _LISTEN_SECONDS):
        if isinstance(message, Status):
            last[message.worker] = message
        elif isinstance(message, Report):
            reported.update(span.partition for span in message.ranges)
    return Replies([last[name] for name in sorted(last) if not last[name].leaving], reported)


# Each source partition's position and lag, and why it stands still if it does.

_MOST_PROBED = 10_000
"""Offsets. A larger lag is taken for records without a look."""
_PROBE_SECONDS = 3.0
_FEW_RECORDS = scan.PROMPT | {"max.partition.fetch.bytes": 2**14, "queued.min.messages": 1000}
_SAME_TRANSACTION_SECONDS = 1.0


@dataclass
class Partition:
    """A field is None where it is not known, or there is none."""

    topic: str
    partition: int
    position: int | None = None
    """The next offset to count, as stored."""
    end: int | None = None
    lag: int | None = None
    """In offsets. It is 0 if those hold only transaction markers and aborted records."""
    worker: str | None = None
    """Its owner's member id in the group."""
    cause: str | None = None
    """Why it stands still, as a word for programs."""
    reason: str | None = None


def is_in_step(worker: Status, facts: Facts) -> bool:
    epoch = facts.requests.epoch if facts.requests else None
    return worker.synced and epoch in (None, worker.epoch)


def survey(clients: Clients, facts: Facts) -> list[Partition]:
    answer = ThreadPoolExecutor(1).submit(_Survey(clients, facts).partitions)
    found = facts.learn("the partitions' ends", answer, time.monotonic())
    if found is None:
        positions = facts.stored.positions if facts.stored else {}
        found = [_partition(key, position) for key, position in positions.items()]
    return sorted(found, key=lambda one: (one.topic, one.partition))


def _partition(key: str, position: int | None) -> Partition:
    return Partition(topic_of(key), int(key.split(":")[1]), position)


class _Survey:
    def __init__(self, clients: Clients, facts: Facts) -> None:
        self._clients, self._facts, self._catalog = clients, facts, Catalog(clients)
        self._positions = facts.stored.positions if facts.stored else {}
        self._owners = {place: one.id for one in facts.readers or () for place in one.partitions}
        workers = facts.heartbeats or []
        self._stuck = {key: why for one in workers for key, why in one.stuck.items()}
        self._out_of_step = sum(not is_in_step(one, facts) for one in workers)

    def partitions(self) -> list[Partition]:
        facts, positions = self._facts, self._positions
        named = sorted(set(map(topic_of, [*positions, *self._owners])))
        lists = [*(facts.patterns or [self._catalog.default_sources]), named]
        ends = self._catalog.ends(*lists)
        keys = ends.spans.keys() | ends.offline
        unlisted = describe(self._clients.admin, set(map(topic_of, positions.keys() - keys)))
        facts.unknown += [
            f"the lag of {topic}: you may not describe it. Grant Describe on it"
            for topic in sorted(unlisted.forbidden)
        ]
        topics = set(map(topic_of, keys))
        wanted = {topic for one in facts.patterns for topic in matching(one, topics)}
        starts = {key: max(positions.get(key, 0), span.start) for key, span in ends.spans.items()}
        drained = self._drained(starts, ends) if facts.stored else set()
        held = self._held(drained, ends, lists)
        found = []
        for key in keys | positions.keys():
            one = _partition(key, positions.get(key))
            found.append(one)
            if key in keys:
                one.worker = self._owners.get(place_of(key))
            if key in ends.spans:
                one.end = ends.spans[key].stop
                if facts.stored:
                    is_read = key in drained and key not in ends.blocked
                    one.lag = 0 if is_read else max(one.end - starts[key], 0)
            why = None
            if key not in keys:
                if one.topic not in unlisted.forbidden:
                    why = _gone(key, unlisted.topics.get(one.topic))
            elif facts.patterns and one.topic not in wanted:
                why = "not-in-sources", "no running worker has its topic in --sources"
            elif key in ends.offline:
                why = "no-leader", "it has no leader, or its leader does not answer"
            elif one.lag != 0:
                why = self._why_behind(key, one, ends.blocked[key] if key in held else None)
            one.cause, one.reason = why or (None, None)
        return found

    def _why_behind(self, key: str, one: Partition, held_at: int | None) -> tuple[str, str] | None:
        facts, workers = self._facts, self._facts.heartbeats
        if facts.has_coordinator is False:
            return "no-coordinator", "no coordinator is at work"
        if key in self._stuck:
            return "stuck", self._stuck[key]
        if held_at is not None:
            return "open-transaction", f"a transaction is open at offset {held_at}"
        if facts.replies and key in facts.replies.reported:
            return None
        if workers and self._out_of_step == len(workers):
            return "out-of-step", "no worker is in step with the coordinator. See their logs"
        if one.worker is None and facts.is_rebalancing:
            return "rebalancing", "the workers are sharing out the partitions"
        # The embedded broker lists no members, not even a coordinator that is at work.
        lists_members = facts.readers or (facts.readers is not None and facts.coordinators != [])
        if one.worker is None and (lists_members or workers == []):
            return "no-worker", "no worker has it"
        if workers == []:
            return "silent-worker", "its worker sends no heartbeat"
        if self._out_of_step:
            return "out-of-step", "its worker may be one that is out of step. See their logs"
        if workers and len(workers) < len(facts.readers or ()):
            return "silent-worker", "its worker may be one that sends no heartbeat"
        return None

    def _drained(self, starts: dict[str, int], ends: Ends) -> set[str]:
        """Those with no record to be read now: what is left is markers, aborted or uncommitted."""
        left = {key: ends.blocked.get(key, ends.spans[key].stop) - at for key, at in starts.items()}
        drained = {key for key, count in left.items() if count <= 0}
        asked = {place_of(key): key for key, count in left.items() if 0 < count <= _MOST_PROBED}
        if not asked:
            return drained
        refused: set[str] = set()
        places = [locate(key, starts[key]) for key in asked.values()]
        with closing(self._clients.consumer("readers", _FEW_RECORDS)) as consumer:
            for message in scan.scan(consumer, places, _PROBE_SECONDS):
                key = asked.pop(f"{message.topic()}:{message.partition()}", None)
                if key is None:
                    continue
                consumer.pause([locate(key, 0)])
                if scan.is_partition_end(message):
                    drained.add(key)
                elif scan.has_code(message, KafkaError.TOPIC_AUTHORIZATION_FAILED):
                    refused.add(topic_of(key))
                if not asked:
                    break
        if refused:
            self._facts.unknown.append(
                "whether a small lag is only transaction markers: "
                f"you may not read {', '.join(sorted(refused))}. Grant Read on the sources"
            )
        return drained

    def _held(self, drained: set[str], ends: Ends, lists: list[list[str]]) -> set[str]:
        """A busy producer always has a transaction open, but soon another one."""
        waiting = drained & ends.blocked.keys()
        if not waiting:
            return set()
        time.sleep(_SAME_TRANSACTION_SECONDS)
        later = self._catalog.ends(*lists).blocked
        return {key for key in waiting if later.get(key) == ends.blocked[key]}


def _gone(key: str, topic: SourceTopic | None) -> tuple[str, str]:
    if topic is None:
        return "topic-gone", "its topic has been deleted"
    if topic.id != key.split(":", 2)[2]:
        return "topic-gone", "its topic has been deleted, and made again since"
    return "not-in-sources", "its topic is a summary's own, and is passed over"
