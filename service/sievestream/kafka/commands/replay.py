"""Sending the records in dead letters to a topic, as they were."""

from collections.abc import Iterable
from functools import partial
from math import inf

from confluent_kafka import KafkaError, KafkaException, Message

from sievestream.kafka.client import settings, summary_topics
from sievestream.kafka.client.clients import Clients, cause
from sievestream.kafka.client.letters import Letter
from sievestream.kafka.client.source_topics import Catalog
from sievestream.kafka.client.timestamps import TimestampRules, age
from sievestream.model.errors import SievestreamError, UsageError

_MOST_WAITING, _MOST_WAITING_BYTES = 5000, 8 * 2**20
_OF_ONE_RECORD = (
    KafkaError.MSG_SIZE_TOO_LARGE,
    KafkaError.INVALID_RECORD,
    KafkaError.INVALID_TIMESTAMP,
)


class Replay:
    def __init__(self, clients: Clients, topic: str) -> None:
        owner = summary_topics.summary_of(topic)
        if owner and (owner == clients.name or Catalog(clients).summaries({owner})):
            raise UsageError(f"--replay: {topic} is a summary's own topic. Name a source topic")
        # Asking for this one topic could create it.
        if topic not in clients.admin.list_topics(timeout=30).topics:
            raise SievestreamError(
                f"--replay: there is no topic {topic}. Create it, or check its name"
            )
        self.topic = topic
        self.sent = self.cut_short = self.refused = 0
        self.first_refusal: str | None = None
        self.redated = 0
        """Sent with the present time, since the topic would not take their own."""
        self.past_retention = 0
        """Sent with a timestamp that is older than the topic's retention."""
        self._rules = TimestampRules.of(settings.topic_settings(clients.admin, topic))
        # Java's partitioner, as `publish` has, so that a record goes where its key's others are.
        fixed = {"partitioner": "murmur2_random", "message.timeout.ms": 60_000, "linger.ms": 20}
        self._producer = clients.producer(fixed | clients.sizes.batching(topic))

    def send(self, letters: Iterable[Letter]) -> None:
        waiting, size = [], 0
        for letter in letters:
            if letter.cut_short:
                self.cut_short += 1
                continue
            waiting.append(letter)
            size += letter.size
            if len(waiting) >= _MOST_WAITING or size >= _MOST_WAITING_BYTES:
                self._send_all(waiting)
                waiting, size = [], 0
        self._send_all(waiting)

    def _send_all(self, letters: list[Letter]) -> None:
        """Kafka refuses a whole batch for one record, so each is then tried alone."""
        for letter, _ in self._produce(letters):
            for _, error in self._produce([letter]):
                self.refused += 1
                self.first_refusal = self.first_refusal or f"{letter.place}: {error.str()}"

    def _produce(self, letters: list[Letter]) -> list[tuple[Letter, KafkaError]]:
        """Returns those that Kafka refused for what they hold."""
        refused = []

        def delivered(letter: Letter, is_own: bool, error: KafkaError | None, _: Message) -> None:
            if error:
                refused.append((letter, error))
                return
            self.sent += 1
            self.redated += not is_own
            self.past_retention += is_own and age(letter.timestamp) > (self._rules.retention or inf)

        for letter in letters:
            is_own = self._rules.accepts(letter.timestamp)
            try:
                self._producer.produce(
                    self.topic,
                    letter.value,
                    letter.key,
                    headers=[*letter.headers],
                    timestamp=letter.timestamp if is_own else 0,
                    on_delivery=partial(delivered, letter, is_own),
                )
            except KafkaException as error:
                refused.append((letter, cause(error)))
        while self._producer.flush(0.2):
            pass
        for _, refusal in refused:
            if refusal.code() not in _OF_ONE_RECORD:
                raise SievestreamError(
                    f"cannot write to {self.topic}, after {self.sent:,} were sent: {refusal.str()}"
                )
        return refused
