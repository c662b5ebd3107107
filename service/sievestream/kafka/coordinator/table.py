"""The coordinator's state in a Faust table on RocksDB, with a changelog topic as the truth.

Faust would write to RocksDB first and queue the changelog record, with nothing to stop a deposed
coordinator. So changes go to the changelog in a transaction, and reach the table only once that is
committed. Each transaction ends with a seal, a digest of the whole table, which exposes a local
copy that is damaged, has missed a deletion or comes from another cluster.
"""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import reduce
from hashlib import blake2b
from itertools import starmap
from operator import xor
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
from sievestream.model.options import Options

log = logging.getLogger(__name__)


_MIB = 2**20
_SEAL = "seal"
_UNREADABLE = "the local copy of the state cannot be read: %s"


def _ours(key: bytes | None) -> bool:
    """Junk under any other key is passed over."""
    return (key or b"").partition(b"/")[0].decode(errors="replace") in (*KINDS, _SEAL)


def stored_root(clients: Clients, changelog: str) -> bytes | None:
    """A look at the changelog that fences nobody."""
    root = None
    for records in scan.to_end(clients, changelog, OFFSET_BEGINNING):
        root = next((r.value() for r in reversed(records) if r.key() == b"root"), root)
    return root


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
        self.offset = -1
        """Of the last seal that was committed since."""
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

    def recover(self, topic_id: str | None, write: Callable[[Writes], int]) -> dict[str, bytes]:
        """Catch up with the changelog. Call it only after fencing the last writer.

        If the changelog has been deleted since this process last held the state, all of that is
        written to the new one. `write` commits, and returns the last record's offset.
        """
        is_replaced = self.topic_id not in (None, topic_id)
        if self.topic_id and not self._held:
            self._held = self._sound_copy()
        stored = (None if is_replaced else self._replay_the_rest()) or self._replay_all()
        if self._held and (stored == {} or (stored is None and is_replaced)):
            # A batch may have gone to the new topic before anyone noticed.
            writes = self.sealed(dict.fromkeys(self._entries) | self._held)
            self.committed(writes, write(writes))
            stored = self._held
            log.warning("the whole state has been written to %s again", self._partition.topic)
        if stored is None:
            raise damaged(f"{self._partition.topic} has lost records, or holds altered ones")
        self.topic_id, self.offset, self._held = topic_id, -1, {}
        return stored

    def _sound_copy(self) -> dict[str, bytes]:
        """The state as it was last committed here. Empty if the local copy is damaged."""
        try:
            copy = dict(self._items())
        except Exception as error:
            log.warning(_UNREADABLE, error)
            return {}
        seal = copy.pop(_SEAL, None)
        return copy if seal == reduce(xor, starmap(digest_of, copy.items()), 0).to_bytes(16) else {}

    def _replay_the_rest(self) -> dict[str, bytes] | None:
        try:
            offset = self._store.persisted_offset(self._partition)
            return None if offset is None else self._replay(offset)
        except Exception as error:
            log.warning(_UNREADABLE, error)
            return None

    def _replay_all(self) -> dict[str, bytes] | None:
        with on_disk(self._store.path):
            self._store.reset_state()
            self._store.path.mkdir(parents=True, exist_ok=True)
        return self._replay(OFFSET_BEGINNING)

    def _replay(self, offset: int) -> dict[str, bytes] | None:
        """From the last seal on, so that at least one seal comes from the changelog itself."""
        seal = None
        with on_disk(self._store.path):
            self._store.persisted_offset(self._partition)  # Opens the database.
        for records in scan.to_end(self._clients, self._partition.topic, offset):
            self._apply(
                (r.offset() or 0, r.key() or b"", r.value()) for r in records if _ours(r.key())
            )
            seal = next((r.value() for r in reversed(records) if r.key() == _SEAL.encode()), seal)
        stored = {key: value for key, value in self._items() if key != _SEAL}
        self._seal, self.size, self._entries = 0, 0, {}
        expected = self.sealed(stored)[_SEAL]
        return stored if seal == expected or (seal is None and not stored) else None

    def _items(self) -> Iterator[tuple[str, bytes]]:
        for key, value in self._store.items():
            yield bytes(key).decode(errors="replace"), bytes(value)

    def sealed(self, writes: Mapping[str, bytes | None]) -> dict[str, bytes | None]:
        """`writes` and the new seal, for one transaction. If that fails, recover again."""
        for key, value in writes.items():
            digest, size = self._entries.pop(key, (0, 0))
            self._seal ^= digest
            self.size -= size
            if value is not None:
                digest, size = self._entries[key] = digest_of(key, value), len(key) + len(value)
                self._seal ^= digest
                self.size += size
        return {**writes, _SEAL: self._seal.to_bytes(16)}

    def committed(self, writes: Mapping[str, bytes | None], offset: int) -> None:
        """`offset` is where the seal went."""
        self.offset = offset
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


# Whether a coordinator's options fit the state that is stored in Kafka.


def check_stored_settings(clients: Clients, options: Options) -> None:
    """Raises StateError if they do not. It changes nothing, and disturbs no running coordinator."""
    root = stored_root(clients, Topics(clients.name).changelog)
    if root:
        open_root(root, options)


def keeping_stored(clients: Clients, options: Options, names: Iterable[str]) -> Options:
    """`names` are the options from --if-new. A stored summary keeps its own values of them."""
    root = stored_root(clients, Topics(clients.name).changelog)
    return with_stored(root, options, names) if root else options


def dry_run(clients: Clients, options: Options, if_new: Iterable[str]) -> None:
    """The same check, on a cluster where the service may never have run."""
    clients.connect()
    if Topics(clients.name).changelog in clients.admin.list_topics(timeout=30).topics:
        check_stored_settings(clients, keeping_stored(clients, options, if_new))
