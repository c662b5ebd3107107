"""Protocol messages on the request and reply topics, in pieces that any broker accepts."""

import os
import struct
import time

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from sievestream.kafka.client import health
from sievestream.kafka.client.clients import Clients, Throttled, cause
from sievestream.model.errors import ProtocolError
from sievestream.protocol import messages
from sievestream.protocol.messages import Reply, Request

_PIECE = 900_000
_SMALLEST_PIECE = 16_000
_MOST_PIECES = 2048
_MOST_PARTIAL = 64
_MARK = b"SP"
_HEADER = struct.Struct(">2s8sHH")
_REMEDIES = {
    KafkaError.TOPIC_AUTHORIZATION_FAILED: "Grant Write on it",
    KafkaError.INVALID_RECORD: "See that it has cleanup.policy=delete",
}


def split(data: bytes, size: int = _PIECE) -> list[bytes]:
    if len(data) <= size:
        return [data]
    name, starts = os.urandom(8), range(0, len(data), size)
    return [
        _HEADER.pack(_MARK, name, number, len(starts)) + data[start : start + size]
        for number, start in enumerate(starts)
    ]


class Sender:
    """Never waits, and may lose a message: the protocol recovers from that."""

    def __init__(self, clients: Clients, topic: str) -> None:
        self._clients, self._topic = clients, topic
        self._piece = min(_PIECE, clients.sizes.stated(topic))
        self._producer = self._connect()
        self._too_large = False
        self._warn = Throttled()
        self.delivered_at = time.monotonic()

    @property
    def is_cut_off(self) -> bool:
        """Whether Kafka has taken nothing for too long, though there is a heartbeat each second."""
        return time.monotonic() - self.delivered_at > health.CUT_OFF_AFTER

    def _connect(self) -> Producer:
        unsure = {"enable.idempotence": False, "acks": 1, "message.timeout.ms": 30_000}
        sending = {"linger.ms": 0, "batch.size": self._piece, "allow.auto.create.topics": False}
        return self._clients.producer(unsure | sending)

    def send(self, message: Request | Reply) -> int:
        """Returns its size in bytes."""
        if self._too_large and self._piece > _SMALLEST_PIECE:
            self._piece, self._too_large = self._piece // 2, False
            self._producer = self._connect()
        data = messages.encode(message)
        try:
            for piece in split(data, self._piece):
                self._producer.produce(self._topic, piece, partition=0, on_delivery=self._delivered)
        except BufferError:
            self._warn("a message to %s is lost: too many are waiting for Kafka", self._topic)
        except KafkaException as error:
            self._delivered(cause(error), None)
        self._producer.poll(0)
        return len(data)

    def _delivered(self, error: KafkaError | None, _: Message | None) -> None:
        if error is None:
            self.delivered_at = time.monotonic()
            return
        self._too_large |= error.code() == KafkaError.MSG_SIZE_TOO_LARGE
        remedy = _REMEDIES.get(error.code())
        if remedy:
            health.report(f"Kafka refuses a message to {self._topic}. {remedy}")
        else:
            self._warn("a message to %s is lost: %s", self._topic, error.str())

    def close(self) -> None:
        self._producer.flush(1)


class Receiver:
    """Joins pieces, and passes over junk."""

    def __init__(self, topic: str) -> None:
        self._topic = topic
        self._partial: dict[bytes, list[bytes]] = {}
        self._warn = Throttled()

    def receive(self, record: bytes) -> Request | Reply | None:
        try:
            data = self._join(record) if record.startswith(_MARK) else record
            return None if data is None else messages.decode(data)
        except ProtocolError as error:
            self._warn("ignoring a record on %s: %r", self._topic, str(error))
            return None

    def _join(self, record: bytes) -> bytes | None:
        if len(record) <= _HEADER.size:
            raise ProtocolError("it is a piece with no content")
        _, name, number, total = _HEADER.unpack_from(record)
        pieces = self._partial.pop(name, [])
        if number != len(pieces) or not number < total <= _MOST_PIECES:
            return None
        pieces.append(record[_HEADER.size :])
        if len(pieces) == total:
            return b"".join(pieces)
        self._partial[name] = pieces
        if len(self._partial) > _MOST_PARTIAL:
            del self._partial[next(iter(self._partial))]
        return None
