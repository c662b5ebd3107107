"""Which source partitions exist, and where they end."""

from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import NamedTuple

from confluent_kafka import (
    IsolationLevel,
    KafkaError,
    KafkaException,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import OffsetSpec

from sievestream.kafka.clients import Clients, cause
from sievestream.kafka.topics import Topics

_TIMEOUT = 5


class SourceTopic(NamedTuple):
    name: str
    id: str
    partitions: int

    def key(self, partition: int) -> str:
        """With the topic's id in it, a topic that is deleted and created again starts afresh."""
        return f"{self.name}:{partition}:{self.id}"


def topic_of(key: str) -> str:
    return key.partition(":")[0]


def locate(key: str, offset: int) -> TopicPartition:
    topic, partition, _ = key.split(":", 2)
    return TopicPartition(topic, int(partition), offset)


class Catalog:
    """Every method blocks, and raises KafkaException when the broker does not answer."""

    def __init__(self, clients: Clients) -> None:
        self._admin = clients.admin
        self._own = {topic.name for topic in Topics(clients.name).own}

    def find(self, patterns: list[str]) -> dict[str, SourceTopic]:
        self._admin.poll(0)
        names = self._admin.list_topics(timeout=_TIMEOUT).topics
        return self.describe(
            name
            for name in names
            if name not in self._own
            and not name.startswith("__")
            and any(fnmatchcase(name, pattern) for pattern in patterns)
        )

    def describe(self, names: Iterable[str]) -> dict[str, SourceTopic]:
        if not (wanted := sorted(names)):
            return {}
        futures = self._admin.describe_topics(TopicCollection(wanted), request_timeout=_TIMEOUT)
        found = {}
        for future in futures.values():
            try:
                topic = future.result()
                found[topic.name] = SourceTopic(
                    topic.name, str(topic.topic_id), len(topic.partitions)
                )
            except KafkaException as error:
                if cause(error).code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
                    raise
        return found

    def still_there(self, keys: list[str]) -> set[str]:
        """The partitions whose topic has not been deleted, or deleted and created again."""
        ids = {name: topic.id for name, topic in self.describe(set(map(topic_of, keys))).items()}
        return {key for key in keys if ids.get(topic_of(key)) == key.split(":", 2)[2]}

    def spans(self, patterns: list[str]) -> dict[str, range]:
        """By partition key, the offsets that a reader of committed records can reach."""
        topics = self.find(patterns).values()
        keys = {(t.name, p): t.key(p) for t in topics for p in range(t.partitions)}
        starts, ends = (
            self._offsets(keys, OffsetSpec.earliest()),
            self._offsets(keys, OffsetSpec.latest()),
        )
        return {key: range(starts[place], ends[place]) for place, key in keys.items()}

    def _offsets(
        self, places: Iterable[tuple[str, int]], spec: OffsetSpec
    ) -> dict[tuple[str, int], int]:
        if not (request := {TopicPartition(*place): spec for place in places}):
            return {}
        futures = self._admin.list_offsets(
            request, isolation_level=IsolationLevel.READ_COMMITTED, request_timeout=_TIMEOUT
        )
        return {(p.topic, p.partition): future.result().offset for p, future in futures.items()}
