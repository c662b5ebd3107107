"""What pipelines and databases wrap around a record."""

import base64
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from sievestream.inputs import jsontext
from sievestream.inputs.records import INSERTED, Record, dig
from sievestream.model import limits
from sievestream.model.errors import ItemError

MARKERS = frozenset({"schema", "op", "specversion", "_source", "operationType"})
"""No envelope lacks all of these fields."""
EVENT_ATTRIBUTES = {"id": "id", "source": "source", "created_at": "time"}
"""An item's fields, and the attributes of a CloudEvent that stand in for them."""


class Envelope(NamedTuple):
    inner: object
    """None if it holds no record."""
    defaults: Record
    """An item's fields, for where the inner record has none."""
    deletes: bool = False


def opened(record: Record) -> Envelope | None:
    if MARKERS.isdisjoint(record):
        return None
    inner: object
    match record:
        case {"schema": _, "payload": inner}:  # Kafka Connect
            return Envelope(_decoded(inner), {})
        case {"op": "d", "before": inner}:  # Debezium
            return Envelope(_decoded(inner) or {}, {"edited_at": _moment(record)}, deletes=True)
        case {"op": "u", "after": inner}:
            return Envelope(_decoded(inner), {"edited_at": _moment(record)})
        case {"op": "c" | "r", "after": inner}:
            return Envelope(_decoded(inner), {INSERTED: _moment(record)})
        case {"op": "t" | "m", "source": {"connector": _}}:
            return Envelope(None, {})
        case {"specversion": _}:  # CloudEvents
            inner = record.get("data")
            if isinstance(record.get("data_base64"), str):
                try:
                    inner = jsontext.parse(base64.b64decode(record["data_base64"]))
                except ValueError:
                    raise ItemError("the event's data_base64 is not JSON in Base64.") from None
            defaults = {field: record.get(name) for field, name in EVENT_ATTRIBUTES.items()}
            return Envelope(event_data(inner), defaults)
        case {"_source": {**document}}:  # Elasticsearch
            return Envelope(document, {"id": record.get("_id")})
        case {"operationType": "delete", "documentKey": inner}:  # MongoDB's change streams
            return Envelope(inner, {"edited_at": record.get("wallTime")}, deletes=True)
        case {"operationType": str(kind), "fullDocument": inner}:
            change = INSERTED if kind == "insert" else "edited_at"
            return Envelope(_decoded(inner), {change: record.get("wallTime")})
    return None


def event_data(data: object) -> object:
    """A CloudEvent's data may be bare text."""
    data = _decoded(data)
    return {"text": data} if isinstance(data, str) else data


def _moment(event: Record) -> object:
    """When Debezium saw a change. Several can share a millisecond."""
    return event.get("ts_us") or event.get("ts_ms")


def _decoded(value: object) -> object:
    """Connectors often hand JSON on as text."""
    if isinstance(value, str) and value.startswith(("{", "[")):
        return jsontext.parse_or(value.encode(errors="surrogatepass"), value)
    return value


def is_extended(record: Record) -> bool:
    """Whether it is MongoDB's extended JSON, in which {"$date": ...} and the like are values."""
    lone = [value for value in record.values() if type(value) is dict and len(value) == 1]
    return any(_scalar(value) is not None for value in lone)


def unextended(value: Any, depth: int = limits.NESTING) -> Any:
    if not depth or not isinstance(value, Mapping | list):
        return value
    if isinstance(value, list):
        return [unextended(one, depth - 1) for one in value]
    scalar = _scalar(value)
    if scalar is not None:
        return scalar
    return {name: unextended(one, depth - 1) for name, one in value.items()}


def _scalar(value: Record) -> object:
    if len(value) == 1:
        [(name, inner)] = value.items()
        with suppress(ValueError, TypeError, OverflowError):
            if name in ("$numberInt", "$numberLong"):
                return int(inner)
            if name in ("$numberDouble", "$numberDecimal"):
                return float(inner)
            if name in ("$oid", "$date", "$uuid"):
                return int(dig(inner, "$numberLong")) if isinstance(inner, Mapping) else inner
    return None
