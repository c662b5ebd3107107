"""A summary's options, counts and positions, read from its changelog without fencing anyone."""

from collections.abc import Callable
from dataclasses import dataclass, field

from msgspec import MsgspecError, msgpack

from sievestream.coordinator.compatibility import damaged, decode_root
from sievestream.coordinator.state import Counts, Position
from sievestream.kafka.client.clients import Clients
from sievestream.kafka.client.scan import CommittedRecords
from sievestream.kafka.client.topics import Topics
from sievestream.model.options import Options

_SECONDS = 12.0
_POSITION = b"position/"


@dataclass
class StoredView:
    options: Options | None = None
    """None until a coordinator has started the summary."""
    counts: Counts | None = None
    positions: dict[str, int] = field(default_factory=dict)
    """By partition key."""


def read_stored(clients: Clients, wait: Callable[[], object]) -> StoredView:
    """As it is once `wait` returns, though most of it is read before.

    Raises SievestreamError, with the cause, if the state cannot be told.
    """
    changelog = Topics(clients.name).changelog
    records, values = CommittedRecords(clients, changelog, _SECONDS), dict[bytes, bytes | None]()

    def catch_up() -> None:
        for record in records:
            if (key := record.key() or b"") == b"root" or key.startswith(_POSITION):
                values[key] = record.value()

    catch_up()
    wait()
    catch_up()
    if records.damaged_at is not None:
        raise damaged(f"{changelog} has a damaged batch at offset {records.damaged_at}")
    try:
        return _decoded({key: value for key, value in values.items() if value is not None})
    except (MsgspecError, ValueError, RecursionError) as error:
        raise damaged(str(error)[:200]) from None


def _decoded(values: dict[bytes, bytes]) -> StoredView:
    view = StoredView()
    if (data := values.pop(b"root", None)) is not None:
        root, options = decode_root(data)
        if root.options:
            view.options, view.counts = options, root.counts
    for key, value in values.items():
        partition = key.removeprefix(_POSITION).decode()
        _, number, _ = partition.split(":", 2)
        if not number.isdecimal():
            raise ValueError(f"{partition} is no partition")
        view.positions[partition] = msgpack.decode(value, type=Position).offset
    return view
