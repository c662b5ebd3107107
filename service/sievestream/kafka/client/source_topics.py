"""Which source partitions exist, where they end, and whether all processes read the same."""

import ctypes
import logging
from collections.abc import Collection, Iterable
from math import inf
from textwrap import shorten
from typing import NamedTuple
from zlib import crc32

import confluent_kafka
from confluent_kafka import (
    IsolationLevel,
    KafkaError,
    KafkaException,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, OffsetSpec, TopicDescription

from sievestream.kafka.client import metadata
from sievestream.kafka.client.clients import Clients, Throttled, cause
from sievestream.kafka.client.health import Finding, Level
from sievestream.kafka.client.topics import Topics, is_summary, own_names, summary_of
from sievestream.model.deployment import included, is_glob, matching, spelled
from sievestream.model.errors import SievestreamError

log = logging.getLogger(__name__)


_LEAKING_RELEASES = ("2.16.2",)
_LONGEST_LIST = 400
_MISSING = (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError.TOPIC_EXCEPTION)

NO_ID = "A" * 22
"""Every topic's id, on a cluster that gives none."""
WITHOUT_IDS = Finding(
    Level.WARNING,
    "this cluster gives no topic ids, so a topic that is deleted and created again cannot be told "
    "from the old one, and its first records would be passed over",
    "Give a new source topic a new name",
)


class SourceTopic(NamedTuple):
    name: str
    id: str
    partitions: int
    leaderless: frozenset[int] = frozenset()

    def key(self, partition: int) -> str:
        """With the topic's id in it, a topic that is deleted and created again starts afresh."""
        return f"{self.name}:{partition}:{self.id}"


def topic_of(key: str) -> str:
    return key.partition(":")[0]


def place_of(key: str) -> str:
    """`topic:partition`."""
    return key.rpartition(":")[0]


def locate(key: str, offset: int, leader_epoch: int | None = None) -> TopicPartition:
    """Given the epoch, the client asks the leader whether the log has been cut below the offset."""
    topic, partition, _ = key.split(":", 2)
    epoch = -1 if leader_epoch is None else leader_epoch
    return TopicPartition(topic, int(partition), offset, leader_epoch=epoch)


class Ends(NamedTuple):
    """By partition key."""

    spans: dict[str, range]
    """The offsets that it holds, those behind an open transaction included."""
    blocked: dict[str, int]
    """Those with an open transaction, and the offset at which it begins."""
    offline: set[str]
    """Those that have no leader, or whose leader does not answer."""

    @property
    def digest(self) -> int:
        """It changes whenever the result of `Catalog.find` may have."""
        written = (key for key, span in self.spans.items() if span.stop)
        doubtful = [key for key in written if summary_of(topic_of(key))]
        return crc32(" ".join(sorted([*self.spans, *self.offline, *doubtful])).encode())


class Described(NamedTuple):
    topics: dict[str, SourceTopic]
    """Those that exist, by name."""
    forbidden: set[str]
    """Those that may not be described, so that Kafka does not say whether they exist."""


def describe(admin: AdminClient, names: Iterable[str]) -> Described:
    """It blocks, and raises KafkaException when the broker does not answer."""
    found, wanted = Described({}, set()), sorted(names)
    if not wanted:
        return found
    answers = admin.describe_topics(TopicCollection(wanted), request_timeout=metadata.TIMEOUT)
    for name, answer in answers.items():
        try:
            topic = answer.result()
        except KafkaException as error:
            if cause(error).code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                found.forbidden.add(name)
            elif cause(error).code() not in _MISSING:
                raise
        else:
            _release_id(topic)
            leaderless = (p.id for p in topic.partitions if not p.leader or p.leader.id < 0)
            found.topics[name] = SourceTopic(
                name, str(topic.topic_id), len(topic.partitions), frozenset(leaderless)
            )
    return found


def _release_id(topic: TopicDescription) -> None:
    """Gives up the reference too many that some releases of confluent-kafka keep to a topic's id.

    They lose 100 bytes for each topic and question: 4 MB a day for each topic. With a release that
    does not leak, this would crash the process, so name only those that were seen to.
    """
    if str(confluent_kafka.__version__) in _LEAKING_RELEASES:
        ctypes.pythonapi.Py_DecRef(ctypes.py_object(topic.topic_id))


class Catalog:
    """Every method blocks, and raises KafkaException when the broker does not answer."""

    def __init__(self, clients: Clients) -> None:
        self._admin, self._listing, self._name = clients.admin, clients.topics, clients.name
        self.default_sources = Topics(clients.name).default_sources
        self._warn = Throttled()
        self._written: set[str] = set()

    def find(self, patterns: list[str]) -> dict[str, SourceTopic]:
        """The topics to read.

        One with a name such as `x.requests` waits for its first record. Until then it could belong
        to a summary that is still creating its topics, since a summary writes only once it has all.
        """
        topics = self.match(patterns)
        doubtful = {n: t for n, t in topics.items() if t.partitions == 1 and summary_of(n)}
        self._written = {t.key(0) for t in doubtful.values() if self._has_been_written(t)}
        return {n: t for n, t in topics.items() if n not in doubtful or t.key(0) in self._written}

    def _has_been_written(self, topic: SourceTopic) -> bool:
        if topic.key(0) in self._written:
            return True
        if not topic.leaderless:
            with self._warn.failing(f"find the end of {topic.name}:0"):
                return metadata.offset_of(self._admin, topic.name, OffsetSpec.latest()) > 0
        return False

    def match(self, *lists: list[str]) -> dict[str, SourceTopic]:
        """The topics that any of the lists of patterns selects. Only a glob needs a listing.

        Another summary's summaries and dead letters are a source for whoever names them in full.
        """
        self._admin.poll(0)
        wanted = {pattern for patterns in lists for pattern in included(patterns)}
        named = {pattern for pattern in wanted if not is_glob(pattern)}
        names = named if named == wanted else named.union(self._listing.names())
        selected = {name for patterns in lists for name in matching(patterns, names)}
        topics = describe(self._admin, (n for n in selected if not n.startswith("__"))).topics
        owners = {name: owner for name in topics if (owner := summary_of(name))}
        others = self.summaries(set(owners.values()) - {self._name})
        for name, owner in owners.items():
            is_output = name in (Topics(owner).summaries, Topics(owner).dead_letters)
            if owner == self._name or (owner in others and not (name in named and is_output)):
                log.debug("passing over %s, which is a summary's own topic", name)
                del topics[name]
        return topics

    def summaries(self, names: Collection[str]) -> set[str]:
        """Those of the names under which a summary has its topics."""
        own = (topic for name in names for topic in own_names(name))
        partitions = {t.name: t.partitions for t in describe(self._admin, own).topics.values()}
        return {name for name in names if is_summary(self._admin, name, partitions)}

    def own_topics(self) -> Described:
        """Raises an error that names the other summaries, if there is none under this name."""
        found = describe(self._admin, own_names(self._name))
        if found.topics and (found.forbidden or self.summaries([self._name])):
            return found
        others = sorted(self.summaries(set(filter(None, map(summary_of, self._listing.names())))))
        listed = shorten(", ".join(others), _LONGEST_LIST)
        raise SievestreamError(
            f"there is no summary named {self._name} that you may describe. "
            + (f"Give --name with one of: {listed}" if others else "Check --name and --broker")
        )

    def still_there(self, keys: list[str]) -> set[str]:
        """The partitions whose topic is not known to be deleted, or deleted and created again."""
        topics, forbidden = describe(self._admin, set(map(topic_of, keys)))
        ids = {name: topic.id for name, topic in topics.items()}
        there = {key for key in keys if ids.get(topic_of(key)) == key.split(":", 2)[2]}
        return there | {key for key in keys if topic_of(key) in forbidden}

    def ends(self, *lists: list[str]) -> Ends:
        topics = self.match(*lists)
        keys = {(t.name, p): t.key(p) for t in topics.values() for p in range(t.partitions)}
        led = [(name, p) for name, p in keys if p not in topics[name].leaderless]
        asked = [
            metadata.ask_offsets(self._admin, led, OffsetSpec.earliest()),
            metadata.ask_offsets(self._admin, led, OffsetSpec.latest()),
            metadata.ask_offsets(
                self._admin, led, OffsetSpec.latest(), IsolationLevel.READ_COMMITTED
            ),
        ]
        ends = Ends({}, {}, set(keys.values()))
        for place in led:
            with self._warn.failing(f"find the end of {place[0]}:{place[1]}"):
                start, end, stable = (answers[place]() for answers in asked)
                ends.spans[keys[place]] = range(start, end)
                ends.offline.remove(keys[place])
                if stable < end:
                    ends.blocked[keys[place]] = stable
        return ends

    def offsets_at(self, topics: Iterable[SourceTopic], moment: float) -> dict[str, int]:
        """Of each partition's first record with this timestamp or a later one, or else its end."""
        keys = {(t.name, p): t.key(p) for t in topics for p in range(t.partitions)}
        found: dict[str, int] = {}
        specs = [OffsetSpec.latest()]
        if moment < inf:
            specs.append(OffsetSpec.for_timestamp(max(round(moment * 1000), 0)))
        # The ends come first, so that a record written between the two questions is not passed.
        for spec in specs:
            answers = metadata.ask_offsets(self._admin, keys, spec, IsolationLevel.READ_COMMITTED)
            for place, answer in answers.items():
                offset = answer()
                if offset >= 0:
                    found[keys[place]] = min(offset, found.get(keys[place], offset))
        return found


# Whether the processes of one summary were given different sources.

_MOST_SHOWN = 5


def difference_in_sources(
    catalog: Catalog, coordinator: list[str], workers: Iterable[list[str]]
) -> str | None:
    """The difference between their patterns, if there is one. It may block, as `catalog` does."""
    own, theirs = spelled(coordinator), {spelled(patterns) for patterns in workers if patterns}
    others = sorted(theirs - {own})
    if not others:
        return None
    # Only the workers were given sources, and they agree.
    is_default = coordinator == catalog.default_sources
    if len(theirs) == 1 and is_default and not catalog.match(coordinator):
        return None
    shown = ", and a worker has ".join(others[:_MOST_SHOWN])
    return (
        f"the processes of this summary differ in their sources: a coordinator has {own}, and a "
        f"worker has {shown}. The summary covers whatever any worker reads. Unless that is "
        "meant, give them the same, or give each summary its own --name"
    )
