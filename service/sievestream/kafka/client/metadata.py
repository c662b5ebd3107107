"""What the brokers tell of themselves, their topics and their groups."""

import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from functools import partial
from math import inf
from typing import Any, NamedTuple, TypeAlias

from confluent_kafka import (
    OFFSET_INVALID,
    ConsumerGroupState,
    ConsumerGroupType,
    IsolationLevel,
    KafkaError,
    KafkaException,
    TopicPartition,
)
from confluent_kafka.admin import (
    AdminClient,
    ClusterMetadata,
    ConfigResource,
    ConfigSource,
    OffsetSpec,
)

from sievestream.model import limits
from sievestream.model.errors import SievestreamError

TIMEOUT = 5


class Settings(NamedTuple):
    """The cluster's real settings, as far as it will tell them."""

    values: dict[str, str]
    refusal: KafkaError | None = None
    """Why there are none. Reading them takes DescribeConfigs, which the service can do without."""
    own: frozenset[str] = frozenset()
    """The names of those that were set on the topic itself."""

    def number(self, name: str) -> int | None:
        value = self.values.get(name, "")
        return int(value) if value.removeprefix("-").isdecimal() else None


def topic_settings(admin: AdminClient, name: str) -> Settings:
    return _settings_of(admin, ConfigResource("topic", name))


def broker_settings(admin: AdminClient) -> Settings:
    """Any one broker stands for all."""
    try:
        brokers = admin.list_topics(timeout=TIMEOUT).brokers
    except KafkaException as error:
        return Settings({}, error.args[0])
    return _settings_of(admin, ConfigResource("broker", str(min(brokers, default=0))))


def _settings_of(admin: AdminClient, resource: ConfigResource) -> Settings:
    try:
        entries = admin.describe_configs([resource], request_timeout=TIMEOUT)[resource].result()
    except KafkaException as error:
        return Settings({}, error.args[0])
    values = {name: entry.value for name, entry in entries.items() if entry.value is not None}
    on_topic = ConfigSource.DYNAMIC_TOPIC_CONFIG.value
    return Settings(values, None, frozenset(n for n in values if entries[n].source == on_topic))


# Asking partitions' leaders for offsets.


Place: TypeAlias = tuple[str, int]
"""A topic and a partition."""


def ask_offsets(
    admin: AdminClient,
    places: Iterable[Place],
    spec: OffsetSpec,
    level: IsolationLevel = IsolationLevel.READ_UNCOMMITTED,
    timeout: float = TIMEOUT,
) -> dict[Place, Callable[[], int]]:
    """For each, a call that waits for its offset, or raises KafkaException.

    The offset is -1 if `spec` is a time that no record has reached.
    """
    request = {TopicPartition(*place): spec for place in places}
    if not request:
        return {}
    futures = admin.list_offsets(request, isolation_level=level, request_timeout=timeout)
    return {(p.topic, p.partition): partial(_answer, p, future) for p, future in futures.items()}


def offset_of(admin: AdminClient, topic: str, spec: OffsetSpec, timeout: float = TIMEOUT) -> int:
    """For a topic of one partition."""
    return ask_offsets(admin, [(topic, 0)], spec, timeout=timeout)[topic, 0]()


def _answer(place: TopicPartition, future: Future[Any]) -> int:
    # When a leader does not answer, the client gives this offset and no error.
    offset = int(future.result().offset)
    if offset == OFFSET_INVALID:
        silent = f"the leader of {place.topic}:{place.partition} does not answer"
        raise KafkaException(KafkaError(KafkaError._TIMED_OUT, silent))
    return offset


# Who is in a consumer group.


class Member(NamedTuple):
    id: str
    host: str
    instance: str | None
    """Its `group.instance.id`."""
    partitions: list[str]
    """Each as `topic:partition`."""

    @property
    def role(self) -> str:
        """Among coordinators."""
        return "active" if self.partitions else "standby"


class Group(NamedTuple):
    members: list[Member]
    uses_consumer_protocol: bool = False
    is_rebalancing: bool = False
    """Then Kafka may list a member without its partitions."""


_MOVING = (KafkaError.NOT_COORDINATOR, KafkaError.COORDINATOR_LOAD_IN_PROGRESS)
"""A broker is taking the group over, as at the first question about any group on a new cluster."""
NO_TIMEOUT = 3600
"""For a request about a group. librdkafka aborts the process if one is answered after it has timed
out. So it is left to run, and `answer_to` stops waiting for it."""


def answer_to(request: Future[Any]) -> Any:
    try:
        return request.result(TIMEOUT)
    except TimeoutError:
        raise KafkaException(KafkaError(KafkaError._TIMED_OUT)) from None


def describe_group(admin: AdminClient, name: str) -> Group:
    """It does not join."""
    deadline = time.monotonic() + TIMEOUT
    while True:
        try:
            asked = admin.describe_consumer_groups([name], request_timeout=NO_TIMEOUT)
            found = answer_to(asked[name])
            break
        except KafkaException as error:
            code, why = error.args[0].code(), error.args[0].name()
        if code == KafkaError.GROUP_ID_NOT_FOUND:
            return Group([])
        if code not in _MOVING or time.monotonic() > deadline:
            raise SievestreamError(f"cannot describe the group {name}: {why}")
        time.sleep(0.1)
    members = []
    for one in found.members:
        assigned = one.assignment.topic_partitions if one.assignment else []
        places = [f"{place.topic}:{place.partition}" for place in assigned]
        members.append(Member(one.member_id, one.host.lstrip("/"), one.group_instance_id, places))
    is_rebalancing = bool(members) and found.state != ConsumerGroupState.STABLE
    return Group(sorted(members), found.type == ConsumerGroupType.CONSUMER, is_rebalancing)


# How large a record each topic takes.

# For the batch's header, and the record's key and headers.
_OVERHEAD = 2048
_SMALLEST = 1024
_USUAL_BATCH = 1_000_000


class RecordSizes:
    """From `max.message.bytes` where that can be read, and otherwise from what Kafka refuses."""

    def __init__(self, admin: AdminClient) -> None:
        self._admin = admin
        self._learnt: dict[str, int] = {}

    def stated(self, topic: str) -> int:
        """A record of this size fits however badly it compresses. This asks the broker."""
        limit = topic_settings(self._admin, topic).number("max.message.bytes")
        return min(max((limit or limits.MESSAGE_BYTES) - _OVERHEAD, _SMALLEST), limits.OUTPUT_BYTES)

    def batching(self, *topics: str) -> dict[str, int]:
        """The producer's properties. Kafka applies the limit to a whole batch of records."""
        least = min(map(self.stated, topics))
        return {"batch.size": least} if least < _USUAL_BATCH else {}

    def worth_trying(self, topic: str) -> int:
        """Kafka measures a record compressed, so nothing is cut until one has been refused."""
        return self._learnt.get(topic, limits.OUTPUT_BYTES)

    def refused(self, topic: str, size: int) -> bool:
        """Lowers `worth_trying` below `size`. False if there is no point in going lower."""
        if size <= _SMALLEST or size > self.worth_trying(topic):
            return False
        stated = self.stated(topic)
        self._learnt[topic] = stated if stated < size else size // 2
        return True


# The names of all topics, which a glob needs, fetched less often on a larger cluster.
# Kafka has no request for names alone, or by prefix: its answer describes every partition.

# In bytes a second. The first is exceeded only to find new topics in time, and the second never.
_USUAL_RATE, _HIGHEST_RATE = 1000, 25_000
# The coordinator looks every 2 s, and workers then rejoin their group: within 10 s in all.
_IN_TIME = 6.0


def answer_bytes(cluster: ClusterMetadata) -> int:
    """The size of Kafka's answer, but for its few bytes about brokers."""
    return sum(
        26 + len(name) + sum(18 + 4 * len(p.replicas + p.isrs) for p in topic.partitions.values())
        for name, topic in cluster.topics.items()
    )


def seconds_between(size: int, age: float) -> float:
    """How long a listing of `size` bytes is used, in a process that is `age` seconds old.

    A young process looks more often, since topics are often created just after it.
    """
    return min(max(min(size / _USUAL_RATE, _IN_TIME), size / _HIGHEST_RATE), age / 4)


class TopicListing:
    """All the threads of a process share one."""

    def __init__(self, admin: AdminClient) -> None:
        self._admin, self._lock = admin, threading.Lock()
        self._started, self._due = time.monotonic(), -inf
        self._names: list[str] = []

    def names(self) -> list[str]:
        """It may block, and raises KafkaException when the broker does not answer."""
        with self._lock:
            now = time.monotonic()
            if now >= self._due:
                cluster = self._admin.list_topics(timeout=TIMEOUT)
                self._names, size = list(cluster.topics), answer_bytes(cluster)
                self._due = now + seconds_between(size, now - self._started)
            return self._names

    def expire(self) -> None:
        """For one who knows that the topics have changed."""
        with self._lock:
            self._due = -inf
