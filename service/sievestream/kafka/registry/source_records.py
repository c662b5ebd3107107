"""The one step from a Kafka message, with its headers, to what the readers of records get.

The result depends on that message and on the registry, and never on other messages.
"""

import gc
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import chain
from operator import itemgetter
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias
from urllib.parse import quote as escape
from uuid import UUID

from confluent_kafka import Message

from sievestream.inputs import binary_events, jsontext
from sievestream.inputs.binary_events import BinaryEvent
from sievestream.model import limits
from sievestream.model.errors import ItemError, quote

MessageType: TypeAlias = bytes | str | None
"""Which of a Protobuf schema's messages: Confluent's indexes, or a name. If None, the indexes
are at the start of the body."""

_APICURIO_IDS = ("globalId", "contentId", "contentHash", "artifactId")
_SCHEMA_HEADERS = {
    part: (f"__{part}_schema_id", *(f"apicurio.{part}.{kind}" for kind in _APICURIO_IDS))
    for part in ("key", "value")
}
_TELLING = {*_SCHEMA_HEADERS["key"], *_SCHEMA_HEADERS["value"], binary_events.MARKER}
"""A message with none of these headers is read as if it had no headers."""


class SchemaId(NamedTuple):
    kind: Literal["id", "guid", "apicurio"]
    name: str
    """For Apicurio, the schema's path in its own API."""
    subject: str = ""
    """An id means one schema only within a context. The registry finds that by the subject."""


class Encoded(NamedTuple):
    schema: SchemaId
    body: bytes
    message_type: MessageType = None
    header: str | None = None
    """The one that names the schema."""


class Registry(Protocol):
    """What is needed here of `SchemaRegistry`, which only the `registry` extra can import."""

    def to_json(self, record: Encoded) -> bytes: ...


def value_of(message: Message, registry: Registry | None) -> bytes | BinaryEvent | None:
    """The record, in JSON if it named a schema. None for a tombstone. Raises ItemError."""
    value = message.value()
    if value is None:
        return None
    headers = _headers(message)
    converted = _to_json(_encoded(message, headers), registry)
    plain = converted or value
    return binary_events.of(plain, headers, is_json=bool(converted)) or plain


def key_of(tombstone: Message, registry: Registry | None) -> bytes | None:
    """As a plain key would be written: an id, or a JSON object that holds one."""
    key = tombstone.key()
    if not key:
        return key
    converted = _to_json(_encoded(tombstone, _headers(tombstone)), registry)
    if not converted:
        return key[5:] if registry and jsontext.is_framed_json(key) else key
    value = jsontext.parse(converted)
    if isinstance(value, str):
        return value.encode()
    return b"" if value is None else converted


def rows_to_open(messages: Sequence[Message], values: Sequence[bytes | None]) -> list[int]:
    """The messages for which `value_of` may give more than their value. It is quick if none does.

    Without a registry, pass no `values`: the readers tell of an id at a value's start themselves.
    """
    rows = {row for row, value in enumerate(values) if value and not value[0]}
    lists = _header_lists(messages)
    if not _TELLING.isdisjoint(map(itemgetter(0), chain.from_iterable(filter(None, lists)))):
        rows.update(
            row for row, one in enumerate(lists) if not _TELLING.isdisjoint(dict(one or ()))
        )
    return sorted(rows)


def schemas_of(messages: Sequence[Message]) -> set[SchemaId]:
    """Those that values and tombstones' keys name."""
    found = set()
    for row in rows_to_open(messages, [m.value() or m.key() for m in messages]):
        message = messages[row]
        with suppress(ItemError):
            if not message.error() and (record := _encoded(message, _headers(message))):
                found.add(record.schema)
    return found


def _to_json(record: Encoded | None, registry: Registry | None) -> bytes | None:
    """None if it needs no schema, or if the readers will say what is wrong with it."""
    if record and registry:
        return registry.to_json(record)
    if record and record.header and not _is_json(record.body):
        raise ItemError(
            f"the record looks like Avro or Protobuf: its header {record.header} names schema "
            f"{record.schema.name} of a Schema Registry. "
            "To read such records from a topic, give the workers --schema-registry URL."
        )
    return None


# Which schema a value or a tombstone's key names: at its own start, or in the record's headers.


def _encoded(message: Message, headers: Mapping[str, bytes]) -> Encoded | None:
    """None if it can be read without a schema. Headers win, as in Confluent's deserialisers."""
    part, data = "value", message.value()
    if data is None:
        part, data = "key", message.key() or b""
    if len(data) > limits.RECORD_BYTES:
        return None
    subject = f"{message.topic()}-{part}"
    name = next(filter(headers.__contains__, _SCHEMA_HEADERS[part]), None)
    # Of JSON, only an object or a list is told by its looks: a lone digit may as well be Avro.
    if name and not (data.rstrip().endswith((b"}", b"]")) and _is_json(data)):
        if name.startswith("apicurio."):
            return _of_apicurio(name, headers, data)
        return _of_confluent(name, headers[name], data, subject)
    number = jsontext.schema_of(data)
    return Encoded(SchemaId("id", str(number), subject), data[5:]) if number else None


def _is_json(data: bytes) -> bool:
    with suppress(ItemError):
        jsontext.parse(data)
        return True
    return False


def _of_confluent(name: str, header: bytes, data: bytes, subject: str) -> Encoded:
    """A version byte, an id or a GUID, and for Protobuf the message's indexes."""
    if header.startswith(b"\0") and len(header) >= 5 and header[1] < 128:
        number = int.from_bytes(header[1:5])
        return Encoded(SchemaId("id", str(number), subject), data, header[5:], name)
    if header.startswith(b"\1") and len(header) >= 17:
        return Encoded(SchemaId("guid", str(UUID(bytes=header[1:17]))), data, header[17:], name)
    raise ItemError(
        f"the header {name} is {quote(header)}: "
        "not the byte 0 and a schema's id of 4 bytes, nor the byte 1 and a GUID of 16."
    )


def _of_apicurio(name: str, headers: Mapping[str, bytes], data: bytes) -> Encoded | None:
    """`name` is a header such as `apicurio.value.globalId`."""
    prefix, _, kind = name.rpartition(".")

    def segment(field: str, default: bytes = b"") -> str:
        value = headers.get(f"{prefix}.{field}") or default
        if not value.strip(b".") or len(value) > 512:
            raise ItemError(f"the header {prefix}.{field} is missing, or is no name in a registry.")
        return escape(value, safe="")

    if headers.get(f"{prefix}.encoding") != b"BINARY" and _is_json(data):
        return None
    if kind == "artifactId":
        group = segment("groupId", b"default")
        path = f"groups/{group}/artifacts/{segment(kind)}/versions/{segment('version')}"
    elif kind == "contentHash":
        path = f"ids/contentHashes/{segment(kind)}"
    elif len(headers[name]) == 8:
        path = f"ids/{kind}s/{int.from_bytes(headers[name])}"
    else:
        raise ItemError(f"the header {name} is {quote(headers[name])}, not a number of 8 bytes.")
    message_type = headers.get(f"{prefix}.msgType", b"").decode(errors="replace")
    return Encoded(SchemaId("apicurio", path), data, message_type, name)


# Headers, which confluent-kafka cannot always give.


def _header_lists(messages: Sequence[Message]) -> list[Any]:
    try:
        return list(map(Message.headers, messages))
    except (SystemError, UnicodeDecodeError):
        return list(map(_without_unreadable_names, messages))


def _without_unreadable_names(message: Message) -> list[Any]:
    """Takes the headers whose names are not UTF-8 out of the message, for all who read it later.

    confluent-kafka fails at the first look at such headers. After that it gives each as a tuple
    with a null pointer for its name, and to touch that ends the process. `get_referents` does not.
    """
    pairs: Any = None
    for _ in range(2):
        with suppress(SystemError, UnicodeDecodeError):
            pairs = message.headers()
    readable = [pair for pair in pairs or () if len(gc.get_referents(pair)) == 2]
    message.set_headers(readable)
    return readable


def _headers(message: Message) -> dict[str, bytes]:
    """Of several with one name the last counts, as in Kafka's Java client. A null one is absent."""
    [pairs] = _header_lists([message])
    return {name: value for name, value in pairs if value is not None} if pairs else {}
