"""The one step from a Kafka message, with its headers, to what the readers of records get.

The result depends on that message and on the registry, and never on other messages.
"""

import gc
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from operator import itemgetter
from typing import TYPE_CHECKING, Any

from confluent_kafka import Message

from sievestream.inputs import binary_events, jsontext
from sievestream.inputs.binary_events import BinaryEvent
from sievestream.kafka.registry import schema_ids
from sievestream.kafka.registry.schema_ids import Part, SchemaId
from sievestream.model import limits
from sievestream.model.errors import ItemError

if TYPE_CHECKING:
    from sievestream.kafka.registry.schema_registry import SchemaRegistry

_TELLING = schema_ids.HEADERS | {binary_events.MARKER}
"""A message with none of these headers is read as if it had no headers."""


def value_of(message: Message, registry: "SchemaRegistry | None") -> bytes | BinaryEvent | None:
    """The record, in JSON if it named a schema. None for a tombstone. Raises ItemError."""
    value = message.value()
    if value is None:
        return None
    headers = _headers(message)
    plain = _to_json(message, "value", value, headers, registry)
    return binary_events.of(plain, headers, is_json=plain is not value) or plain


def key_of(message: Message, registry: "SchemaRegistry | None") -> bytes | None:
    """As a plain key would be written: an id, or a JSON object that holds one."""
    key = message.key()
    if not key:
        return key
    plain = _to_json(message, "key", key, _headers(message), registry)
    if plain is key:
        return key[5:] if registry and jsontext.is_framed_json(key) else key
    value = jsontext.parse(plain)
    if isinstance(value, str):
        return value.encode()
    return b"" if value is None else plain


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
    parts = [m.key() if (value := m.value()) is None else value for m in messages]
    found = set()
    for row in rows_to_open(messages, parts):
        if (message := messages[row]).error() or (data := parts[row]) is None:
            continue
        part: Part = "key" if message.value() is None else "value"
        try:
            record = schema_ids.encoded(data, _headers(message), message.topic() or "", part)
        except ItemError:
            continue
        if record:
            found.add(record.schema)
    return found


def _to_json(
    message: Message,
    part: Part,
    data: bytes,
    headers: dict[str, bytes],
    registry: "SchemaRegistry | None",
) -> bytes:
    """`data` itself if it needs no schema, or if the readers will say what is wrong with it."""
    if len(data) > limits.RECORD_BYTES:
        return data
    record = schema_ids.encoded(data, headers, message.topic() or "", part)
    if not record:
        return data
    if registry:
        return registry.to_json(record)
    if not record.header or schema_ids.is_json(data):
        return data
    raise ItemError(
        f"the record's {part} looks like Avro or Protobuf: its header {record.header} names schema "
        f"{record.schema.name} of a Schema Registry. "
        "To read such records from a topic, give the workers --schema-registry URL."
    )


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
