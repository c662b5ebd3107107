"""Sending records to source topics."""

import asyncio
from collections.abc import Callable
from functools import partial

from confluent_kafka import KafkaError, KafkaException, Message

from sievestream.kafka.client import topics
from sievestream.kafka.client.clients import Clients, cause
from sievestream.model import limits
from sievestream.model.errors import SievestreamError

TO_SOURCES = {"partitioner": "murmur2_random", "message.timeout.ms": 60_000, "linger.ms": 20}
"""Java's partitioner, so that a deletion from any client goes where its item went."""
_OF_COLLECTORS = {
    "message.timeout.ms": 0,
    "queue.buffering.max.kbytes": 32 * 1024,
    "queue.buffering.max.messages": 50_000,
}
_POLL_SECONDS = 0.01


class Publisher:
    def __init__(self, clients: Clients, too_large: Callable[[], None] | None = None) -> None:
        """A collector gives `too_large`. It waits for a broker for ever, and skips such records."""
        self.sent = 0
        self.topics: set[str] = set()
        self._clients, self._too_large = clients, too_large
        self._producer = clients.producer(TO_SOURCES | (_OF_COLLECTORS if too_large else {}))
        self._sources: dict[str, str] = {}
        self._split: set[str] = set()
        self._failure: str | None = None

    def lane(self, source: str | None, otherwise: str) -> str:
        """The first 64 sources get a topic each."""
        if source and len(self._split) < limits.SPLIT_SOURCES:
            self._split.add(source)
        return source if source in self._split else otherwise

    def topic(self, source: str) -> str:
        """It is created if it is missing."""
        if source not in self._sources:
            topic = topics.Topics(self._clients.name).source(source)
            topics.ensure(self._clients, [topic])
            self._sources[source] = topic.name
            self.topics.add(topic.name)
        return self._sources[source]

    def offer(self, topic: str, key: str | None, value: bytes, place: str) -> bool:
        """It never waits. False if there is no room for the record yet."""
        try:
            self._producer.produce(topic, value, key, on_delivery=partial(self._delivered, place))
        except BufferError:
            return False
        except KafkaException as error:
            self._delivered(place, cause(error), None)
        self.sent += 1
        return True

    def send(self, source: str, key: str | None, value: bytes, place: str) -> None:
        while not self.offer(self.topic(source), key, value, place):
            self.poll(0.1)
        self.poll()

    def flush(self) -> None:
        while self.poll(0.2):
            pass

    def poll(self, wait: float = 0) -> int:
        """Returns how many records are on their way. Once one is refused, this always raises."""
        self._producer.poll(wait)
        if self._failure:
            raise SievestreamError(self._failure)
        return len(self._producer)

    def _delivered(self, place: str, error: KafkaError | None, _: Message | None) -> None:
        if error and self._too_large and error.code() == KafkaError.MSG_SIZE_TOO_LARGE:
            self._too_large()
        elif error:
            self._failure = self._failure or f"{place}: Kafka refused a record: {error.str()}"


class CollectedTopic:
    """A collector's source topic. It waits without holding up the event loop."""

    def __init__(self, clients: Clients, kind: str, too_large: Callable[[], None]) -> None:
        self._publisher = Publisher(clients.connect(), too_large)
        self.name = self._publisher.topic(kind)

    async def put(self, key: str, value: bytes) -> None:
        while not self._publisher.offer(self.name, key, value, self.name):
            await asyncio.sleep(_POLL_SECONDS)
            self.poll()

    async def flush(self) -> None:
        """It raises after a refusal, so no place after that record is ever stored."""
        while self._publisher.poll():  # noqa: ASYNC110 - the producer has no event to wait for.
            await asyncio.sleep(_POLL_SECONDS)

    def poll(self) -> None:
        self._publisher.poll()
