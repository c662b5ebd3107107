"""CloudEvents in Kafka's binary mode: the value is the data, and the attributes are headers."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from sievestream.inputs import jsontext
from sievestream.inputs.formats import envelopes
from sievestream.inputs.reader import Reader
from sievestream.inputs.records import Record, dig
from sievestream.model import limits
from sievestream.model.errors import ItemError, quote
from sievestream.model.options import Reading

MARKER = "ce_specversion"
_ATTRIBUTES = {"content-type": "datacontenttype"}
"""Other attributes are named as their headers are, without `ce_`."""
_TEXT = re.compile(r"text/|[^;]*[/+]xml\b")
_CHARSET = re.compile(r';\s*charset="?([\w.:-]+)')


class BinaryEvent(NamedTuple):
    event: Record
    """As it would be written in structured mode."""

    @property
    def record(self) -> object:
        return envelopes.event_data(self.event["data"])

    def read(self, reader: Reader) -> list[Record]:
        """The fields of each post, as from the same event in structured mode.

        The data is read as a record of its own, so that paths and --format mean what they do
        without these headers. Only a path that it lacks, such as `data.body`, starts at the event.
        """
        record, event, reading = self.record, self.event, reader.reading
        group = [] if reading.group_by in (None, *Reading.FIELDS) else [str(reading.group_by)]
        lacking = [path for path in (*reader.given, *group) if dig(record, path) is None]
        if reading.format != "item" and any(dig(event, path) is not None for path in lacking):
            return reader.read(event)
        posts = [] if record is None else reader.read(record)
        defaults = {field: event.get(name) for field, name in envelopes.EVENT_ATTRIBUTES.items()}
        if len(posts) > 1:
            del defaults["id"]  # Several posts cannot share one.
        return [{**defaults, **post} for post in posts]


def of(value: bytes, headers: Mapping[str, bytes], *, is_json: bool) -> BinaryEvent | None:
    """None if it is no event, or a structured one. `is_json` overrules the content type."""
    if MARKER not in headers:
        return None
    media_type = headers.get("content-type", b"").decode(errors="replace").strip().lower()
    if media_type.startswith("application/cloudevents"):
        return None
    is_text = not is_json and _TEXT.match(media_type) and not jsontext.schema_of(value)
    if is_text and len(value) <= limits.RECORD_BYTES:
        data = _text(value, media_type)
    else:
        try:
            data = jsontext.parse(value)
        except ItemError as error:
            said = f"the content-type {quote(media_type)}" if media_type else "no content-type"
            raise ItemError(f"{error} It is the data of a CloudEvent with {said}.") from None
    event = {}
    for name, header in headers.items():
        attribute = _ATTRIBUTES.get(name, name).removeprefix("ce_")
        if attribute != name:
            # A byte that is not UTF-8 becomes a lone surrogate, which no item's field may hold.
            event[attribute] = header.decode(errors="surrogateescape")
    return BinaryEvent({**event, "data": data})


def posts_in(value: object, reader: Reader) -> list[Record]:
    return value.read(reader) if isinstance(value, BinaryEvent) else reader.read(value)


def _text(value: bytes, media_type: str) -> object:
    """Producers also call JSON text/plain."""
    parsed = jsontext.parse_or(value)
    if isinstance(parsed, dict | list):
        return parsed
    named = _CHARSET.search(media_type)
    charset = named[1] if named else "utf-8"
    try:
        return value.decode(charset)
    except (LookupError, ValueError):
        raise ItemError(f"the event's data is not text in the charset {quote(charset)}.") from None
