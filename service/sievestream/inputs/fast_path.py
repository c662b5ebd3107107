"""The fast path for flat JSON items with text: checked in C, and kept as columns.

It accepts only records that `Checker` would accept, and gives the same items. An `Item` is built
only for the few that the filter looks at.
"""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta

from sievestream.inputs import fields, jsontext, native, unpacking, usual_names
from sievestream.inputs.glances.interface import Amount, Label, Moment
from sievestream.inputs.items import Checker, language_of
from sievestream.inputs.parts import Part, Records, Skimmed
from sievestream.inputs.records import GROUP
from sievestream.model import limits
from sievestream.model.chunk import Columns, most_keywords
from sievestream.model.errors import ItemError
from sievestream.model.item import Item
from sievestream.model.options import Reading
from sievestream.objectives.interface import Floats, Indices, Mask

_MOST_EXTRAS, _EXTRA_NESTING, _LESSONS = 64, 4, 4
_NAME = re.compile(r'[^"\\.\x00-\x1f]+')
"""One that msgspec can look for, and that is no path."""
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
        is_flat = not options.field and _NAME.fullmatch(options.group_by or "source")
        return bool(is_flat) and options.format in ("auto", "item")

    def skim(self, records: Records, rows: Indices) -> Skimmed:
        values = records.at(rows)
        plains = _each(self._decode, values, _BLANK)
        sizes, usable = self._sizes(plains)
        for at in np.flatnonzero(~usable)[:_LESSONS].tolist():
            self._learn(values[at])
        if not usable.all():
            plains = list(map(plains.__getitem__, np.flatnonzero(usable).tolist()))
            rows, sizes = rows[usable], sizes[usable]
        ids, times = _ids(plains, records, rows), _times(plains, records, rows)
        weights = np.array(
            [
                (p.retweets if p.retweets > 1.0 else 1.0) if p.weight < 0 else p.weight
                for p in plains
            ]
        )
        groups, usable = self._groups(plains, records, rows), records.allow(times)
        if groups and None in groups:
            usable &= [group is not None for group in groups]

        def item(at: int) -> Item:
            one = plains[at]
            keywords = one.keywords and tuple(dict.fromkeys(one.keywords))
            content = one.text, one.url, keywords, None, language_of(one.lang, self._options)
            source, group = one.source or records.origin(rows[at]).source, groups and groups[at]
            time, weight = float(times[at]), float(weights[at])
            return Item(ids[at], source, time, weight, *content, None, group or None)

        columns = Columns(ids, times, weights, sizes, groups=groups)  # type: ignore[arg-type]
        return Skimmed(Part(rows, columns, item).only(usable))

    def _sizes(self, plains: list[Plain]) -> tuple[Floats, Mask]:
        """And which of them have content."""
        texts = [one.text for one in plains if one.keywords is None]
        if len(texts) == len(plains):
            with suppress(TypeError):
                lengths = map(len, map(str.encode, texts))  # type: ignore[arg-type]
                sizes = (np.fromiter(lengths, np.intp, len(texts)) // 3 + 1).astype(float)
                return sizes, sizes > 0
        sizes = np.array([self._size(one) for one in plains], float)
        return sizes, sizes >= 0

    def _size(self, one: Plain) -> int:
        if one.text is None:
            return -1 if one.keywords is None or self._needs_text else len(one.keywords)
        return most_keywords(one.text) if one.keywords is None else len(one.keywords)

    def _groups(
        self, plains: list[Plain], records: Records, rows: Indices
    ) -> list[str | None] | None:
        """None stands for a value that cannot be a group."""
        values: list[Any]
        if self._decode_group:
            found = _each(self._decode_group, records.at(rows), None)
            values = [one.value if one else [] for one in found]
        elif self._options.group_by == "lang":
            values = [one.lang or "" for one in plains]
        elif self._options.group_by:
            return [one.source or records.origin(rows[at]).source for at, one in enumerate(plains)]
        else:
            return None
        return [v if type(v) is str and len(v) <= limits.ID_LENGTH else _group(v) for v in values]

    def _learn(self, value: bytes | None) -> None:
        """Fields that are ignored need not slow a stream down."""
        try:
            names = jsontext.shallow()(value or b"").keys()
        except (msgspec.DecodeError, UnicodeDecodeError):
            return
        fresh = names - {*Plain.__struct_fields__, *self._extras}
        has_room = len(self._extras) + len(fresh) <= _MOST_EXTRAS
        if fresh and has_room and names & {"text", "keywords"} and all(map(self._ignores, fresh)):
            self._extras += sorted(fresh)
            self._needs_text |= self._options.format == "auto" and any(
                usual_names.roles_of(name) or name in unpacking.NOTICES for name in fresh
            )
            rename = {f"extra{n}": name for n, name in enumerate(self._extras)}
            extras = [(name, jsontext.nested(_EXTRA_NESTING), None) for name in rename]
            wider = msgspec.defstruct("Wider", extras, bases=(Plain,), rename=rename)
            self._decode = msgspec.json.Decoder(wider).decode  # type: ignore[assignment]

    def _ignores(self, name: str) -> bool:
        if name in (*Reading.FIELDS, GROUP) or not _NAME.fullmatch(name):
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


def _ids(plains: list[Plain], records: Records, rows: Indices) -> list[str]:
    ids: list[Any] = [one.id for one in plains]
    try:
        "".join(ids)
    except TypeError:
        pairs = zip(ids, rows.tolist(), strict=True)
        return [records.origin(row).place if one is None else str(one) for one, row in pairs]
    return ids


def _times(plains: list[Plain], records: Records, rows: Indices) -> Floats:
    dates = [one.created_at for one in plains]
    pairs = zip(dates, rows.tolist(), strict=True)
    return np.array([d.timestamp() if d else records.origin(row).time for d, row in pairs], float)


def _group(value: object) -> str | None:
    try:
        return fields.group(value) or ""
    except ItemError:
        return None
