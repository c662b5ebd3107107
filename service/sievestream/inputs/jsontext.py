"""JSON from bytes, within the limits on size and nesting."""

import codecs
import json
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from sievestream.model import limits
from sievestream.model.errors import ItemError

_DECODER = msgspec.json.Decoder()
_TOO_DEEP = f"the record is nested deeper than the limit of {limits.NESTING} levels."
BLOCK = 256
"""So many records stay in the processor's cache."""


def nested(levels: int) -> Any:
    """The type of any JSON that goes no deeper. Each level doubles the cost of making a decoder."""
    scalar = str | int | float | bool | None
    if not levels:
        return scalar
    inner = nested(levels - 1)
    return scalar | list[inner] | dict[str, inner]  # type: ignore[valid-type]


def is_plain_name(name: str) -> bool:
    """One that msgspec can look for, and that is no path."""
    return bool(re.fullmatch(r'[^"\\.\x00-\x1f]+', name))


def may_skip(block: Sequence[bytes]) -> NDArray[np.bool_]:
    """Whether each is UTF-8 and not too deep. msgspec checks neither in a field that it skips."""
    lengths = np.fromiter(map(len, block), np.intp, len(block))
    # The two opening brackets differ in one bit.
    openings = np.flatnonzero(np.frombuffer(b"".join(block), np.uint8) | 32 == ord("{"))
    counts = np.diff(openings.searchsorted(lengths.cumsum()), prepend=0)
    fine = (lengths > 0) & (counts <= limits.NESTING)
    try:
        b" ".join([value for value in block if not value.isascii()]).decode()
    except UnicodeDecodeError:
        fine[:] = False
    for at in np.flatnonzero(~fine).tolist():
        with suppress(ItemError):
            parse(block[at])
            fine[at] = True
    return fine


def parse(data: bytes) -> object:
    if len(data) > limits.RECORD_BYTES:
        raise ItemError(f"the record is larger than the limit of {limits.RECORD_BYTES:,} bytes.")
    # Confluent's serialisers write a zero byte and a schema's number before the value.
    if data.startswith(b"\0") and data[5:].strip()[:1] + data.rstrip()[-1:] in (b"{}", b"[]"):
        data = data[5:]
    try:
        value = _DECODER.decode(data.removeprefix(codecs.BOM_UTF8))
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        value = _with_nan(data, error)
    except RecursionError:
        raise ItemError(_TOO_DEEP) from None
    if data.count(b"{") + data.count(b"[") > limits.NESTING:
        _check_depth(value)
    return value


def parse_or(data: bytes, otherwise: object = None) -> Any:
    try:
        return parse(data)
    except ItemError:
        return otherwise


def _with_nan(data: bytes, error: Exception) -> object:
    """Python writes NaN and Infinity, which JSON lacks. Only a field that is read minds.

    So too with a number that is out of range, which is taken as infinite.
    """
    if b"NaN" in data or b"Infinity" in data or isinstance(error, msgspec.ValidationError):
        with suppress(ValueError, RecursionError):
            return json.loads(data.decode("utf-8-sig"), parse_int=_integer)
    raise ItemError(_cause(data, error)) from None


def _integer(digits: str) -> int | float:
    try:
        return int(digits)
    except ValueError:
        return float(digits)


def schema_of(data: bytes | None) -> int | None:
    """The number of the schema without which a record cannot be read, if it names one."""
    if not data or data[0] or len(data) < 5 or data[1] > 127 or is_framed_json(data):
        return None
    return int.from_bytes(data[1:5]) or None


def is_framed_json(data: bytes) -> bool:
    if data.startswith(b"\0") and data[5:].lstrip().startswith((b"{", b"[")):
        with suppress(msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            return bool(msgspec.json.decode(data[5:], type=msgspec.Raw))
    return False


def _cause(data: bytes, error: Exception) -> str:
    if number := schema_of(data):
        return (
            f"the record looks like Avro or Protobuf with schema {number} of a Schema Registry. "
            "To read such records from a topic, give the workers --schema-registry URL."
        )
    if data.startswith(b"Obj\x01"):
        return "the record is an Avro file, which cannot be read."
    try:
        data.decode()
    except UnicodeDecodeError as bad:
        return f"the record is not UTF-8: byte {bad.start} is 0x{data[bad.start]:02x}."
    if not data.strip():
        return "the record is empty."
    return f"the record is not JSON: {str(error).removeprefix('JSON is malformed: ')}."


def _check_depth(value: object) -> None:
    level = [value]
    for _ in range(limits.NESTING + 1):
        nests = [
            n.values() if isinstance(n, dict) else n for n in level if isinstance(n, dict | list)
        ]
        if not nests:
            return
        level = [child for nest in nests for child in nest]
    raise ItemError(_TOO_DEEP)
