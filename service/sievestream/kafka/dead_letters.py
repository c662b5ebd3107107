"""Records that cannot be used, kept byte for byte."""

from confluent_kafka import KafkaError, KafkaException, Message

from sievestream.kafka.clients import Clients, cause
from sievestream.kafka.warnings import Throttled
from sievestream.model import limits
from sievestream.model.errors import SievestreamError


class DeadLetters:
    def __init__(self, clients: Clients, topic: str) -> None:
        self._topic = topic
        self._producer = clients.producer({"message.timeout.ms": 0})
        self._refusal: KafkaError | None = None
        self._warn = Throttled(60)

    def send(self, rejects: list[tuple[Message, str]]) -> None:
        """Blocks until all are acknowledged: only then may their position be reported."""
        try:
            for message, reason in rejects:
                key, value = message.key(), message.value()
                if len(key or b"") + len(value or b"") > limits.OUTPUT_BYTES:
                    key, value = (part and part[: limits.RECORD_BYTES] for part in (key, value))
                    reason += " This copy is cut short."
                place = (message.topic(), message.partition(), message.offset(), reason)
                names = ("topic", "partition", "offset", "reason")
                self._producer.produce(
                    self._topic,
                    value,
                    key,
                    headers=[(name, str(part)) for name, part in zip(names, place, strict=True)],
                    on_delivery=self._delivered,
                )
        except KafkaException as error:
            self._refusal = cause(error)
        while self._producer.flush(1):
            pass
        if self._refusal:
            raise SievestreamError(f"cannot write to {self._topic}: {self._refusal.str()}")
        message, reason = rejects[0]
        first = f"{message.topic()}:{message.partition()}:{message.offset()}"
        self._warn("%s: %s It is in %s, as are any others.", first, reason, self._topic)

    def _delivered(self, error: KafkaError | None, _: Message) -> None:
        self._refusal = self._refusal or error
