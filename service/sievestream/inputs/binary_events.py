"""CloudEvents in Kafka's binary mode: the value is the data, and the attributes are headers."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from sievestream.inputs import jsontext
from sievestream.inputs.formats import envelopes
from sievestream.inputs.reader import Reader
from sievestream.inputs.records import Record, dig
from sievestream.inputs.values import fields, times
from sievestream.model import limits
from sievestream.model.errors import ItemError, Remark, quote
from sievestream.model.options import Reading

MARKER = "ce_specversion"
_ATTRIBUTES = {"content-type": "datacontenttype"}
"""Other attributes are named as their headers are, without `ce_`."""
_TEXT = re.compile(r"text/|[^;]*[/+]xml\b")
_CHARSET = re.compile(r';\s*charset="?([\w.:-]+)')


class BinaryEvent(NamedTuple):
    data: object
    """As a structured event would hold it."""
    headers: Mapping[str, bytes]

    @property
    def record(self) -> object:
        return envelopes.event_data(self.data)

    def read(self, reader: Reader) -> list[Record]:
        """The fields of each post, as from the same event in structured mode.

        The data is read as a record of its own, so that paths and --format mean what they do
        without these headers. Only a path that it lacks, such as `data.body`, starts at the event.
        """
        record, reading = self.record, reader.reading
        group = [] if reading.group_by in (None, *Reading.FIELDS) else [str(reading.group_by)]
        lacking = [path for path in (*reader.given, *group) if dig(record, path) is None]
        if lacking and reading.format != "item":
            event = self._structured()
            if any(dig(event, path) is not None for path in lacking):
                return reader.read(event)
        posts = [] if record is None else reader.read(record)
        return [self._completed(post, reading, is_alone=len(posts) == 1) for post in posts]

    def _structured(self) -> Record:
        event = {}
        for name, value in self.headers.items():
            attribute = _ATTRIBUTES.get(name, name).removeprefix("ce_")
            if attribute != name:
                # A byte that is not UTF-8 becomes a lone surrogate, which no item's field may hold.
                event[attribute] = value.decode(errors="surrogateescape")
        return {**event, "data": self.data}

    def _completed(self, post: Record, reading: Reading, *, is_alone: bool) -> Record:
        """A bad header matters only where it is needed. Several posts cannot share one id."""
        defaults = {}
        for field, attribute in envelopes.EVENT_ATTRIBUTES.items():
            is_needed = is_alone if field == "id" else not _is_deletion(post)
            name = f"ce_{attribute}"
            if is_needed and field not in post and name in self.headers:
                defaults[field] = _attribute(name, self.headers[name], reading)
        return {**defaults, **post}


def of(value: bytes, headers: Mapping[str, bytes], *, is_json: bool) -> BinaryEvent | None:
    """None if it is no event, or a structured one. `is_json` overrules the content type."""
    if MARKER not in headers:
        return None
    media_type = headers.get("content-type", b"").decode(errors="replace").strip().lower()
    if media_type.startswith("application/cloudevents"):
        return None
    is_text = not is_json and _TEXT.match(media_type) and not jsontext.schema_of(value)
    if is_text and len(value) <= limits.RECORD_BYTES:
        return BinaryEvent(_text(value, media_type), headers)
    try:
        return BinaryEvent(jsontext.parse(value), headers)
    except ItemError as error:
        said = f"the content-type {quote(media_type)}" if media_type else "no content-type"
        raise ItemError(f"{error} It is the data of a CloudEvent with {said}.") from None


def posts_in(value: bytes | BinaryEvent, reader: Reader) -> list[Record]:
    if isinstance(value, BinaryEvent):
        return value.read(reader)
    return reader.read(jsontext.parse(value))


def _text(value: bytes, media_type: str) -> object:
    """Producers also call JSON text/plain."""
    with suppress(ItemError):
        parsed = jsontext.parse(value)
        if isinstance(parsed, dict | list):
            return parsed
    named = _CHARSET.search(media_type)
    charset = named[1] if named else "utf-8"
    try:
        return value.decode(charset)
    except LookupError:
        raise ItemError(
            f"the header content-type has an unknown charset, {quote(charset)}."
        ) from None
    except ValueError:
        raise ItemError(f"the event's data is not text in {charset}.") from None


def _is_deletion(post: Record) -> bool:
    deleted = post.get("deleted")
    return "deleted_source" in post or (deleted is not None and fields.truth("deleted", deleted))


def _attribute(name: str, value: bytes, reading: Reading) -> object:
    try:
        text = value.decode()
    except UnicodeDecodeError:
        raise ItemError(f"the header {name} is {quote(value)}, not UTF-8 text.") from None
    if name == "ce_source" and not text:
        return text
    if name != "ce_time":
        return fields.label(f"the header {name}", text)
    try:
        return fields.Seconds(times.to_seconds(text, reading.date_order, reading.timezone))
    except ItemError as error:
        raise ItemError(Remark("in the header ce_time, ", error)) from None
