"""A summarizer as bytes: the service's stored state, and what has not reached that state yet.

    "sievestream", a line break, the CRC-32 of the rest in four bytes, and `Saved` in MessagePack

Nothing is flushed for it, so saving changes no batch. It holds no code.
"""

import os
from pathlib import Path
from secrets import token_hex
from typing import Any, TypeAlias
from zlib import crc32

from msgspec import MsgspecError, Struct, field, msgpack

from sievestream.coordinator.state import FORMAT
from sievestream.library.places import Places
from sievestream.model.chunk import Tally
from sievestream.model.errors import StateError
from sievestream.model.item import Item
from sievestream.protocol.messages import Answer

_MAGIC = b"sievestream\n"
RandomState: TypeAlias = tuple[int, tuple[int, ...], float | None]


class Pending(Struct):
    """Records that wait to make a chunk."""

    items: list[Item] = []
    offsets: list[int] = []
    deleted: list[str] = []
    tally: Tally = field(default_factory=Tally)


class Buffered(Struct):
    """What the worker has filtered since the last batch."""

    items: list[Item]
    deleted: list[str]
    answers: list[Answer]
    sizes: dict[str, int]
    queries: int
    stride: int
    tally: Tally


class Machines(Struct):
    stored: dict[str, bytes]
    buffered: Buffered
    randoms: tuple[RandomState, RandomState]


class Saved(Struct):
    format: int
    options: dict[str, Any]
    """Only those that were given."""
    seen: int
    dimensions: int | None
    pending: Pending
    machines: Machines
    places: Places | None = None
    numbered: bool = False
    """Format 2 had only this for `places`: whether there were any."""


class _Stamp(Struct):
    format: int


def encode(saved: Saved) -> bytes:
    body = msgpack.encode(saved)
    return _MAGIC + crc32(body).to_bytes(4) + body


def decode(data: bytes) -> Saved:
    if not data.startswith(_MAGIC):
        raise StateError("it is not a file that Summarizer.save wrote")
    check, body = data[len(_MAGIC) :][:4], data[len(_MAGIC) + 4 :]
    if crc32(body).to_bytes(4) != check:
        raise StateError("it is damaged or cut short: its checksum does not match")
    try:
        if (found := msgpack.decode(body, type=_Stamp).format) > FORMAT:
            raise StateError(
                f"it has format {found}, and this release reads up to {FORMAT}. "
                "Use the newer release that wrote it"
            )
        return msgpack.decode(body, type=Saved)
    except MsgspecError as error:
        raise StateError(f"it is damaged: {error}") from None


def write(path: Path, data: bytes) -> None:
    """A crash leaves the old file or the new one."""
    target = path.resolve()
    draft = target.with_name(f"{target.name}.{token_hex(4)}")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise type(error)(error.errno, error.strerror, str(path)) from None
