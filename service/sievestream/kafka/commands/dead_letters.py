"""A summary's dead letters: reading them back, and sending their records again."""

import hashlib
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing
from functools import partial
from math import inf

from confluent_kafka import KafkaError, KafkaException, Message
from msgspec import msgpack

from sievestream.kafka.client import metadata, scan, topics
from sievestream.kafka.client.clients import Clients, cause
from sievestream.kafka.client.letters import Letter, TimestampRules, age
from sievestream.kafka.client.source_topics import Catalog
from sievestream.kafka.client.topics import Topics
from sievestream.kafka.commands.publisher import TO_SOURCES
from sievestream.model.errors import SievestreamError, UsageError


class StoredLetters:
    """Those that are on the topic when this is made, each once: a worker may write one twice."""

    def __init__(self, clients: Clients) -> None:
        self.topic = Topics(clients.name).dead_letters
        self.others = 0
        """How many of the records read so far were not letters."""
        self._clients = clients
        topics.require(clients, self.topic, "Check --name and --broker")
        self._end = scan.end_of(clients, self.topic)

    def __iter__(self) -> Iterator[Letter]:
        # With no name, SQLite keeps a small cache in memory and the rest in a temporary file.
        with closing(sqlite3.connect("")) as seen:
            seen.execute("CREATE TABLE seen (digest BLOB PRIMARY KEY) WITHOUT ROWID")
            for record in scan.once(self._clients, self.topic):
                if (record.offset() or 0) >= self._end:
                    return
                letter = Letter.read(record)
                if letter is None:
                    self.others += 1
                elif _is_new(letter, seen):
                    yield letter


def _is_new(letter: Letter, seen: sqlite3.Connection) -> bool:
    """A place alone does not name a record: a topic that is created again uses it again."""
    content = () if letter.cut_short else (letter.key or b"", letter.value or b"")
    digest = hashlib.blake2b(msgpack.encode([letter.place, content]), digest_size=16).digest()
    try:
        return bool(seen.execute("INSERT OR IGNORE INTO seen VALUES (?)", [digest]).rowcount)
    except sqlite3.OperationalError as error:
        raise SievestreamError(f"cannot write a temporary file: {error}. Set TMPDIR") from None


# Sending the records in dead letters to a topic, as they were.

_MOST_WAITING, _MOST_WAITING_BYTES = 5000, 8 * 2**20
_OF_ONE_RECORD = (
    KafkaError.MSG_SIZE_TOO_LARGE,
    KafkaError.INVALID_RECORD,
    KafkaError.INVALID_TIMESTAMP,
)


class Replay:
    def __init__(self, clients: Clients, topic: str) -> None:
        owner = topics.summary_of(topic)
        if owner and (owner == clients.name or Catalog(clients).summaries({owner})):
            raise UsageError(f"--replay: {topic} is a summary's own topic. Name a source topic")
        topics.require(clients, topic, "Create it, or check --replay")
        self.topic = topic
        self.sent = self.cut_short = self.refused = 0
        self.first_refusal: str | None = None
        self.redated = 0
        """Sent with the present time, since the topic would not take their own."""
        self.past_retention = 0
        """Sent with a timestamp that is older than the topic's retention."""
        self._rules = TimestampRules.of(metadata.topic_settings(clients.admin, topic))
        self._producer = clients.producer(TO_SOURCES | clients.sizes.batching(topic))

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
                    headers=[*letter.replayed_headers()],
                    timestamp=letter.timestamp if is_own else 0,
                    on_delivery=partial(delivered, letter, is_own),
                )
            except KafkaException as error:
                refused.append((letter, cause(error)))
        while self._producer.flush(0.2):
            pass
        for letter, refusal in refused:
            if refusal.code() not in _OF_ONE_RECORD:
                raise SievestreamError(
                    f"cannot write to {self.topic}, after {self.sent:,} were sent: {refusal.str()}"
                )
            if len(letters) > 1:
                self._send_all([letter])
            else:
                self.refused += 1
                self.first_refusal = self.first_refusal or f"{letter.place}: {refusal.str()}"
