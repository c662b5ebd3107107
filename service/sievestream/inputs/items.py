"""The checks by which a post's fields become an item, from a topic, a file or a call."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, NamedTuple

from msgspec.structs import replace

from sievestream.inputs import jsontext, keys
from sievestream.inputs.reader import Reader
from sievestream.inputs.records import CONTENT, GROUP, INSERTED, Record, Report, once
from sievestream.inputs.values import fields, times
from sievestream.model import languages, limits
from sievestream.model.errors import ItemError, Remark
from sievestream.model.item import Deletion, Item
from sievestream.model.options import Options, Reading
from sievestream.model.summary import iso, moment
from sievestream.objectives.interface import Needs

log = logging.getLogger(__name__)

_UNAVAILABLE = "__debezium_unavailable_value"
"""In an update, it stands for a long value that has not changed."""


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
    """What was wrong with the posts of a page that were left out."""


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

            def say(level: int, remark: str) -> None:
                log.log(level, "%s: %s", source, repr(remark)[1:-1])

            report = Report(partial(say, logging.INFO), partial(say, logging.WARNING))
            self._readers[source] = Reader(self.options, once(report))
        return self._readers[source]

    def fields(self, record: object, source: str) -> list[Record]:
        parsed = jsontext.parse(record) if isinstance(record, bytes) else record
        return self.reader(source).read(parsed)

    def check(self, record: object, origin: Origin, now: float) -> Checked:
        """`record` is JSON, parsed or not. Raises ItemError if nothing in it can be used."""
        return build(self.fields(record, origin.source), origin, now, self.options, self.suit)

    def deletion(self, key: bytes | None) -> Checked:
        """For a tombstone, which has only a key."""
        deletions, problem = keys.deletions(key, self.options)
        return Checked([*deletions], problem)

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
