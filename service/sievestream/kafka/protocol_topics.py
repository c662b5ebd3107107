"""Protocol messages on the request and reply topics, in pieces that any broker accepts."""

import os
import struct
from contextlib import suppress

from confluent_kafka import KafkaException

from sievestream.kafka.clients import Clients
from sievestream.kafka.warnings import Throttled
from sievestream.model.errors import ProtocolError
from sievestream.protocol import messages
from sievestream.protocol.messages import Reply, Request

_PIECE = 900_000
_MOST_PIECES = 2048
_MOST_PARTIAL = 64
_MARK = b"SP"
_HEADER = struct.Struct(">2s8sHH")


def split(data: bytes) -> list[bytes]:
    if len(data) <= _PIECE:
        return [data]
    name, starts = os.urandom(8), range(0, len(data), _PIECE)
    return [
        _HEADER.pack(_MARK, name, number, len(starts)) + data[start : start + _PIECE]
        for number, start in enumerate(starts)
    ]


class Sender:
    """Never waits, and may lose a message: the protocol recovers from that."""

    def __init__(self, clients: Clients, topic: str) -> None:
        self._topic = topic
        unsure = {"enable.idempotence": False, "acks": 1, "message.timeout.ms": 30_000}
        self._producer = clients.producer(unsure | {"linger.ms": 0, "batch.size": _PIECE})

    def send(self, message: Request | Reply) -> int:
        """Returns its size in bytes."""
        data = messages.encode(message)
        with suppress(BufferError, KafkaException):
            for piece in split(data):
                self._producer.produce(self._topic, piece, partition=0)
        self._producer.poll(0)
        return len(data)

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
