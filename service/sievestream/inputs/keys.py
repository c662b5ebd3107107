"""The id that a tombstone's key names, as producers and Kafka Connect's converters write keys."""

import re
from collections.abc import Sequence
from contextlib import suppress

from sievestream.inputs import jsontext
from sievestream.inputs.formats import envelopes
from sievestream.inputs.reader import Reader
from sievestream.inputs.records import SILENT, Record
from sievestream.inputs.values import fields
from sievestream.model.errors import ItemError
from sievestream.model.item import Deletion
from sievestream.model.options import Reading

_STRUCT = re.compile(r"Struct\{(.*)\}", re.DOTALL)
"""What Connect's StringConverter makes of a row's key: `Struct{shop=a,id=7}`. Nothing is quoted."""
_STRUCT_NAME = re.compile(r"(?:^|,)([^,=]+)=")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")


def deletions(key: bytes | None, reading: Reading) -> tuple[list[Deletion], str | None]:
    """What a tombstone deletes, and why its key cannot be read, if it cannot.

    The key `"6"` is 6 in JSON, but an id may also have those quotes in it. So the key's very text
    is deleted too, as an implied deletion.
    """
    if not key:
        return [], "this tombstone has no key to name the item that it deletes."
    as_text = []
    with suppress(UnicodeDecodeError, ItemError):
        as_text = [Deletion(fields.label("id", key.decode()), implied=True)]
    try:
        found = fields.label("the tombstone's key", _id_of(key, reading))
    except ItemError as error:
        return as_text, str(error)
    # The usual keys of connectors take no second place among the remembered deletions.
    if key.startswith((b'{"id":', b'{"schema":', b"\0")):
        return [Deletion(found)], None
    return [Deletion(found), *(one for one in as_text if one.id != found)], None


def _id_of(key: bytes, reading: Reading) -> object:
    # Java writes an int or a long with its highest byte first. No text starts with such a byte.
    if len(key) in (4, 8) and (key[0] < 0x20 or key[0] == 0xFF):
        return int.from_bytes(key, signed=True)
    try:
        text = key.decode()
    except UnicodeDecodeError:
        raise _binary(key) from None
    if _CONTROL.search(text):
        raise _binary(key)
    if struct := _STRUCT.fullmatch(text):
        _, *parts = _STRUCT_NAME.split(struct[1])
        return _id_among(dict(zip(parts[::2], parts[1::2], strict=True)), reading)
    value: object = text
    if text.lstrip().startswith(('"', "{")):
        with suppress(ItemError):
            value = jsontext.parse(key)
    if isinstance(value, dict) and (envelope := envelopes.opened(value)):
        value = envelope.inner
    return _id_among(value, reading) if isinstance(value, dict) else value


def _id_among(key: Record, reading: Reading) -> object:
    """The field that --field names as the id, or one with a usual name, or the only one."""
    key = envelopes.unextended(key)
    for path in reading.alternatives.get("id", ()):
        if (found := key.get(path.rpartition(".")[2])) is not None:
            return found
    with suppress(ItemError):
        for post in Reader(Reading(), SILENT).read(key):
            if post.get("id") is not None:
                return post["id"]
    if len(key) == 1:
        return next(iter(key.values()))
    raise _no_id(list(key))


def _no_id(names: Sequence[str]) -> ItemError:
    return ItemError(
        f"this tombstone's key has {len(names)} fields, and none is an id: {str(names)[:200]}. "
        "Name the one that is with --field id=NAME."
    )


def _binary(key: bytes) -> ItemError:
    return ItemError(
        f"this tombstone's key, of {len(key):,} bytes, is not UTF-8 text, nor a Java int or long. "
        "If it is Avro or Protobuf, give the workers --schema-registry URL."
    )
