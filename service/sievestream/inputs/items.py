"""From one record to one checked item."""

from typing import NamedTuple

from sievestream.inputs import fields, jsontext, times
from sievestream.inputs.paths import Record
from sievestream.inputs.unpacking import Unpacker
from sievestream.model import limits
from sievestream.model.errors import ItemError, ObjectiveError
from sievestream.model.item import Deletion, Item
from sievestream.model.options import Options, Reading
from sievestream.model.summary import iso, moment
from sievestream.objectives.custom import Custom
from sievestream.objectives.interface import Objective
from sievestream.objectives.text import stop_words


class Origin(NamedTuple):
    """Where a record came from. It fills in the fields that the record lacks."""

    place: str
    """`file:line` or `topic:partition:offset`."""
    source: str
    time: float


class Checker:
    def __init__(self, options: Options, objective: Objective) -> None:
        self.options = options
        self.needs_vectors = options.objective == "logdet"
        self._custom = objective if isinstance(objective, Custom) else None
        self.reads_vectors = self.needs_vectors or self._custom is not None
        self.dimensions: int | None = None
        """Set by the first usable vector, unless the stream has a length already."""
        self._unpacker = Unpacker(options)

    def unpack(self, record: object) -> list[Record]:
        return self._unpacker.unpack(
            jsontext.parse(record) if isinstance(record, bytes) else record
        )

    def items(self, record: object, origin: Origin, now: float) -> list[Item | Deletion]:
        """`record` is JSON, parsed or not. If one of its items is bad, the whole of it is."""
        return [self._suit(item) for item in build(self.unpack(record), origin, now, self.options)]

    def _suit(self, item: Item | Deletion) -> Item | Deletion:
        if isinstance(item, Deletion):
            return item
        if self._custom:
            return self._try_out(self._custom, item)
        if self.needs_vectors:
            self._check_vector(item)
        elif item.text is None and item.keywords is None:
            if item.packed is None:
                raise ItemError(
                    "this item has no text or keywords. --field text=PATH can name them."
                )
            raise ItemError(
                "this item has a vector but no text. To summarise vectors, add --objective logdet."
            )
        return item

    def _try_out(self, objective: Custom, item: Item) -> Item:
        """An item that the user's function cannot score alone never gets near the others."""
        item = objective.prepare(item)
        try:
            objective.value([item])
        except ObjectiveError as error:
            raise ItemError(str(error)) from None
        if item.packed is not None:
            self._check_vector(item)
        return item

    def _check_vector(self, item: Item) -> None:
        if item.packed is None:
            raise ItemError("this item has no vector, which --objective logdet needs.")
        length = len(item.packed) // 8
        self.dimensions = self.dimensions or length
        if length != self.dimensions:
            raise ItemError(
                f"its vector has {length} numbers, and the stream's have {self.dimensions}."
            )


def build(
    records: list[Record], origin: Origin, now: float, reading: Reading
) -> list[Item | Deletion]:
    """The checks that hold whatever the objective."""
    if len(records) == 1:
        return [_checked(records[0], origin, now, reading)]
    items = []
    for number, record in enumerate(records, 1):
        try:
            within = origin._replace(place=f"{origin.place}#{number}")
            items.append(_checked(record, within, now, reading))
        except ItemError as error:
            raise ItemError(f"in post {number} of {len(records)}, {error}") from None
    return items


def _checked(record: Record, origin: Origin, now: float, reading: Reading) -> Item | Deletion:
    if (deleted := record.get("deleted")) is not None and fields.truth("deleted", deleted):
        if record.get("id") is None:
            raise ItemError("this deletion has no id.")
        return Deletion(fields.label("id", record["id"]))
    item = _build(record, origin, reading)
    if item.time > now + limits.FUTURE_SECONDS:
        when = iso(moment(min(item.time, limits.LATEST)))
        raise ItemError(f"its time, {when}, is over an hour in the future.")
    return item


def language_of(named: object, reading: Reading) -> str | None:
    """A record's own language counts if there are stop words for it."""
    is_known = (
        isinstance(named, str) and len(named) < 20 and named.isascii() and stop_words.of(named)
    )
    return str(named) if is_known else reading.language


def _build(record: Record, origin: Origin, reading: Reading) -> Item:
    get = record.get
    if (weight := get("weight")) is not None:
        amount = fields.amount("weight", weight)
    elif (retweets := get("retweets")) is not None:
        amount = max(fields.amount("retweets", retweets), 1.0)
    else:
        amount = 1.0
    return Item(
        origin.place if (value := get("id")) is None else fields.label("id", value),
        origin.source
        if (value := get("source")) is None or value == ""
        else fields.label("source", value),
        origin.time
        if (value := get("created_at")) is None
        else times.to_seconds(value, reading.date_order),
        amount,
        None if (value := get("text")) is None else fields.text("text", value),
        None if (value := get("url")) is None else fields.text("url", value),
        None if (value := get("keywords")) is None else fields.keywords(value),
        None if (value := get("vector")) is None else fields.vector(value),
        language_of(get("lang"), reading),
    )
