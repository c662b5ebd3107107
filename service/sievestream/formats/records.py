"""From one record to one checked item."""

from collections.abc import Mapping
from typing import NamedTuple

from sievestream import limits
from sievestream.errors import ItemError, ObjectiveError
from sievestream.formats import fields, jsontext, times
from sievestream.formats.quoting import quote
from sievestream.item import Deletion, Item
from sievestream.objectives.custom import Custom
from sievestream.objectives.interface import Objective
from sievestream.options import Options
from sievestream.summary import iso, moment


class Origin(NamedTuple):
    """Where a record came from. It fills in the fields that the record lacks."""

    place: str
    """`file:line` or `topic:partition:offset`."""
    source: str
    time: float


class Checker:
    def __init__(self, options: Options, objective: Objective) -> None:
        self.needs_vectors = options.objective == "logdet"
        self._custom = objective if isinstance(objective, Custom) else None
        self.reads_vectors = self.needs_vectors or self._custom is not None
        self.dimensions: int | None = None
        """Set by the first usable vector, unless the stream has a length already."""

    @staticmethod
    def build(record: object, origin: Origin, now: float) -> Item | Deletion:
        """The checks that hold whatever the objective."""
        if not isinstance(record, Mapping):
            raise ItemError(f"the record is {quote(record)}, not an object with fields.")
        if (deleted := record.get("deleted")) is not None and fields.truth("deleted", deleted):
            if record.get("id") is None:
                raise ItemError("this deletion has no id.")
            return Deletion(fields.label("id", record["id"]))
        item = _build(record, origin)
        if item.time > now + limits.FUTURE_SECONDS:
            when = iso(moment(min(item.time, limits.LATEST)))
            raise ItemError(f"its time, {when}, is over an hour in the future.")
        return item

    def item(self, record: object, origin: Origin, now: float) -> Item | Deletion:
        """`record` is a mapping, or the bytes of one in JSON."""
        item = self.build(
            jsontext.parse(record) if isinstance(record, bytes) else record, origin, now
        )
        if isinstance(item, Deletion):
            return item
        if self._custom:
            return self._try_out(self._custom, item)
        if self.needs_vectors:
            self._check_vector(item)
        elif item.text is None and item.keywords is None:
            if item.packed is None:
                raise ItemError("this item has no text or keywords.")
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


def _build(record: Mapping[str, object], origin: Origin) -> Item:
    get = record.get
    if (weight := get("weight")) is not None:
        amount = fields.amount("weight", weight)
    elif (retweets := get("retweets")) is not None:
        amount = max(fields.amount("retweets", retweets), 1.0)
    else:
        amount = 1.0
    return Item(
        origin.place if (value := get("id")) is None else fields.label("id", value),
        origin.source if (value := get("source")) in (None, "") else fields.label("source", value),
        origin.time if (value := get("created_at")) is None else times.to_seconds(value),
        amount,
        None if (value := get("text")) is None else fields.text("text", value),
        None if (value := get("url")) is None else fields.text("url", value),
        None if (value := get("keywords")) is None else fields.keywords(value),
        None if (value := get("vector")) is None else fields.vector(value),
    )
