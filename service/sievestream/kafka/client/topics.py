"""The service's topics: their names and settings, and creating, recognising and changing them."""

import logging
import re
import time
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from confluent_kafka import KafkaError, TopicPartition
from confluent_kafka.admin import (
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewTopic,
)

from sievestream.kafka.client import metadata
from sievestream.kafka.client.clients import Clients, refusal_in
from sievestream.model import limits
from sievestream.model.errors import SievestreamError

log = logging.getLogger(__name__)


REPLICAS = 3

_HOUR = 3_600_000
_SPREAD_SECONDS = 10.0
_DISALLOWED = (KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG, KafkaError.INVALID_REQUEST)
REFUSALS = (
    *_DISALLOWED,
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.UNSUPPORTED_VERSION,
    KafkaError._UNSUPPORTED_FEATURE,
)
"""The answers after which nothing has changed, and asking again is of no use."""
_LOWER_LIMITS = [mebibytes * 2**20 for mebibytes in (20, 16, 10, 8, 4, 2)]
_LARGE = {"max.message.bytes": limits.MESSAGE_BYTES}
_TRANSIENT = {"cleanup.policy": "delete", "retention.ms": _HOUR, "segment.ms": _HOUR}
# Only closed segments are compacted, so they roll often: a takeover reads what is not compacted.
COMPACTED: dict[str, object] = _LARGE | {
    "cleanup.policy": "compact",
    "segment.ms": _HOUR // 6,
    "max.compaction.lag.ms": _HOUR,
}
RETENTION_MS = 8 * 24 * _HOUR
EXPIRING: dict[str, object] = {
    "cleanup.policy": "compact,delete",
    "retention.ms": RETENTION_MS,
    # Retention deletes whole segments, and compaction joins old ones to new ones up to this size.
    "segment.bytes": 2 * limits.MESSAGE_BYTES,
}
"""What the coordinator changes on the summaries topic, where groups expire."""


class Topic(NamedTuple):
    name: str
    purpose: str
    config: dict[str, object]
    partitions: int | None = 1
    """None leaves it to the broker."""


class Topics:
    def __init__(self, name: str) -> None:
        self.requests = f"{name}.requests"
        self.replies = f"{name}.replies"
        self.summaries = f"{name}.summaries"
        self.dead_letters = f"{name}.dead-letters"
        self.changelog = f"{name}.changelog"
        self.source_prefix = f"{name}.source."
        self.own = [
            Topic(self.requests, "coordinator to workers", dict(_TRANSIENT)),
            Topic(self.replies, "workers to coordinator", dict(_TRANSIENT)),
            Topic(self.summaries, "the output", dict(COMPACTED)),
            Topic(self.dead_letters, "unusable records", {**_LARGE, "retention.ms": 336 * _HOUR}),
            Topic(self.changelog, "the coordinator's state", dict(COMPACTED)),
        ]

    @property
    def default_sources(self) -> list[str]:
        return [f"{self.source_prefix}*"]

    def source(self, source: str) -> Topic:
        """Characters that Kafka forbids become dashes."""
        legal = re.sub(r"[^A-Za-z0-9._-]", "-", source)[:120]
        return Topic(self.source_prefix + legal, "input", {}, None)

    def needed(self, patterns: Iterable[str]) -> list[Topic]:
        """Its own topics, and any of its source topics that `patterns` name in full."""
        named = [
            p.removeprefix(self.source_prefix) for p in patterns if p.startswith(self.source_prefix)
        ]
        return self.own + [self.source(name) for name in named if not set(name) & set("*?[")]


def partition_fault(name: str, partitions: int) -> str | None:
    """What is wrong with one of the service's own topics, if it has so many partitions."""
    if partitions > 1:
        return f"{name} has {partitions} partitions, and needs exactly 1 to keep its order"
    return None


def ensure(clients: Clients, topics: list[Topic], *, create: bool = True) -> list[str]:
    """Make sure that the topics exist. Returns the names of those that it created."""
    cluster = clients.admin.list_topics(timeout=30)
    missing = [topic for topic in topics if topic.name not in cluster.topics]
    for topic in topics:
        if topic not in missing and topic.partitions:
            fault = partition_fault(topic.name, len(cluster.topics[topic.name].partitions))
            if fault:
                raise SievestreamError(fault)
    if missing and not create:
        names = ", ".join(topic.name for topic in missing)
        raise SievestreamError(
            f"these topics are missing: {names}. `sievestream topics` creates them"
        )
    return [topic.name for topic in missing if create_topic(clients, topic)]


def require(clients: Clients, name: str, remedy: str) -> None:
    """Raises unless the topic exists. It lists them all, since asking for one could create it."""
    if name not in clients.admin.list_topics(timeout=30).topics:
        raise SievestreamError(f"there is no topic {name}, or you may not describe it. {remedy}")


def create_topic(clients: Clients, topic: Topic) -> bool:
    """False if it is there already.

    A broker that is down is not listed, but can be given a replica. So ask for three first, and
    never for fewer than there are live brokers.
    """
    reasons, live = [], len(clients.admin.list_topics(timeout=30).brokers)
    for replicas in range(REPLICAS, min(REPLICAS, max(live, 1)) - 1, -1):
        config = topic.config
        refusal = _request(clients, topic, replicas, config)
        if refusal and refusal.code() in _DISALLOWED:
            config = _allowed(clients, topic, replicas)
            refusal = _request(clients, topic, replicas, config)
        if refusal is None:
            for name, value in topic.config.items():
                if config.get(name) != value:
                    kept = config.get(name, "the cluster's default")
                    log.warning("Kafka refuses %s=%s, so %s has %s", name, value, topic.name, kept)
            return True
        if refusal.code() == KafkaError.TOPIC_ALREADY_EXISTS:
            return False
        reasons.append(refusal.str())
        if refusal.code() not in (*_DISALLOWED, KafkaError.INVALID_REPLICATION_FACTOR):
            break
    raise SievestreamError(f"cannot create {topic.name}: {' '.join(dict.fromkeys(reasons))}")


def _allowed(clients: Clients, topic: Topic, replicas: int) -> dict[str, object]:
    """As much of its settings as the cluster's policy allows. Only compaction is a must."""
    config: dict[str, object] = {n: v for n, v in topic.config.items() if v == "compact"}
    for name, wanted in topic.config.items():
        for value in [wanted, *(_LOWER_LIMITS if name in _LARGE else ())]:
            if not _request(clients, topic, replicas, config | {name: value}, trial=True):
                config[name] = value
                break
    return config


def _request(
    clients: Clients, topic: Topic, replicas: int, config: dict[str, object], *, trial: bool = False
) -> KafkaError | None:
    """Returns Kafka's refusal, if any."""
    spelled = {name: str(value) for name, value in config.items()}
    request = NewTopic(topic.name, topic.partitions or -1, replicas, config=spelled)
    return refusal_in(
        clients.admin.create_topics([request], request_timeout=30, validate_only=trial)
    )


# Telling any summary's own topics from a user's topics with like names.
#
# Nothing on a topic says who made it, so a summary is known by having its whole set of topics.

_SUFFIXES = [topic.name for topic in Topics("").own]


def summary_of(topic: str) -> str | None:
    """The `--name` under which a summary would have a topic of this name."""
    return next((topic.removesuffix(s) for s in _SUFFIXES if topic.endswith(s)), None)


def own_names(summary: str) -> list[str]:
    return [summary + suffix for suffix in _SUFFIXES]


def is_summary(admin: AdminClient, summary: str, partitions: Mapping[str, int]) -> bool:
    """`partitions` has the count for each of its topics that exists. It may block.

    One topic may be missing, as after a changelog is deleted to start afresh. With fewer, the
    requests and the replies must both have the settings that a summary gives them.
    """
    names = Topics(summary)
    found = [topic for topic in names.own if partitions.get(topic.name) == topic.partitions]
    if len(found) >= len(names.own) - 1:
        return True
    protocol = [topic for topic in found if topic.name in (names.requests, names.replies)]
    return len(protocol) > 1 and all(
        {name: str(value) for name, value in topic.config.items()}.items()
        <= metadata.topic_settings(admin, topic.name).values.items()
        for topic in protocol
    )


# Changing the settings of a topic with one partition, and deleting its first records.


def delete_before(clients: Clients, topic: str, offset: int) -> KafkaError | None:
    """Returns Kafka's refusal, if any: POLICY_VIOLATION, unless `cleanup.policy` has `delete`."""
    first = [TopicPartition(topic, 0, offset)]
    return refusal_in(clients.admin.delete_records(first, request_timeout=30, operation_timeout=4))


def delete_once_allowed(clients: Clients, topic: str, offset: int) -> KafkaError | None:
    """For just after a change of `cleanup.policy`, which takes a moment to reach the leader."""
    deadline = time.monotonic() + _SPREAD_SECONDS
    while True:
        refusal = delete_before(clients, topic, offset)
        if refusal != KafkaError.POLICY_VIOLATION or time.monotonic() > deadline:
            return refusal
        time.sleep(0.1)


def alter(
    clients: Clients, topic: str, changes: Mapping[str, object], *, trial: bool = False
) -> KafkaError | None:
    """None takes a setting away. A trial changes nothing. Returns Kafka's refusal, if any."""
    entries = [
        ConfigEntry(name, None, incremental_operation=AlterConfigOpType.DELETE)
        if value is None
        else ConfigEntry(name, str(value), incremental_operation=AlterConfigOpType.SET)
        for name, value in changes.items()
    ]
    resource = ConfigResource("topic", topic, incremental_configs=entries)
    return refusal_in(
        clients.admin.incremental_alter_configs([resource], request_timeout=30, validate_only=trial)
    )
