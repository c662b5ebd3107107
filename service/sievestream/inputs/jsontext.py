"""JSON from bytes, within the limits on size and nesting."""

import codecs
import json
from contextlib import suppress

import msgspec

from sievestream.model import limits
from sievestream.model.errors import ItemError

_DECODER = msgspec.json.Decoder()


def parse(data: bytes) -> object:
    if len(data) > limits.RECORD_BYTES:
        raise ItemError(f"the record is larger than the limit of {limits.RECORD_BYTES:,} bytes.")
    if data.startswith((b"\0", b"Obj\x01")):
        data = _unframed(data)
    try:
        value = _DECODER.decode(data.removeprefix(codecs.BOM_UTF8))
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        value = _with_nan(data, error)
    except RecursionError:
        raise _too_deep() from None
    if data.count(b"{") + data.count(b"[") > limits.NESTING:
        _check_depth(value)
    return value


def _with_nan(data: bytes, error: Exception) -> object:
    """Python writes NaN and Infinity, which JSON lacks. Only a field that is read minds."""
    if b"NaN" in data or b"Infinity" in data:
        with suppress(ValueError, RecursionError):
            return json.loads(data.decode("utf-8-sig"))
    raise ItemError(_cause(data, error)) from None


def _unframed(data: bytes) -> bytes:
    """Confluent's serialisers write a zero byte and a schema's number before the value."""
    body = data[5:].strip()
    if data[0] == 0 and body[:1] + body[-1:] in (b"{}", b"[]"):
        return body
    if data[0]:
        raise ItemError("the record is Avro, and only JSON can be read.")
    raise ItemError(
        f"the record looks like Avro or Protobuf with schema {int.from_bytes(data[1:5])} of a "
        "Schema Registry, and only JSON can be read."
    )


def _cause(data: bytes, error: Exception) -> str:
    try:
        data.decode()
    except UnicodeDecodeError as bad:
        return f"the record is not UTF-8: byte {bad.start} is 0x{data[bad.start]:02x}."
    if not data.strip():
        return "the record is empty."
    return f"the record is not JSON: {str(error).removeprefix('JSON is malformed: ')}."


def _too_deep() -> ItemError:
    return ItemError(f"the record is nested deeper than the limit of {limits.NESTING} levels.")


def _check_depth(value: object) -> None:
    level = [value]
    for _ in range(limits.NESTING + 1):
        nests = [
            n.values() if isinstance(n, dict) else n for n in level if isinstance(n, dict | list)
        ]
        if not nests:
            return
        level = [child for nest in nests for child in nest]
    raise _too_deep()
