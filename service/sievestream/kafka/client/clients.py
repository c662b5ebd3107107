"""Every Kafka client is made here, from one set of properties."""

import logging
import re
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager
from functools import cached_property
from logging.handlers import BufferingHandler
from math import inf
from typing import Any, Self, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient

from sievestream.kafka.client import metadata, properties
from sievestream.kafka.client.metadata import RecordSizes, TopicListing
from sievestream.model import limits
from sievestream.model.deployment import Cluster
from sievestream.model.errors import SievestreamError, UsageError


class Throttled:
    """Warns of trouble that can recur with every record."""

    def __init__(self, seconds: float = 30) -> None:
        self._seconds, self._last = seconds, -inf

    def __call__(self, message: str, *values: object) -> None:
        if time.monotonic() - self._last > self._seconds:
            self._last = time.monotonic()
            logging.getLogger(__name__).warning(message, *values)

    @contextmanager
    def failing(self, what: str) -> Iterator[None]:
        """Around a call that is made again later, or whose failure does no harm."""
        try:
            yield
        except KafkaException as error:
            self("cannot %s: %s", what, error.args[0].str())


ClientT = TypeVar("ClientT", AdminClient, Consumer, Producer)

_CONNECT_SECONDS = 8
_REFUSED = (KafkaError._AUTHENTICATION, KafkaError._SSL)
_COMMON: dict[str, Any] = {
    "client.id": "sievestream",
    "reconnect.backoff.max.ms": 2000,
    # A frozen broker keeps its connections open, so only a timeout frees a request sent to it.
    "socket.timeout.ms": 5000,
    # Nor does it say which broker has taken its place as a leader.
    "topic.metadata.refresh.interval.ms": 2000,
    # The default, which would otherwise shrink to three refreshes and expire during an outage.
    "metadata.max.age.ms": 900_000,
}
_CONSUMER = {
    # A frozen broker does not say which has taken its place as the group's coordinator.
    "coordinator.query.interval.ms": 2000,
    "enable.auto.offset.store": False,
    "queued.max.messages.kbytes": 16384,
    "fetch.queue.backoff.ms": 10,
}
_SESSION_MS = 6000
_PRODUCER = {"compression.type": "lz4", "retry.backoff.ms": 10, "linger.ms": 1}
# None leaves a property unset. Only the producer that asks for transactions has them.
_NO_TRANSACTIONS: dict[str, Any] = {"transactional.id": None}
_SAME_VALUE = {"t": "true", "1": "true", "f": "false", "0": "false", "-1": "all"}
_SAME_VALUE |= dict.fromkeys(("smallest", "beginning"), "earliest")
_REQUIRED_OF_PRODUCERS = _NO_TRANSACTIONS | {
    "enable.idempotence": True,
    "acks": "all",
    "message.max.bytes": limits.MESSAGE_BYTES,
}


def cause(error: KafkaException) -> KafkaError:
    reason: KafkaError = error.args[0]
    return reason


def refusal_in(answers: Mapping[Any, Future[Any]]) -> KafkaError | None:
    """Waits for the admin client's answers to a change. Returns Kafka's refusal, if any."""
    try:
        for answer in answers.values():
            answer.result()
    except KafkaException as error:
        return cause(error)
    return None


def _meaning(value: object) -> str:
    return _SAME_VALUE.get(str(value).lower(), str(value).lower())


class Clients:
    """The user's properties override our tuning, but not what correctness depends on."""

    def __init__(self, cluster: Cluster) -> None:
        self.cluster, self.name = cluster, cluster.name
        self._properties = properties.load(cluster)
        self._token = properties.take_callback(self._properties)
        self.servers = self._properties["bootstrap.servers"]
        self.uses_consumer_protocol = (self.own("group.protocol") or "").lower() == "consumer"
        required = self._required_of_consumers("") | _REQUIRED_OF_PRODUCERS
        self.ignored = [
            name
            for name, value in self._properties.items()
            if name in required and _meaning(value) != _meaning(required[name])
        ]
        """The user's properties that have no effect."""
        self._log = self._librdkafka_log()
        self._trouble: KafkaError | None = None
        self._warn = Throttled()
        self._connected = False
        self.admin = self._make(AdminClient, {}, _NO_TRANSACTIONS)
        self.sizes = RecordSizes(self.admin)
        self.topics = TopicListing(self.admin)

    def own(self, name: str) -> str | None:
        """A property, if the user has set it."""
        return self._properties.get(name)

    def connect(self) -> Self:
        """Wait for a broker to answer, or say why none does."""
        deadline = time.monotonic() + _CONNECT_SECONDS
        while not self._connected:
            try:
                self.admin.list_topics(timeout=2)
                self._connected = True
            except KafkaException as error:
                self.admin.poll(0)
                trouble = self._trouble or cause(error)
                if trouble.code() in _REFUSED or time.monotonic() > deadline:
                    verb = "log in to" if trouble.code() == KafkaError._AUTHENTICATION else "reach"
                    raise SievestreamError(
                        f"cannot {verb} Kafka at {self.servers}: {self._told(trouble)}"
                    ) from None
        return self

    def known_requests(self) -> set[str]:
        """The names of those that the brokers take, or none if they do not say. It blocks.

        librdkafka tells them only in its log. Trying a transaction would shut out a coordinator.
        """
        logger, lines = logging.Logger("features"), BufferingHandler(100_000)  # noqa: LOG001
        logger.addHandler(lines)
        admin = self._make(AdminClient, {"logger": logger}, _NO_TRANSACTIONS | {"debug": "feature"})
        admin.list_topics(timeout=30)
        admin.poll(0)
        text = " ".join(line.getMessage() for line in lines.buffer)
        return set(re.findall(r"ApiKey (\w+) \(\d+\) Versions", text))

    def _told(self, error: KafkaError) -> str:
        """A failure to get a token is the cause of whatever follows it."""
        failure = self._token and self._token.failure
        return properties.without_secrets(failure or error.str(), self._properties)

    def consumer(self, group: str, fixed: dict[str, Any] | None = None) -> Consumer:
        tuning: dict[str, Any] = dict(_CONSUMER)
        if not self.uses_consumer_protocol:
            tuning |= {"session.timeout.ms": self.session_ms, "heartbeat.interval.ms": 1000}
        return self._make(Consumer, tuning, self._required_of_consumers(group) | (fixed or {}))

    def _required_of_consumers(self, group: str) -> dict[str, Any]:
        required = {
            "group.id": f"{self.name}.{group}",
            "enable.auto.commit": False,
            "isolation.level": "read_committed",
            "auto.offset.reset": "earliest",
            "allow.auto.create.topics": False,
        }
        # Under the consumer protocol the brokers assign partitions and time sessions, and
        # librdkafka refuses properties for either.
        if not self.uses_consumer_protocol:
            required["group.protocol"] = "classic"
            required["partition.assignment.strategy"] = "cooperative-sticky"
        return required

    @cached_property
    def session_ms(self) -> int:
        """Short, since a takeover waits for it, but within what the brokers allow."""
        broker = metadata.broker_settings(self.admin)
        least = broker.number("group.min.session.timeout.ms") or 0
        most = broker.number("group.max.session.timeout.ms") or _SESSION_MS
        return max(least, min(_SESSION_MS, most))

    def producer(self, fixed: dict[str, Any] | None = None) -> Producer:
        return self._make(Producer, _PRODUCER, _REQUIRED_OF_PRODUCERS | (fixed or {}))

    def _make(self, kind: type[ClientT], tuning: dict[str, Any], fixed: dict[str, Any]) -> ClientT:
        quiet = {"error_cb": self._on_error, "logger": tuning.get("logger", self._log)}
        if self._token:
            quiet["oauth_cb"] = self._token
        merged = _COMMON | tuning | self._properties | fixed | quiet
        try:
            return kind({name: value for name, value in merged.items() if value is not None})
        except KafkaException as error:
            told = self._told(cause(error))
            if self._token and self._token.failure:
                raise SievestreamError(told) from None
            raise UsageError(f"the Kafka properties are wrong: {told}") from None

    def _librdkafka_log(self) -> logging.Logger:
        """Its own `debug` property turns it on, whatever the level of our log."""

        def hide_secrets(record: logging.LogRecord) -> bool:
            record.msg = properties.without_secrets(record.getMessage(), self._properties)
            record.args = None
            return True

        logger = logging.getLogger("librdkafka")
        logger.filters = [hide_secrets]
        if self.own("debug"):
            logger.setLevel(logging.DEBUG)
        return logger

    def _on_error(self, error: KafkaError) -> None:
        """librdkafka reconnects by itself, and reports every attempt."""
        if error.code() == KafkaError._ALL_BROKERS_DOWN:
            return
        if self._trouble is None or self._trouble.code() not in _REFUSED:
            self._trouble = error
        if self._connected:
            self._warn("Kafka: %s", self._told(error))
