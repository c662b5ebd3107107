"""Keeping the service's own topics fit while it runs, and every open summary on its topic."""

import asyncio
import logging
import time
from collections.abc import Mapping, Set
from contextlib import closing, suppress
from math import inf
from threading import Lock

from confluent_kafka import OFFSET_BEGINNING, KafkaException, TopicPartition
from confluent_kafka.admin import OffsetSpec

from sievestream.coordinator.machine import Coordinator
from sievestream.coordinator.publishing import Republishing
from sievestream.coordinator.step import Step
from sievestream.kafka import rules
from sievestream.kafka.client import health, metadata, scan, topics
from sievestream.kafka.client.clients import Clients
from sievestream.kafka.client.metadata import Settings
from sievestream.kafka.client.source_topics import SourceTopic, describe
from sievestream.kafka.client.summaries import key_of, outline_of
from sievestream.kafka.client.topics import COMPACTED, EXPIRING, RETENTION_MS, Topic, Topics
from sievestream.model.errors import SievestreamError
from sievestream.model.options import Options

log = logging.getLogger(__name__)


class OwnTopics:
    def __init__(self, clients: Clients, *, may_create: bool) -> None:
        self._may_create = may_create
        self.ids: dict[str, str] = {}
        """Kafka's id of each topic, when it was last seen. One that is made again gets another."""
        self.missing: set[str] = set()
        self._clients, self._names = clients, Topics(clients.name)
        self._replaced: set[str] = set()
        self._lock = Lock()

    def look(self) -> None:
        """Makes the missing ones again, and reports what it cannot mend. It blocks."""
        # A failure says nothing of the topics, and the clients report it.
        with self._lock, suppress(KafkaException):
            if self._describe():
                self._describe()

    def _describe(self) -> bool:
        """True if it has created a topic."""
        found, forbidden = describe(self._clients.admin, topics.own_names(self._clients.name))
        created = False
        for topic in self._names.own:
            if topic.name in found:
                self._note(found[topic.name])
            elif topic.name not in forbidden:
                self.missing.add(topic.name)
                created |= self._create(topic)
        return created

    def _create(self, topic: Topic) -> bool:
        remedy = "`sievestream topics` creates it"
        if self._may_create:
            try:
                return topics.create_topic(self._clients, topic)
            except SievestreamError as error:
                remedy = f"Create it, since the coordinator {error}"
        if topic.name == self._names.changelog:
            remedy += ". Leave the coordinator running, and it writes the whole state there"
        health.report(f"{topic.name} has been deleted. {remedy}", health.Kind.OWN_TOPIC)
        return False

    def _note(self, topic: SourceTopic) -> None:
        name = topic.name
        if self.ids.get(name, topic.id) != topic.id:
            log.warning("%s was deleted, and has been made again", name)
            self._replaced.add(name)
        self.ids[name] = topic.id
        self.missing.discard(name)
        # The settings of the others were checked when the process started.
        settings = Settings({})
        if name in self._replaced:
            settings = metadata.topic_settings(self._clients.admin, name)
        again = "it is made again" if self._may_create else "run `sievestream topics`"
        remedy = f"Delete it while the coordinator runs, and {again}"
        found = list(rules.on_keeping_records(self._names, name, topic.partitions, settings))
        for finding in found:
            if finding.level >= health.Level.FAULT:
                health.report(f"{finding.problem}. {remedy}", health.Kind.OWN_TOPIC)
            else:
                health.notice(str(finding), health.Kind.OWN_TOPIC)
        if settings.values and not found:
            self._replaced.discard(name)


# The retention of the summaries topic, and whether it threatens a summary that is still open.
#
# An expired group's last summary is empty. A tombstone would break readers that decode every value,
# so where groups expire, the topic has a retention that removes their keys. The open summaries
# outlast it, or any other retention, by being published again.


_READ_SETTINGS_EVERY = 10.0
_OLDEST = 1 / 4
"""An open summary is published again once it has used up this share of the retention."""
_PROBE_EVERY = 1 / 16
"""As a share of the retention."""
_PROBE_BY_SIZE_EVERY = 60.0
"""In seconds, on a topic with retention.bytes."""
_LEAST_PAUSE = 0.25
_DISPENSABLE = {"segment.ms", "segment.bytes", "max.compaction.lag.ms"}
"""The settings that a topic does without, where its cluster refuses them."""


def _has(settings: Settings, wanted: dict[str, object]) -> bool:
    """Whether the topic's own settings of compaction and retention are just these."""
    names = (wanted.keys() | EXPIRING.keys() | {"retention.bytes"}) - {"max.message.bytes"}
    missing = (names & wanted.keys()) - settings.own
    own = names & settings.own
    return missing <= _DISPENSABLE and all(settings.values[n] == str(wanted.get(n)) for n in own)


class Retention:
    """For one topic, during one coordinator's term."""

    def __init__(self, clients: Clients, options: Options) -> None:
        self.due = -inf
        """When to call `threatens` next, by the monotonic clock."""
        self._clients, self._topic = clients, Topics(clients.name).summaries
        ages = options.half_life or options.last
        self._groups_expire = bool(options.grouping and ages and not options.window)
        self._has_windows = bool(options.window)
        self._probed_at: float | None = None
        self._is_settled = False
        """Whether the topic has been given the settings that suit the options, or left alone."""

    def threatens(self, oldest: int | None) -> bool:
        """Whether the open summaries must be published again, before the next call. It blocks.

        `oldest` is the lowest sequence number among them.
        """
        self.due = time.monotonic() + _READ_SETTINGS_EVERY
        settings = metadata.topic_settings(self._clients.admin, self._topic)
        if settings.refusal and settings.refusal.code() not in topics.REFUSALS:
            return False
        try:
            if self._probe(oldest, settings):
                return True
            # Only now, or a new retention would at once delete a summary that has long been idle.
            if not self._is_settled:
                self._settle(settings)
                self._is_settled = True
        except (KafkaException, SievestreamError) as error:
            log.debug("cannot look at %s: %s", self._topic, error)
        return False

    def _probe(self, oldest: int | None, settings: Settings) -> bool:
        """True if an open summary is old, or is gone, as from a topic that was made again."""
        deletes = "delete" in settings.values.get("cleanup.policy", "")
        seconds, every = RETENTION_MS / 1000 if self._groups_expire else inf, inf
        if deletes:
            by_time, by_size = settings.number("retention.ms"), settings.number("retention.bytes")
            seconds = inf if by_time is None or by_time < 0 else by_time / 1000
            every = inf if by_size is None or by_size < 0 else _PROBE_BY_SIZE_EVERY
        now, every = time.monotonic(), min(every, max(_PROBE_EVERY * seconds, _LEAST_PAUSE))
        self.due = min(self.due, now + every)
        if self._probed_at is not None and now < self._probed_at + every:
            return False
        is_old = oldest is not None and self._is_older(oldest, _OLDEST * seconds)
        if deletes and self._groups_expire and seconds < inf and not is_old:
            self._delete_before(self._first_offset(seconds))
        self._probed_at = now
        return is_old

    def _first_offset(self, age: float) -> int | None:
        """That of the first record that is no older than so many seconds."""
        since = time.time() - age
        if since <= 0:
            return OFFSET_BEGINNING
        spec = OffsetSpec.for_timestamp(round(1000 * since))
        offset = metadata.offset_of(self._clients.admin, self._topic, spec)
        return None if offset < 0 else offset

    def _is_older(self, sequence: int, age: float) -> bool:
        """Whether that summary is older than so many seconds, or is gone."""
        offset = self._first_offset(age)
        if offset is None:
            return True
        # A transaction that has just been committed may not look so yet.
        with closing(self._clients.consumer("readers", scan.ONE_BATCH)) as consumer:
            first = scan.first_answer(consumer, TopicPartition(self._topic, 0, offset))
        outline = None if first.error() else outline_of(first)
        return outline is None or sequence < outline.sequence

    def _delete_before(self, offset: int | None) -> None:
        """Kafka would keep these for as long as compaction joins newer records to their segment."""
        if offset is None or offset <= 0:
            return
        refusal = topics.delete_before(self._clients, self._topic, offset)
        if refusal:
            log.info(
                "expired groups' keys stay on %s until their segment is full and has expired. "
                "To have them leave on time, grant Delete on it (%s)",
                *(self._topic, refusal.name()),
            )

    def _settle(self, settings: Settings) -> None:
        """Settings that someone else has chosen are never changed."""
        if self._has_windows and _has(settings, COMPACTED | EXPIRING):
            changes = dict.fromkeys(EXPIRING.keys() & settings.own) | {"cleanup.policy": "compact"}
            refusal = self._alter(changes)
            if refusal:
                self._advise("will lose closed windows", refusal, "cleanup.policy=compact")
        policy = settings.values.get("cleanup.policy")
        if not self._groups_expire or "delete" in (policy or ""):
            return
        if policy is None:
            refusal = "its settings cannot be read, so this may have been done"
        elif "retention.ms" not in settings.values:
            return  # The embedded broker, which has no retention of its own.
        elif not _has(settings, COMPACTED) or self._is_made_by_hand(settings.own):
            refusal = "its settings are not the service's own"
        elif self._holds_windows():
            refusal = "it also holds windows from other options, which would then be deleted"
        else:
            refusal = self._alter(EXPIRING)
            if refusal:
                refusal = self._alter({n: v for n, v in EXPIRING.items() if n not in _DISPENSABLE})
        if refusal:
            spelled = EXPIRING | {"cleanup.policy": "[compact,delete]"}
            wanted = ",".join(f"{name}={value}" for name, value in spelled.items())
            self._advise("keeps a key for every group that has expired", refusal, wanted)

    def _is_made_by_hand(self, own: Set[str]) -> bool:
        """Whether it has none of the service's finer settings, though the cluster takes some."""
        finer = _DISPENSABLE & COMPACTED.keys()
        return own.isdisjoint(finer) and not all(
            topics.alter(self._clients, self._topic, {name: COMPACTED[name]}, trial=True)
            for name in finer
        )

    def _holds_windows(self) -> bool:
        keys = map(key_of, scan.once(self._clients, self._topic))
        return any(key and key.start is not None for key in keys)

    def _alter(self, changes: Mapping[str, object]) -> str | None:
        """None takes a setting away. Returns Kafka's refusal, if any."""
        refusal = topics.alter(self._clients, self._topic, changes)
        if refusal:
            return f"Kafka refuses: {refusal.str().rstrip('.')}"
        told = " and ".join(f"{name}={value}" for name, value in changes.items() if value)
        log.info("%s now has %s", self._topic, told)
        return None

    def _advise(self, effect: str, reason: str, wanted: str) -> None:
        log.warning(
            "%s %s. The coordinator leaves it as it is (%s). To change that: kafka-configs.sh "
            "--bootstrap-server %s --alter --topic %s --add-config '%s'",
            *(self._topic, effect, reason, self._clients.servers, self._topic, wanted),
        )


# Keeps every open summary on the summaries topic, whatever its retention, or if it is replaced.


class SummaryKeeper:
    """For one term. It asks Kafka in another thread, so no batch waits for the answer."""

    def __init__(self, clients: Clients, machine: Coordinator, own: OwnTopics) -> None:
        self._clients, self._machine, self._own = clients, machine, own
        self._topic = Topics(clients.name).summaries
        self._topic_id = own.ids.get(self._topic)
        self._retention = Retention(clients, machine.state.options)
        self._republishing = Republishing(machine.state, machine.builder)
        self._asking: asyncio.Future[bool] | None = None

    def step(self) -> Step | None:
        """Call it when a step has been carried out. Returns another, if one is due."""
        machine, republishing, now = self._machine, self._republishing, time.monotonic()
        if machine.draining or self._topic in self._own.missing:
            return None
        if self._asking:
            if self._asking.done():
                is_threatened, self._asking = self._asking.result(), None
                if is_threatened:
                    republishing.begin()
        elif (topic_id := self._own.ids.get(self._topic)) != self._topic_id:
            self._topic_id = topic_id
            self._retention = Retention(self._clients, machine.state.options)
        elif not republishing.is_under_way and now >= self._retention.due:
            asking = asyncio.to_thread(self._retention.threatens, republishing.oldest)
            self._asking = asyncio.ensure_future(asking)
        if republishing.is_due(now) and not machine.batch and machine.is_current:
            return republishing.step(now)
        return None
