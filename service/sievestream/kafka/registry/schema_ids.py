"""Which schema a key or a value names: at its own start, or in the record's headers."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Literal, NamedTuple, TypeAlias
from urllib.parse import quote as escape
from uuid import UUID

from sievestream.inputs import jsontext
from sievestream.model.errors import ItemError, quote

Part: TypeAlias = Literal["key", "value"]
MessageType: TypeAlias = bytes | str | None
"""Which of a Protobuf schema's messages: Confluent's indexes, or a name. If None, the indexes
are at the start of the body."""

_APICURIO_IDS = ("globalId", "contentId", "contentHash", "artifactId")
HEADERS = frozenset(
    name
    for part in ("key", "value")
    for name in (f"__{part}_schema_id", *(f"apicurio.{part}.{kind}" for kind in _APICURIO_IDS))
)
"""A record with none of these names no schema in its headers."""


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


def encoded(data: bytes, headers: Mapping[str, bytes], topic: str, part: Part) -> Encoded | None:
    """None if it can be read without a schema. Headers win, as in Confluent's deserialisers."""
    subject = f"{topic}-{part}"
    if headers and not HEADERS.isdisjoint(headers) and not _is_json_object(data):
        name = f"__{part}_schema_id"
        if name in headers:
            return _of_confluent(name, headers[name], data, subject)
        for kind in _APICURIO_IDS:
            if f"apicurio.{part}.{kind}" in headers:
                return _of_apicurio(f"apicurio.{part}.", kind, headers, data)
    number = jsontext.schema_of(data)
    return Encoded(SchemaId("id", str(number), subject), data[5:]) if number else None


def is_json(data: bytes) -> bool:
    with suppress(ItemError):
        jsontext.parse(data)
        return True
    return False


def _is_json_object(data: bytes) -> bool:
    """Or a list. A lone digit may as well be Avro."""
    return data.rstrip().endswith((b"}", b"]")) and is_json(data)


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


def _of_apicurio(
    prefix: str, kind: str, headers: Mapping[str, bytes], data: bytes
) -> Encoded | None:
    def segment(name: str, default: bytes = b"") -> str:
        if not (value := headers.get(prefix + name) or default).strip(b".") or len(value) > 512:
            raise ItemError(f"the header {prefix}{name} is missing, or is no name in a registry.")
        return escape(value, safe="")

    if headers.get(f"{prefix}encoding") != b"BINARY" and is_json(data):
        return None
    if kind == "artifactId":
        group = segment("groupId", b"default")
        path = f"groups/{group}/artifacts/{segment(kind)}/versions/{segment('version')}"
    elif kind == "contentHash":
        path = f"ids/contentHashes/{segment(kind)}"
    elif len(number := headers[prefix + kind]) == 8:
        path = f"ids/{kind}s/{int.from_bytes(number)}"
    else:
        raise ItemError(f"the header {prefix}{kind} is {quote(number)}, not a number of 8 bytes.")
    message_type = headers.get(f"{prefix}msgType", b"").decode(errors="replace")
    return Encoded(SchemaId("apicurio", path), data, message_type, prefix + kind)
