"""Reading back a summary's dead letters."""

import hashlib
import sqlite3
from collections.abc import Iterator
from contextlib import closing

from confluent_kafka import OFFSET_BEGINNING, Message

from sievestream.kafka.client import scan
from sievestream.kafka.client.clients import Clients
from sievestream.kafka.client.letters import Letter
from sievestream.kafka.client.topics import Topics
from sievestream.model.errors import SievestreamError

# Polls in a row that bring nothing, each of 0.2 s.
_PATIENCE = 150


class StoredLetters:
    """Those that are on the topic when this is made, each once: a worker may write one twice."""

    def __init__(self, clients: Clients) -> None:
        self.topic = Topics(clients.name).dead_letters
        self.others = 0
        """How many of the records read so far were not letters."""
        self._clients = clients
        if self.topic not in clients.admin.list_topics(timeout=30).topics:
            raise SievestreamError(
                f"there is no summary named {clients.name}: it has no topic {self.topic}. "
                "Check --name and --broker"
            )
        self._end = scan.end_of(clients, self.topic)

    def __iter__(self) -> Iterator[Letter]:
        # With no name, SQLite keeps a small cache in memory and the rest in a temporary file.
        with closing(sqlite3.connect("")) as seen:
            seen.execute("CREATE TABLE seen (digest BLOB PRIMARY KEY) WITHOUT ROWID")
            for record in self._records():
                if (letter := Letter.read(record)) is None:
                    self.others += 1
                elif _is_new(letter, seen):
                    yield letter

    def _records(self) -> Iterator[Message]:
        idle = 0
        with closing(scan.tail(self._clients, self.topic, OFFSET_BEGINNING)) as tail:
            for records, reached in tail:
                yield from (record for record in records if (record.offset() or 0) < self._end)
                if reached or (records and (records[-1].offset() or 0) + 1 >= self._end):
                    return
                idle = 0 if records else idle + 1
                if idle > _PATIENCE:
                    raise SievestreamError(f"Kafka stopped answering while {self.topic} was read")


def _is_new(letter: Letter, seen: sqlite3.Connection) -> bool:
    """A place alone does not name a record: a topic that is created again uses it again."""
    digest = hashlib.blake2b(letter.place.encode(), digest_size=16)
    for part in () if letter.cut_short else (letter.key or b"", letter.value or b""):
        digest.update(b":%d:%b" % (len(part), part))
    try:
        return bool(
            seen.execute("INSERT OR IGNORE INTO seen VALUES (?)", [digest.digest()]).rowcount
        )
    except sqlite3.OperationalError as error:
        raise SievestreamError(f"cannot write a temporary file: {error}. Set TMPDIR") from None
