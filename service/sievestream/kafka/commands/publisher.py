"""Sending records to source topics."""

import asyncio
from collections.abc import Callable

from confluent_kafka import KafkaError, KafkaException, Message

from sievestream.kafka.client import topics
from sievestream.kafka.client.clients import Clients, cause
from sievestream.model import limits
from sievestream.model.errors import SievestreamError

# A collector's source topic. Unlike `Publisher`, it waits for a broker for as long as it takes.

_QUEUE = {"queue.buffering.max.kbytes": 32 * 1024, "queue.buffering.max.messages": 50_000}
_POLL_SECONDS = 0.01


class CollectedTopic:
    def __init__(self, clients: Clients, kind: str, too_large: Callable[[], None]) -> None:
        topic = topics.Topics(clients.name).source(kind)
        clients.connect()
        topics.ensure(clients, [topic])
        self.name, self._too_large = topic.name, too_large
        # The same partitioner as `Publisher`, so that a deletion from either follows its item.
        self._producer = clients.producer(
            {"partitioner": "murmur2_random", "message.timeout.ms": 0, "linger.ms": 20} | _QUEUE
        )
        self._unacknowledged = 0
        self._failure: str | None = None

    async def put(self, key: str, value: bytes) -> None:
        while True:
            try:
                self._producer.produce(self.name, value, key, on_delivery=self._delivered)
            except BufferError:
                await self._wait()
            except KafkaException as error:
                return self._refused(cause(error))
            else:
                self._unacknowledged += 1
                return None

    async def flush(self) -> None:
        self.poll()
        while self._unacknowledged:
            await self._wait()

    def poll(self) -> None:
        """Once a record is refused this always raises, so no place after it is ever stored."""
        self._producer.poll(0)
        if self._failure:
            raise SievestreamError(self._failure)

    async def _wait(self) -> None:
        await asyncio.sleep(_POLL_SECONDS)
        self.poll()

    def _delivered(self, error: KafkaError | None, _: Message) -> None:
        self._unacknowledged -= 1
        if error:
            self._refused(error)

    def _refused(self, error: KafkaError) -> None:
        """A record that is too large will always be, so it must not stop the rest."""
        if error.code() == KafkaError.MSG_SIZE_TOO_LARGE:
            self._too_large()
        else:
            self._failure = (
                self._failure or f"Kafka refused a record for {self.name}: {error.str()}"
            )


class Publisher:
    def __init__(self, clients: Clients) -> None:
        self.sent = 0
        self.topics: set[str] = set()
        self._clients = clients
        self._names = topics.Topics(clients.name)
        # Java's partitioner, so that a tombstone from another client follows its item.
        self._producer = clients.producer(
            {"partitioner": "murmur2_random", "message.timeout.ms": 60_000, "linger.ms": 20}
        )
        self._sources: dict[str, str] = {}
        self._split: set[str] = set()
        self._failure: str | None = None

    def lane(self, source: str | None, otherwise: str) -> str:
        """The first 64 sources get a topic each."""
        if source and len(self._split) < limits.SPLIT_SOURCES:
            self._split.add(source)
        return source if source in self._split else otherwise

    def send(self, source: str, key: str | None, value: bytes, place: str) -> None:
        def delivered(error: KafkaError | None, _: Message) -> None:
            if error:
                self._failure = self._failure or f"{place}: Kafka refused it: {error.str()}"

        topic = self._topic(source)
        while True:
            try:
                self._producer.produce(topic, value, key, on_delivery=delivered)
                break
            except BufferError:
                self._producer.poll(0.1)
            except KafkaException as error:
                raise SievestreamError(f"{place}: cannot be sent: {cause(error).str()}") from None
        self.sent += 1
        self._producer.poll(0)
        self._check()

    def flush(self) -> None:
        while self._producer.flush(0.2):
            pass
        self._check()

    def _check(self) -> None:
        if self._failure:
            raise SievestreamError(self._failure)

    def _topic(self, source: str) -> str:
        if source not in self._sources:
            topic = self._names.source(source)
            topics.ensure(self._clients, [topic])
            self._sources[source] = topic.name
            self.topics.add(topic.name)
        return self._sources[source]
