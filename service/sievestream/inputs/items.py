"""The checks by which a post's fields become an item, from a topic, a file or a call."""

import logging
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

from msgspec.structs import replace

from sievestream.inputs import fields, jsontext, times
from sievestream.inputs.binary_events import posts_in
from sievestream.inputs.formats import envelopes
from sievestream.inputs.reader import Reader
from sievestream.inputs.records import CONTENT, GROUP, INSERTED, SILENT, Record, logged
from sievestream.model import languages, limits
from sievestream.model.chunk import Floats
from sievestream.model.errors import ItemError, Remark
from sievestream.model.item import Deletion, Item
from sievestream.model.options import Options, Reading
from sievestream.model.summary import iso, moment
from sievestream.objectives.interface import Needs

log = logging.getLogger(__name__)


class Origin(NamedTuple):
    """Where a record came from. It fills in the fields that the record lacks."""

    place: str
    """`file:line` or `topic:partition:offset`."""
    source: str
    time: float
    row: int | None = None


class Checked(NamedTuple):
    items: list[Item | Deletion]
    problem: str | None = None
    """What was wrong with the posts of a page that were left out, or with a tombstone's key."""


# The id that a tombstone's key names, as producers and Kafka Connect's converters write keys.

_STRUCT = re.compile(r"Struct\{(.*)\}", re.DOTALL)
"""What Connect's StringConverter makes of a row's key: `Struct{shop=a,id=7}`. Nothing is quoted."""
_STRUCT_NAME = re.compile(r"(?:^|,)([^,=]+)=")
_BINARY = re.compile(r"[\x00-\x08\x0e-\x1f\udc80-\udcff]")
"""A control character, or what stands for a byte that is not UTF-8."""


def deletions_by_key(key: bytes | None, reading: Reading) -> Checked:
    """What a tombstone deletes, and why its key cannot be read, if it cannot.

    The key `"6"` is 6 in JSON, but an id may also have those quotes in it. So the key's very text
    is deleted too, as an implied deletion.
    """
    if not key:
        return Checked([], "this tombstone has no key to name the item that it deletes.")
    as_text: list[Item | Deletion] = []
    with suppress(UnicodeDecodeError, ItemError):
        as_text = [Deletion(fields.label("id", key.decode()), implied=True)]
    try:
        found = fields.label("the tombstone's key", _id_of(key, reading))
    except ItemError as error:
        return Checked(as_text, str(error))
    # The usual keys of connectors take no second place among the remembered deletions.
    if key.startswith((b'{"id":', b'{"schema":', b"\0")):
        return Checked([Deletion(found)])
    return Checked([Deletion(found), *(one for one in as_text if one.id != found)])


def _id_of(key: bytes, reading: Reading) -> object:
    # Java writes an int or a long with its highest byte first. No text starts with such a byte.
    if len(key) in (4, 8) and (key[0] < 0x20 or key[0] == 0xFF):
        return int.from_bytes(key, signed=True)
    text = key.decode(errors="surrogateescape")
    if _BINARY.search(text):
        raise ItemError(
            f"this tombstone's key, of {len(key):,} bytes, is not UTF-8 text, nor a Java int or "
            "long. If it is Avro or Protobuf, give the workers --schema-registry URL."
        )
    if struct := _STRUCT.fullmatch(text):
        _, *parts = _STRUCT_NAME.split(struct[1])
        return _id_among(dict(zip(parts[::2], parts[1::2], strict=True)), reading)
    value = jsontext.parse_or(key, text) if text.lstrip().startswith(('"', "{")) else text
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
    raise ItemError(
        f"this tombstone's key has {len(key)} fields, and none is an id: {str(list(key))[:200]}. "
        "Name the one that is with --field id=NAME."
    )


_UNAVAILABLE = "__debezium_unavailable_value"
"""In an update, it stands for a long value that has not changed."""


class Checker:
    """Reads records that come one at a time, and adds the checks of a summary's objective."""

    def __init__(self, options: Options, needs: Needs) -> None:
        self.options, self.needs = options, needs
        self.dimensions: int | None = None
        """Set by the first usable vector, unless the stream has a length already."""

    def __getstate__(self) -> dict[str, object]:
        """The readers hold caches, which cannot be pickled, and are made again."""
        return {name: value for name, value in self.__dict__.items() if name != "_readers"}

    @property
    def reads_words(self) -> bool:
        """Whether any item that has words will do, so that it needs no closer look."""
        return self.needs.content in ("words", "words or vector")

    @cached_property
    def _readers(self) -> dict[str, Reader]:
        return {}

    def reader(self, source: str) -> Reader:
        """What it guesses is logged, once for each source."""
        if source not in self._readers:
            self._readers[source] = Reader(self.options, logged(log, source))
        return self._readers[source]

    def check(self, record: object, origin: Origin, now: float) -> Checked:
        """Raises ItemError if nothing in it can be used."""
        posts = posts_in(record, self.reader(origin.source))
        return build(posts, origin, now, self.options, self.suit)

    def suit(self, item: Item | Deletion) -> Item | Deletion:
        if isinstance(item, Deletion):
            return item
        item = self.needs.check(item)
        if item.packed is None or self.needs.content == "words":
            return item
        length = len(item.packed) // 8
        self.dimensions = self.dimensions or length
        if length != self.dimensions:
            raise ItemError(
                f"its vector has {length} numbers, and the stream's have {self.dimensions}."
            )
        return item

    def suit_all(self, points: Floats) -> bool:
        """Whether each row is a vector that `suit` is sure to pass."""
        length = points.shape[1]
        if self.needs.content not in ("vector", "words or vector"):
            return False
        if not (0 < length <= limits.DIMENSIONS and length == (self.dimensions or length)):
            return False
        if not max(points.max(), -points.min()) <= limits.COORDINATE:
            return False
        # A sample compares directions, and a vector of zeros has none.
        if self.options.is_sampled and not points.any(axis=1).all():
            return False
        self.dimensions = length
        return True


def build(
    records: list[Record],
    origin: Origin,
    now: float,
    reading: Reading,
    suit: Callable[[Item | Deletion], Item | Deletion] = lambda item: item,
) -> Checked:
    """`suit` adds the objective's own checks."""
    if len(records) == 1:
        return Checked([suit(_checked(records[0], origin, now, reading))])
    items, problems = [], []
    for number, record in enumerate(records, 1):
        try:
            within = origin._replace(place=f"{origin.place}#{number}")
            items.append(suit(_checked(record, within, now, reading)))
        except ItemError as error:
            problems.append(Remark(f"in post {number} of {len(records)}, ", error))
    if not problems:
        return Checked(items)
    if not items:
        raise ItemError(problems[0])
    return Checked(items, Remark(problems[0], f" The {len(items)} good ones count."))


def _checked(record: Record, origin: Origin, now: float, reading: Reading) -> Item | Deletion:
    if record.get("deleted") is not None and fields.truth("deleted", record["deleted"]):
        if record.get("id") is None:
            raise ItemError("this deletion has no id.")
        time = _edit_time(record.get("edited_at"), reading)
        return Deletion(fields.label("id", record["id"]), implied="implied" in record, time=time)
    source = record.get("deleted_source")
    if source is not None and all(record.get(name) is None for name in CONTENT):
        return Deletion(fields.label("deleted_source", source), of_source=True)
    item = _build(record, origin, reading)
    if record.get(INSERTED) is not None:
        item = replace(item, inserted=_edit_time(record[INSERTED], reading))
    if item.edited is not None or item.text == _UNAVAILABLE:
        item = _with_unchanged(item, record, reading)
    if item.time > now + limits.FUTURE_SECONDS:
        when = iso(moment(min(item.time, limits.LATEST)))
        raise ItemError(f"its time, {when}, is over an hour in the future.")
    return item


def _with_unchanged(edit: Item, record: Record, reading: Reading) -> Item:
    """An edit keeps its post's source if it names none, and whatever Debezium left out."""
    unchanged = [name for name in ("text", "url") if getattr(edit, name) == _UNAVAILABLE]
    if edit.edited is None:
        raise ItemError(f"its text is {_UNAVAILABLE}, and it has no edited_at to update a post by.")
    edit = replace(edit, **dict.fromkeys(unchanged, ""))
    unchanged += ["keywords"] * ("text" in unchanged)
    if record.get("source") in (None, "", _UNAVAILABLE):
        unchanged.append("source")
    is_ungrouped = edit.group == _UNAVAILABLE or reading.group_by in unchanged
    return replace(
        edit, unchanged=tuple(unchanged) or None, group=None if is_ungrouped else edit.group
    )


def language_of(named: object, default: str | None) -> str | None:
    """A record's own language counts if there are stop words for it."""
    return named if isinstance(named, str) and languages.code(named) else default


def _build(record: Record, origin: Origin, reading: Reading) -> Item:
    def field(name: str, check: Callable[[str, Any], Any], default: object = None) -> Any:
        value = record.get(name)
        return default if value is None else check(name, value)

    weight = field("weight", fields.amount)
    if weight is None:
        weight = max(field("retweets", fields.amount, 1.0), 1.0)
    name = field("id", fields.label, origin.place)
    source = record.get("source")
    is_named = source is not None and not (isinstance(source, str) and not source)
    return Item(
        id=name,
        source=fields.label("source", source) if is_named else origin.source,
        time=field("created_at", lambda _, value: _time(value, reading), origin.time),
        weight=weight,
        text=field("text", fields.text),
        url=field("url", fields.text),
        keywords=field("keywords", lambda _, value: fields.keywords(value)),
        packed=field("vector", lambda _, value: fields.vector(value)),
        lang=language_of(record.get("lang"), record.get("usual_lang") or reading.language),
        edited=field("edited_at", lambda _, value: _edit_time(value, reading)),
        group=_group(record, source if is_named else origin.source, reading.group_by),
        row=origin.row,
    )


def _group(record: Record, source: object, name: str | None) -> str | None:
    if not name:
        return None
    if name == "source":
        return fields.group(source)
    return fields.group(record.get(name if name in Reading.FIELDS else GROUP))


def _time(value: object, reading: Reading) -> float:
    if isinstance(value, fields.Seconds):
        return float(value)
    return times.to_seconds(value, reading.date_order, reading.timezone)


def _edit_time(value: object, reading: Reading) -> float | None:
    """Exports write false or 0 for a post that was never edited."""
    with suppress(ItemError):
        return _time(value, reading)
    return None
