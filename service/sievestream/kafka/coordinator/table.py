"""The coordinator's state in a Faust table on RocksDB, with a changelog topic as the truth.

Faust would write to RocksDB first and queue the changelog record, with nothing to stop a deposed
coordinator. So changes go to the changelog in a transaction, and reach the table only once that is
committed. Each transaction ends with a seal, a digest of the whole table, which exposes a local
copy that is damaged, has missed a deletion or comes from another cluster.
"""

import logging
from collections.abc import Collection, Iterable, Mapping
from hashlib import blake2b
from typing import Any, cast

import faust
from confluent_kafka import OFFSET_BEGINNING
from faust.stores.rocksdb import RocksDBOptions, Store
from faust.types import TP
from faust.types.tuples import Message

from sievestream.coordinator.storage import KINDS, Writes, damaged, open_root, with_stored
from sievestream.kafka.agents import on_disk
from sievestream.kafka.client import scan
from sievestream.kafka.client.clients import Clients
from sievestream.kafka.client.topics import Topics
from sievestream.kafka.coordinator.transactional_writer import Record, TransactionalWriter
from sievestream.model.options import Options

log = logging.getLogger(__name__)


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
        events = [
            faust.Event(
                self._app, key, value, None, Message(topic, 0, offset, 0, 0, None, key, value, None)
            )
            for offset, key, value in records
        ]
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
