"""The fast path for flat JSON items with text: checked in C, and kept as columns.

It accepts only records that `Checker` would accept, and gives the same items. An `Item` is built
only for the few that the filter looks at.
"""

from collections.abc import Callable, Sequence
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta

from sievestream.inputs import formats as native
from sievestream.inputs import jsontext, unpacking, usual_names
from sievestream.inputs.bulk.parts import Part, Records, Skimmed
from sievestream.inputs.formats.partial import Amount, Label, Moment, widened
from sievestream.inputs.items import Checker, language_of
from sievestream.inputs.records import GROUP
from sievestream.inputs.values import fields
from sievestream.model import limits
from sievestream.model.chunk import Columns, most_keywords
from sievestream.model.errors import ItemError
from sievestream.model.item import Item
from sievestream.model.options import Reading
from sievestream.objectives.interface import Indices

_MOST_EXTRAS, _EXTRA_NESTING, _LESSONS = 64, 4, 4
_BESIDE_TEXT = frozenset({"title", "summary", "score", "forum", "zone"})
"""The roles that no field plays in a record with a text."""


class Plain(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    id: Label | Annotated[int, Meta(ge=0, le=2**63 - 1)] | None = None
    source: Label | None = None
    created_at: Moment | None = None
    text: str | None = None
    url: str | None = None
    keywords: Annotated[tuple[str, ...], Meta(max_length=limits.KEYWORDS)] | None = None
    retweets: Amount = 1.0
    weight: Amount = -1.0
    lang: str | None = None


_BLANK = Plain()


class PlainDecoder:
    def __init__(self, checker: Checker) -> None:
        self._options = checker.options
        self._extras: list[str] = []
        self._needs_text = False
        self._decode = msgspec.json.Decoder(Plain).decode
        self._decode_group: Callable[[Any], Any] | None = None
        if (name := self._options.group_by) and name not in ("source", "lang"):
            value = [("value", jsontext.nested(0), None)]
            group = msgspec.defstruct("Group", value, rename={"value": name}, gc=False)
            self._decode_group = msgspec.json.Decoder(group).decode

    @staticmethod
    def suits(options: Reading) -> bool:
        is_flat = not options.field and jsontext.is_plain_name(options.group_by or "source")
        return is_flat and options.format in ("auto", "item")

    def skim(self, records: Records, rows: Indices) -> Skimmed:
        values, decode = records.at(rows), self._decode
        columns = self._columns(records, rows)
        for at in np.flatnonzero(columns.sizes < 0)[:_LESSONS].tolist():
            self._learn(values[at])
        ids, times, weights, sizes, *_, groups = columns
        usable = (sizes >= 0) & records.allow(times)
        if groups and None in groups:
            usable &= [group is not None for group in groups]

        def item(at: int) -> Item:
            one = decode(values[at] or b"")
            keywords = one.keywords and tuple(dict.fromkeys(one.keywords))
            content = one.text, one.url, keywords, None, language_of(one.lang, self._options)
            source, group = one.source or records.origin(rows[at]).source, groups and groups[at]
            time, weight = float(times[at]), float(weights[at])
            return Item(ids[at], source, time, weight, *content, None, group or None)

        return Skimmed(Part(rows, columns, item).only(usable))

    def _columns(self, records: Records, rows: Indices) -> Columns:
        """A size below 0 marks a record that it refuses. Texts are let go while in the cache."""
        values = records.at(rows)
        ids, dates, weights, sizes, groups = list[Any](), [], [], [], []
        for start in range(0, len(rows), jsontext.BLOCK):
            block = slice(start, start + jsontext.BLOCK)
            plains = _each(self._decode, values[block], _BLANK)
            ids += [one.id for one in plains]
            dates += [one.created_at for one in plains]
            weights += [
                (p.retweets if p.retweets > 1.0 else 1.0) if p.weight < 0 else p.weight
                for p in plains
            ]
            sizes += [
                len(text if text.isascii() else text.encode()) // 3 + 1
                if one.keywords is None and (text := one.text)
                else self._size(one)
                for one in plains
            ]
            if self._options.group_by:
                groups += self._groups(plains, records, rows[block])
        numbers = (np.fromiter(column, float, len(rows)) for column in (weights, sizes))
        places = _ids(ids, records, rows), records.times(dates, rows)
        return Columns(*places, *numbers, groups=groups or None)  # type: ignore[arg-type, misc]

    def _size(self, one: Plain) -> int:
        if one.text is None:
            return -1 if one.keywords is None or self._needs_text else len(one.keywords)
        return most_keywords(one.text) if one.keywords is None else len(one.keywords)

    def _groups(self, plains: list[Plain], records: Records, rows: Indices) -> list[str | None]:
        """None stands for a value that cannot be a group."""
        values: list[Any]
        if self._decode_group:
            found = _each(self._decode_group, records.at(rows), None)
            values = [one.value if one else [] for one in found]
        elif self._options.group_by == "lang":
            values = [one.lang or "" for one in plains]
        else:
            return [one.source or records.origin(rows[at]).source for at, one in enumerate(plains)]
        return [v if type(v) is str and len(v) <= limits.ID_LENGTH else _group(v) for v in values]

    def _learn(self, value: bytes | None) -> None:
        """Fields that are ignored need not slow a stream down."""
        try:
            names = jsontext.names(value)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            return
        fresh = names - {*Plain.__struct_fields__, *self._extras}
        has_room = len(self._extras) + len(fresh) <= _MOST_EXTRAS
        if fresh and has_room and names & {"text", "keywords"} and all(map(self._ignores, fresh)):
            self._extras += sorted(fresh)
            self._needs_text |= self._options.format == "auto" and any(
                usual_names.roles_of(name) or name in unpacking.NOTICES for name in fresh
            )
            wider = widened(Plain, self._extras, jsontext.nested(_EXTRA_NESTING))
            self._decode = msgspec.json.Decoder(wider).decode

    def _ignores(self, name: str) -> bool:
        if name in (*Reading.FIELDS, GROUP) or not jsontext.is_plain_name(name):
            return False
        is_telling = name in native.MARKERS or usual_names.plain(name) in usual_names.PARTS
        is_guessed = not _BESIDE_TEXT.issuperset(usual_names.roles_of(name))
        return self._options.format == "item" or not (is_telling or is_guessed)


def _each(decode: Callable[[Any], Any], values: Sequence[Any], otherwise: object) -> list[Any]:
    found: list[Any] = []
    decoded = map(decode, values)
    while len(found) < len(values):
        try:
            found.extend(decoded)
        except (msgspec.DecodeError, UnicodeDecodeError, TypeError):
            found.append(otherwise)
    return found


def _ids(ids: list[Any], records: Records, rows: Indices) -> list[str]:
    try:
        "".join(ids)
    except TypeError:
        pairs = zip(ids, rows.tolist(), strict=True)
        return [records.origin(row).place if one is None else str(one) for one, row in pairs]
    return ids


def _group(value: object) -> str | None:
    try:
        return fields.group(value) or ""
    except ItemError:
        return None
