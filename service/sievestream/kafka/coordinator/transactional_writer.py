"""The coordinator's only way to write state and summaries: one transactional producer.

Its `transactional.id` is fixed, so opening a writer shuts out every earlier one, even that of a
coordinator that was paused and does not know yet.
"""

import logging
import time
from collections.abc import Callable, Iterable
from contextlib import suppress

from confluent_kafka import KafkaError, KafkaException, Message

from sievestream.kafka.client import health
from sievestream.kafka.client.clients import Clients, cause
from sievestream.kafka.client.topics import Topics
from sievestream.model.errors import SievestreamError

log = logging.getLogger(__name__)

Record = tuple[str, str, bytes | None]
"""A topic, a key and a value."""

# librdkafka's default, and its least.
_TIMEOUT_MS, _SHORT_TIMEOUT_MS, _LEAST_TIMEOUT_MS = 60_000, 5000, 1000
_PATIENCE = 9.0
_CANNOT_OPEN = (
    "Kafka does not start transactions. If all brokers are up, see that their "
    "transaction.state.log.replication.factor and transaction.state.log.min.isr are "
    "no more than their number"
)
_CANNOT_COMMIT = (
    "Kafka does not commit the state. Brokers may be down, too few for min.insync.replicas, or "
    "have transactions turned off. `sievestream check` says more"
)
_WILL_NOT_PASS = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.MSG_SIZE_TOO_LARGE,
)


class StateLostError(Exception):
    """The state in memory can no longer be trusted, and must be read from the changelog again."""


class TransactionalWriter:
    """Every method blocks, for as long as the broker is away."""

    def __init__(self, clients: Clients) -> None:
        self._topics, self._sizes = Topics(clients.name), clients.sizes
        self._offsets: dict[str, int] = {}
        self._refused: list[tuple[KafkaError, Message]] = []
        fixed = {
            "transactional.id": f"{clients.name}.coordinator",
            "queue.buffering.max.messages": 0,
            "allow.auto.create.topics": False,
            **self._sizes.batching(self._topics.changelog, self._topics.summaries),
        }
        own = clients.own("transaction.timeout.ms") or ""
        timeout = int(own) if own.isdecimal() else _TIMEOUT_MS
        # Halving the timeout until Kafka takes it needs no right to read the brokers' settings.
        while True:
            timeouts = {"transaction.timeout.ms": timeout}
            if timeout < _SHORT_TIMEOUT_MS:
                # librdkafka refuses a request that may outlast its transaction.
                timeouts["socket.timeout.ms"] = timeout
            self._producer = clients.producer(fixed | timeouts)
            try:
                self._insist(self._producer.init_transactions, _CANNOT_OPEN)
                return
            except KafkaException as error:
                if cause(error).code() != KafkaError.INVALID_TRANSACTION_TIMEOUT:
                    raise self._failure(cause(error)) from None
            if timeout <= _LEAST_TIMEOUT_MS:
                raise SievestreamError("raise the brokers' transaction.max.timeout.ms to 60000")
            log.info("the brokers' transaction.max.timeout.ms is under %s. Trying half", timeout)
            timeout = max(timeout // 2, _LEAST_TIMEOUT_MS)

    def write(self, records: Iterable[Record]) -> dict[str, int]:
        """All or none. Returns the last offset written in each topic."""
        try:
            self._producer.begin_transaction()
            for topic, key, value in records:
                self._producer.produce(topic, value, key, partition=0, on_delivery=self._delivered)
            self._insist(self._producer.commit_transaction, _CANNOT_COMMIT)
        except KafkaException as error:
            raise self._failure(cause(error)) from None
        return self._offsets

    def _delivered(self, error: KafkaError | None, message: Message) -> None:
        if error is None:
            self._offsets[message.topic() or ""] = message.offset() or 0
        elif error.code() in _WILL_NOT_PASS:
            self._refused.append((error, message))

    def _insist(self, call: Callable[[float], None], obstacle: str) -> None:
        started = time.monotonic()
        while True:
            try:
                return call(5)
            except KafkaException as error:
                if not cause(error).retriable():
                    raise
                if time.monotonic() - started > _PATIENCE:
                    health.report(f"{obstacle} ({cause(error).name()})")

    def _failure(self, error: KafkaError) -> Exception:
        # Delivery reports say which topic refused, and may not have been served yet.
        with suppress(KafkaException):
            self._producer.poll(0)
        if self._refused:
            error, message = max(self._refused, key=lambda refusal: len(refusal[1]))
            topic, size = message.topic() or "", len(message)
            if error.code() != KafkaError.MSG_SIZE_TOO_LARGE:
                return SievestreamError(f"Kafka refuses the write: {topic}: {error.str()}")
            problem = f"{topic} refuses a record of {size} bytes"
            if topic != self._topics.summaries or not self._sizes.refused(topic, size):
                return SievestreamError(f"{problem}. Raise its max.message.bytes")
            room = self._sizes.worth_trying(topic)
            return StateLostError(f"{problem}. From now on summaries are cut to {room} bytes")
        if error.code() in _WILL_NOT_PASS:
            return SievestreamError(f"Kafka refuses the write: {error.str()}")
        log.warning("a transaction failed: %s", error.str())
        return StateLostError(error.str())
