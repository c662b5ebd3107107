"""The coordinator's only way to write state and summaries: one transactional producer.

Its `transactional.id` is fixed, so opening a writer shuts out every earlier one, even that of a
coordinator that was paused and does not know yet.
"""

from collections.abc import Callable, Iterable

from confluent_kafka import KafkaError, KafkaException, Message

from sievestream.kafka.clients import Clients, cause
from sievestream.model.errors import SievestreamError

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
        self._producer = clients.producer(
            {"transactional.id": f"{clients.name}.coordinator", "queue.buffering.max.messages": 0}
        )
        self._offsets: dict[str, int] = {}
        self._refusal: str | None = None
        self._insist(self._producer.init_transactions)

    def write(self, records: Iterable[tuple[str, str, bytes | None]]) -> dict[str, int]:
        """Topic, key and value, all or none. Returns the last offset written in each topic."""
        try:
            self._producer.begin_transaction()
            for topic, key, value in records:
                self._producer.produce(topic, value, key, partition=0, on_delivery=self._delivered)
        except KafkaException as error:
            raise self._failure(cause(error)) from None
        self._insist(self._producer.commit_transaction)
        return self._offsets

    def _delivered(self, error: KafkaError | None, message: Message) -> None:
        if error is None:
            self._offsets[message.topic() or ""] = message.offset() or 0
        elif error.code() in _WILL_NOT_PASS:
            self._refusal = f"{message.topic()}: {error.str()}"

    def _insist(self, call: Callable[[float], None]) -> None:
        while True:
            try:
                call(5)
            except KafkaException as error:
                if not cause(error).retriable():
                    raise self._failure(cause(error)) from None
            else:
                return

    def _failure(self, error: KafkaError) -> Exception:
        if self._refusal or error.code() in _WILL_NOT_PASS:
            return SievestreamError(f"Kafka refuses the write: {self._refusal or error.str()}")
        return StateLostError(error.str())
