"""The coordinator's state in a Faust table on RocksDB, with a changelog topic as the truth.

Faust would write to RocksDB first and queue the changelog record, with nothing to stop a deposed
coordinator. So changes go to the changelog in a transaction, and reach the table only once that is
committed. Each transaction ends with a seal, a digest of the whole table, which exposes a local
copy that is damaged, has missed a deletion or comes from another cluster.
"""

import logging
import time
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from hashlib import blake2b
from typing import Any, cast

import faust
from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException, Message
from faust.stores.rocksdb import RocksDBOptions, Store
from faust.types import TP, tuples

from sievestream.coordinator.storage import KINDS, Writes, damaged, open_root, with_stored
from sievestream.kafka.agents import on_disk
from sievestream.kafka.client import health, scan
from sievestream.kafka.client.clients import Clients, cause
from sievestream.kafka.client.topics import Topics
from sievestream.model.errors import SievestreamError
from sievestream.model.options import Options

log = logging.getLogger(__name__)

Record = tuple[str, str, bytes | None]
"""A topic, a key and a value."""

# librdkafka's default, and its least.
_TIMEOUT_MS, _SHORT_TIMEOUT_MS, _LEAST_TIMEOUT_MS = 60_000, 5000, 1000
_PATIENCE = 9.0
_CANNOT_OPEN = (
    "Kafka does not start transactions. If all brokers are up, see that their "
    "transaction.state.log.replication.factor and transaction.state.log.min.isr are "
    "no more than their number"
)
_CANNOT_COMMIT = (
    "Kafka does not commit the state. Brokers may be down, too few for min.insync.replicas, or "
    "have transactions turned off. `sievestream check` says more"
)
_WILL_NOT_PASS = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.MSG_SIZE_TOO_LARGE,
)


class StateLostError(Exception):
    """The state in memory can no longer be trusted, and must be read from the changelog again."""


class TransactionalWriter:
    """The only way to write state and summaries. Every method blocks while the broker is away.

    Its `transactional.id` is fixed, so opening a writer shuts out every earlier one, even that of a
    coordinator that was paused and does not know yet.
    """

    def __init__(self, clients: Clients) -> None:
        self._topics, self._sizes = Topics(clients.name), clients.sizes
        self._offsets: dict[str, int] = {}
        self._refused: list[tuple[KafkaError, Message]] = []
        fixed = {
            "transactional.id": f"{clients.name}.coordinator",
            "queue.buffering.max.messages": 0,
            "allow.auto.create.topics": False,
            **self._sizes.batching(self._topics.changelog, self._topics.summaries),
        }
        own = clients.own("transaction.timeout.ms") or ""
        timeout = int(own) if own.isdecimal() else _TIMEOUT_MS
        # Halving the timeout until Kafka takes it needs no right to read the brokers' settings.
        while True:
            timeouts = {"transaction.timeout.ms": timeout}
            if timeout < _SHORT_TIMEOUT_MS:
                # librdkafka refuses a request that may outlast its transaction.
                timeouts["socket.timeout.ms"] = timeout
            self._producer = clients.producer(fixed | timeouts)
            try:
                self._insist(self._producer.init_transactions, _CANNOT_OPEN)
                return
            except KafkaException as error:
                if cause(error).code() != KafkaError.INVALID_TRANSACTION_TIMEOUT:
                    raise self._failure(cause(error)) from None
            if timeout <= _LEAST_TIMEOUT_MS:
                raise SievestreamError("raise the brokers' transaction.max.timeout.ms to 60000")
            log.info("the brokers' transaction.max.timeout.ms is under %s. Trying half", timeout)
            timeout = max(timeout // 2, _LEAST_TIMEOUT_MS)

    def write(self, records: Iterable[Record]) -> dict[str, int]:
        """All or none. Returns the last offset written in each topic."""
        try:
            self._producer.begin_transaction()
            for topic, key, value in records:
                self._producer.produce(topic, value, key, partition=0, on_delivery=self._delivered)
            self._insist(self._producer.commit_transaction, _CANNOT_COMMIT)
        except KafkaException as error:
            raise self._failure(cause(error)) from None
        return self._offsets

    def _delivered(self, error: KafkaError | None, message: Message) -> None:
        if error is None:
            self._offsets[message.topic() or ""] = message.offset() or 0
        elif error.code() in _WILL_NOT_PASS:
            self._refused.append((error, message))

    def _insist(self, call: Callable[[float], None], obstacle: str) -> None:
        started = time.monotonic()
        while True:
            try:
                return call(5)
            except KafkaException as error:
                if not cause(error).retriable():
                    raise
                if time.monotonic() - started > _PATIENCE:
                    health.report(f"{obstacle} ({cause(error).name()})")

    def _failure(self, error: KafkaError) -> Exception:
        # Delivery reports say which topic refused, and may not have been served yet.
        with suppress(KafkaException):
            self._producer.poll(0)
        if self._refused:
            error, message = max(self._refused, key=lambda refusal: len(refusal[1]))
            topic, size = message.topic() or "", len(message)
            if error.code() != KafkaError.MSG_SIZE_TOO_LARGE:
                return SievestreamError(f"Kafka refuses the write: {topic}: {error.str()}")
            problem = f"{topic} refuses a record of {size} bytes"
            if topic != self._topics.summaries or not self._sizes.refused(topic, size):
                return SievestreamError(f"{problem}. Raise its max.message.bytes")
            room = self._sizes.worth_trying(topic)
            return StateLostError(f"{problem}. From now on summaries are cut to {room} bytes")
        if error.code() in _WILL_NOT_PASS:
            return SievestreamError(f"Kafka refuses the write: {error.str()}")
        log.warning("a transaction failed: %s", error.str())
        return StateLostError(error.str())


_MIB = 2**20
_SEAL = "seal"


def _ours(key: bytes | None) -> bool:
    """Junk under any other key is passed over."""
    return (key or b"").partition(b"/")[0].decode(errors="replace") in (*KINDS, _SEAL)


def digest_of(key: str, value: bytes) -> int:
    return int.from_bytes(blake2b(key.encode() + b"\0" + value, digest_size=16).digest())


class _BoundedOptions(RocksDBOptions):
    """Left to itself, RocksDB never cuts its own log, and keeps those of a thousand starts."""

    def as_options(self) -> Any:
        options = super().as_options()
        options.set_max_log_file_size(_MIB // 4)
        options.set_keep_log_file_num(3)
        options.set_max_manifest_file_size(_MIB)
        return options


class StateTable:
    def __init__(self, app: faust.App, clients: Clients, changelog: str) -> None:
        self.size = 0
        """Bytes in all keys and values."""
        self.topic_id: str | None = None
        """Kafka's id of the changelog, when this process last recovered from it."""
        self._held: dict[str, bytes] = {}
        """The state that this process last held, until a recovery has succeeded."""
        self._app = app
        self._clients = clients
        self._partition = TP(changelog, 0)
        self._table = app.GlobalTable(
            "state",
            partitions=1,
            recovery_buffer_size=1,
            schema=faust.Schema(key_serializer="raw", value_serializer="raw"),
            key_type=bytes,
            value_type=bytes,
            changelog_topic=app.topic(changelog),
            options={"driver": "rocksdict"},
        )
        self._store = cast("Store", self._table.data)
        self._store.rocksdb_options = _BoundedOptions(
            write_buffer_size=4 * _MIB, block_cache_size=8 * _MIB, use_rocksdict=True
        )
        self._seal = 0
        self._entries: dict[str, tuple[int, int]] = {}

    def recover(self, topic_id: str | None, writer: TransactionalWriter) -> dict[str, bytes]:
        """Catch up with the changelog. Call it only after fencing the last writer.

        If the changelog has been deleted since this process last held the state, all of that is
        written to the new one.
        """
        is_replaced = self.topic_id not in (None, topic_id)
        stored = self._resume(is_replaced) or self._rebuild()
        if self._held and (stored == {} or (stored is None and is_replaced)):
            # A batch may have gone to the new topic before anyone noticed.
            self.commit(writer, dict.fromkeys(self._entries) | self._held)
            stored = self._held
            log.warning("the whole state has been written to %s again", self._partition.topic)
        if stored is None:
            raise damaged(f"{self._partition.topic} has lost records, or holds altered ones")
        self.topic_id, self._held = topic_id, {}
        return stored

    def _resume(self, is_replaced: bool) -> dict[str, bytes] | None:
        """Goes on from the local copy, if that is of this changelog and can be read."""
        try:
            offset = self._store.persisted_offset(self._partition)
            if self.topic_id and not self._held:
                self._held = self._sound_copy() or {}
            if offset is None or is_replaced:
                return None
            # The copy must match a seal that comes from the changelog itself.
            self._apply([(offset, _SEAL.encode(), None)])
            return self._replay(offset)
        except Exception as error:
            log.warning("the local copy of the state cannot be read: %s", error)
            return None

    def _rebuild(self) -> dict[str, bytes] | None:
        with on_disk(self._store.path):
            self._store.reset_state()
            self._store.path.mkdir(parents=True, exist_ok=True)
            self._store.persisted_offset(self._partition)  # Opens the database.
        return self._replay(OFFSET_BEGINNING)

    def _replay(self, offset: int) -> dict[str, bytes] | None:
        for records in scan.to_end(self._clients, self._partition.topic, offset):
            self._apply(
                (r.offset() or 0, r.key() or b"", r.value()) for r in records if _ours(r.key())
            )
        return self._sound_copy()

    def _sound_copy(self) -> dict[str, bytes] | None:
        """All that the table holds, or None if that does not match its seal."""
        copy = {bytes(k).decode(errors="replace"): bytes(v) for k, v in self._store.items()}
        seal = copy.pop(_SEAL, bytes(16))
        self._seal, self.size, self._entries = 0, 0, {}
        return copy if seal == self._seal_after(copy) else None

    def commit(
        self, writer: TransactionalWriter, changes: Writes, others: Iterable[Record] = ()
    ) -> None:
        """In one transaction with the `others`. It blocks. If it fails, recover again."""
        topic = self._partition.topic
        writes = {**changes, _SEAL: self._seal_after(changes)} if changes else {}
        offsets = writer.write([*others, *((topic, key, value) for key, value in writes.items())])
        if writes:
            self.committed(writes, offsets[topic])

    def _seal_after(self, writes: Mapping[str, bytes | None]) -> bytes:
        for key, value in writes.items():
            digest, size = self._entries.pop(key, (0, 0))
            self._seal ^= digest
            self.size -= size
            if value is not None:
                digest, size = self._entries[key] = digest_of(key, value), len(key) + len(value)
                self._seal ^= digest
                self.size += size
        return self._seal.to_bytes(16)

    def committed(self, writes: Mapping[str, bytes | None], offset: int) -> None:
        """`offset` is where the seal went."""
        self._apply((offset, key.encode(), value) for key, value in writes.items())

    def _apply(self, records: Iterable[tuple[int, bytes, bytes | None]]) -> None:
        topic = self._partition.topic
        events = []
        for offset, key, value in records:
            message = tuples.Message(topic, 0, offset, 0, 0, None, key, value, None)
            events.append(faust.Event(self._app, key, value, None, message))
        with on_disk(self._store.path):
            self._table.apply_changelog_batch(events)


def check_stored_settings(
    clients: Clients, options: Options, if_new: Collection[str] = ()
) -> Options:
    """The options to run with: a stored summary keeps its own values of those named in `if_new`.

    Raises StateError if they do not fit the stored state. It disturbs no running coordinator.
    """
    root = None
    for records in scan.to_end(clients, Topics(clients.name).changelog, OFFSET_BEGINNING):
        root = next((r.value() for r in reversed(records) if r.key() == b"root"), root)
    if root:
        options = with_stored(root, options, if_new) if if_new else options
        open_root(root, options)
    return options
