"""Reading a summary's own topics once, for a command that must end whatever Kafka does."""

import time
from collections.abc import Iterator
from contextlib import closing
from math import inf

from confluent_kafka import (
    OFFSET_BEGINNING,
    OFFSET_END,
    Consumer,
    KafkaError,
    Message,
    TopicPartition,
)
from confluent_kafka.admin import OffsetSpec

from sievestream.kafka.client import damage, offsets, reading
from sievestream.kafka.client.clients import Clients
from sievestream.kafka.client.protocol_topics import Receiver
from sievestream.model.errors import SievestreamError
from sievestream.protocol.messages import Reply, Request

PROMPT = {"enable.partition.eof": True, "fetch.wait.max.ms": 50}
"""For a consumer that is to find a partition's end quickly."""
_SILENCE = 30.0
_FIRST_ANSWER = 5.0


def _poll(consumer: Consumer, topic: str) -> list[Message]:
    messages = reading.poll(consumer, 0.1)
    errors = filter(None, map(Message.error, messages))
    if any(error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED for error in errors):
        raise SievestreamError(f"you may not read {topic}. Grant Read on it")
    return messages


def is_end(message: Message) -> bool:
    error = message.error()
    return error is not None and error.code() == KafkaError._PARTITION_EOF


def end_of(clients: Clients, topic: str) -> int:
    return offsets.of_topic(clients.admin, topic, OffsetSpec.latest())


class Scan:
    """The committed records of a topic with one partition. It passes over damaged batches.

    Iterating it again goes on from where it ended.
    """

    def __init__(self, clients: Clients, topic: str, seconds: float = inf) -> None:
        self.damaged_at: int | None = None
        """The offset of the first damaged batch. What follows it may be missing too."""
        self._clients, self._topic, self._seconds = clients, topic, seconds
        self._next = OFFSET_BEGINNING

    def __iter__(self) -> Iterator[Message]:
        topic, began = self._topic, time.monotonic()
        heard_at = began
        fixed = damage.checked(self._clients) | PROMPT
        with closing(self._clients.consumer("readers", fixed)) as consumer:
            reading.assign(consumer, topic, self._next)
            while (now := time.monotonic()) < min(began + self._seconds, heard_at + _SILENCE):
                for message in _poll(consumer, topic):
                    if not message.error():
                        yield message
                        heard_at, self._next = time.monotonic(), (message.offset() or 0) + 1
                    elif is_end(message):
                        return
                    elif damage.is_reported_by(message):
                        if not self._pass(consumer, message.offset() or 0):
                            return
                        heard_at = time.monotonic()
                        break
        raise SievestreamError(f"Kafka did not give all of {topic} within {now - began:.0f} s")

    def _pass(self, consumer: Consumer, start: int) -> bool:
        self.damaged_at = start if self.damaged_at is None else self.damaged_at
        if end := damage.end_of(self._clients, self._topic, 0, start):
            consumer.seek(TopicPartition(self._topic, 0, end))
        return bool(end)


def listen(clients: Clients, topic: str, seconds: float) -> Iterator[Request | Reply]:
    """The messages that come to the requests or the replies topic from now on, for that long."""
    receiver = Receiver(topic)
    with closing(clients.consumer("readers", PROMPT)) as consumer:
        reading.assign(consumer, topic, OFFSET_END)
        has_answered, deadline = False, time.monotonic() + _FIRST_ANSWER
        while time.monotonic() < deadline:
            for record in _poll(consumer, topic):
                if not has_answered and (is_end(record) or not record.error()):
                    has_answered, deadline = True, time.monotonic() + seconds
                if not record.error() and (message := receiver.receive(record.value() or b"")):
                    yield message
    if not has_answered:
        raise SievestreamError(f"Kafka gave no answer for {topic} within {_FIRST_ANSWER:.0f} s")
    # Silence means something only if the broker was there all along. If not, this raises.
    end_of(clients, topic)
