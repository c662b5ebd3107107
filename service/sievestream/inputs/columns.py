"""Reads many records by column: a table's rows, or JSON records that have one shape.

It gives the items that `Mapping.apply` and `items.build` would give. A row with anything unusual
in it, such as a deletion, an edit or a bad value, is left to those two.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from functools import cache, partial
from itertools import repeat
from operator import attrgetter
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec import UNSET, UnsetType, defstruct
from msgspec.structs import astuple

from sievestream.inputs import fields, jsontext, records
from sievestream.inputs.blocks import RecordBatch
from sievestream.inputs.formats import envelopes
from sievestream.inputs.formats.posts import DECIDING, MARKERS, NOTICES
from sievestream.inputs.items import language_of
from sievestream.inputs.mapping import names
from sievestream.inputs.mapping.mapping import CHECKS, LABELS, IdWatch, Mapping, reach
from sievestream.inputs.mapping.names import ORIGINAL
from sievestream.inputs.mapping.profile import shape_of
from sievestream.inputs.reader import Reader
from sievestream.inputs.records import GROUP
from sievestream.model import limits
from sievestream.model.chunk import Floats
from sievestream.model.errors import ItemError
from sievestream.model.item import Item
from sievestream.model.options import Reading

# Parses a whole column of times or counts at once. None, or a ValueError, if any is unusual.

_EPOCH = datetime.fromisoformat("1970-01-01")


def times(values: Sequence[Any], kinds: set[type], zone: str | None) -> Floats | None:
    if kinds <= {int, float}:
        numbers = np.array(values, float)
        numbers /= 1000 if numbers.min() >= 1e11 else 1
        return numbers if 1e8 <= numbers.min() <= numbers.max() < 1e11 else None
    if kinds not in ({str}, {datetime}):
        return None
    moments = msgspec.convert(values, list[datetime]) if kinds == {str} else values
    zones = set(map(attrgetter("tzinfo"), moments))
    if None not in zones:
        return np.fromiter(map(datetime.timestamp, moments), float, len(moments))
    if len(zones) > 1 or zone:
        return None
    return np.array([(moment - _EPOCH).total_seconds() for moment in moments])


def counts(values: Sequence[Any], kinds: set[type]) -> Floats | None:
    is_digits = kinds == {str} and "".join(values).isdecimal()
    if not (is_digits or kinds <= {int, float}):
        return None
    numbers = np.fromiter(map(float, values) if is_digits else values, float, len(values))
    return numbers if 0 <= numbers.min() <= numbers.max() <= 2**53 else None


_MOST_NAMES, _NESTING, _LEARNT_FROM = 128, 4, 8
_IN_MARKERS = frozenset(path for marker in MARKERS for path in marker.split())
_DECIDING = DECIDING | {path.partition(".")[0] for path in _IN_MARKERS} | {*NOTICES}
_RARE = ("deleted", "deleted_source", "edited_at", "vector", ORIGINAL + "id")
"""A row with a value for one of these is unusual."""
_ODD_IN_AN_ID = re.compile("[='x.+]")


class Cells(NamedTuple):
    """A column's values, and their types."""

    values: Sequence[Any]
    kinds: set[type]

    @classmethod
    def of(cls, values: Sequence[Any]) -> "Cells":
        return cls(values, set(map(type, values)))


def by_path(top_level: Callable[[str], Cells | None], count: int) -> Callable[[str], Cells]:
    """Gives the column at any path, with None where a record lacks it."""

    def column(path: str) -> Cells:
        found = top_level(path)
        if found and UnsetType in found.kinds:
            return Cells.of([None if one is UNSET else one for one in found.values])
        top = path.partition(".")[0]
        outer = top_level(top)
        if outer and not found:
            return Cells.of([reach({top: one}, path) for one in outer.values])
        return found or Cells([None] * count, {type(None)})

    return cache(column)


class ColumnReader:
    """Applies one mapping to some `rows` of a batch. Its own rows count from 0 among those."""

    def __init__(
        self, mapping: Mapping, column: Callable[[str], Cells], batch: RecordBatch, rows: list[int]
    ) -> None:
        self._mapping, self._column = mapping, column
        self._batch, self._rows, self._count = batch, rows, len(rows)
        self._is_json = bool(batch.values)
        """Text that is from JSON is known to be Unicode, and within the limit on size."""
        self._holes: set[str] = set()
        """The roles that some row has no value for."""
        self.unusual: set[int] = set()

    def read(self, reading: Reading, watch: IdWatch) -> None:
        """Gives the batch an item for each row that is not unusual."""
        batch, rows, mapping = self._batch, self._rows, self._mapping
        self._mark_rare_rows()
        ids, sources, urls, langs, keywords = (
            list(self._values(role)) for role in ("id", "source", "url", "lang", "keywords")
        )
        found = list(self._texts(keywords))
        copies = self._fold_retweets(ids, sources, urls, found)
        if "id" in self._holes:
            ids = [one or batch.place(row) for row, one in zip(rows, ids, strict=True)]
        if "source" in self._holes:
            source = batch.source(rows[0])
            sources = [one or source for one in sources]
        usual_language = mapping.language or reading.language
        languages = {one: language_of(one, usual_language) for one in set(langs)}
        first = batch.first_row
        # In the order of an item's fields, which are passed by position for speed.
        columns: dict[str, Any] = {
            "id": ids,
            "source": sources,
            "time": self._times().tolist(),
            "weight": self._weights().tolist(),
            "text": found,
            "url": urls,
            "keywords": keywords,
            "packed": repeat(None),
            "lang": map(languages.get, langs),
            "edited": repeat(None),
            "group": self._groups(reading.group_by, source=sources, lang=langs, url=urls),
            "row": repeat(None) if first is None else [first + row for row in rows],
        }
        items: list[Item | None] = list(map(Item, *columns.values()))
        for at in self.unusual:
            items[at] = None
        if self._count == batch.count:
            batch.found[:] = items
        else:
            for row, item in zip(rows, items, strict=True):
                batch.found[row] = item
        batch.retweets.update((rows[at], ids[at]) for at in copies - self.unusual)
        if len(set(ids)) - len({ids[at] for at in copies}) + len(copies) < self._count:
            posts = [one for at, one in enumerate(items) if one and at not in copies]
            watch.watch(mapping, [(one.id, one.text) for one in posts])

    def _mark_rare_rows(self) -> None:
        for role in _RARE:
            if role in self._mapping.paths:
                self.unusual.update(row for row, one in enumerate(self._values(role)) if one)
        for path in (p for role in ("clock", "zone") for p in self._mapping.paths.get(role, ())):
            self.unusual.update(row for row, one in enumerate(self._column(path).values) if one)

    def _values(self, role: str) -> Any:
        """Parsed and checked, from the first path that has one. None where no path has."""
        field, found = role.removeprefix(ORIGINAL), [None] * self._count
        for number, path in enumerate(self._mapping.paths.get(role, ())):
            column = self._column(path)
            whole = None if number else self._all_at_once(field, path, column)
            if whole is not None:
                return whole
            pairs = zip(found, self._one_by_one(field, path, column), strict=True)
            found = [later if earlier is None else earlier for earlier, later in pairs]
            if None not in found:
                return found
        self._holes.add(role)
        return found

    def _one_by_one(self, field: str, path: str, column: Cells) -> Iterator[Any]:
        def checked(value: object) -> object:
            try:
                parsed = self._mapping.parse(field, path, value)
                return None if parsed is None else CHECKS[field](parsed)
            except ItemError as error:
                return None if field == "edited_at" else error

        parse = cache(checked) if column.kinds <= {str, type(None)} else checked
        for row, value in enumerate(column.values):
            found = None if value is None else parse(value)
            if isinstance(found, ItemError):
                self.unusual.add(row)
            yield None if isinstance(found, ItemError) else found

    def _all_at_once(self, field: str, path: str, column: Cells) -> Any:
        """None unless every value is there, and of the plainest kind."""
        values, kinds = column
        with suppress(ValueError, OverflowError):
            if field == "created_at":
                return times(values, kinds, self._mapping.timezone)
            is_count = field in ("retweets", "weight", "score")
            if is_count and (self._mapping.parses_text or str not in kinds):
                return counts(values, kinds)
            is_exact = kinds == {int} and not self._mapping.has_rounded_ids
            if field in ("id", "source") and is_exact and max(map(abs, values)) < 2**256:
                return list(map(str, values))
            if kinds == {str} and field in (*LABELS, "text", "title") and all(values):
                return self._strings(field, path, values)
        return None

    def _strings(self, field: str, path: str, values: Sequence[str]) -> Sequence[str] | None:
        mapping, is_label = self._mapping, field in LABELS
        if not self._is_json:
            "".join([one for one in values if not one.isascii()]).encode()
        longest = limits.ID_LENGTH if is_label else limits.RECORD_BYTES
        if (is_label or not self._is_json) and max(map(len, values)) > longest:
            return None
        if field == "source" and mapping.may_name_app(path):
            return None
        if not mapping.is_table:
            return values
        if not is_label:
            return None if any(one[:2] in fields.STRUCTURES for one in values) else values
        values = list(map(str.strip, values))
        is_odd = field == "id" and (
            mapping.has_rounded_ids or _ODD_IN_AN_ID.search("".join(values))
        )
        return None if is_odd or not fields.MISSING.isdisjoint(map(str.lower, values)) else values

    def _texts(self, keywords: list[Any]) -> Any:
        found, markup = self._values("text"), self._mapping.markup
        if "title" in self._mapping.paths:
            pairs = zip(self._values("title"), found, strict=True)
            found = [body if title is None else fields.titled(title, body) for title, body in pairs]
        if "text" not in self._holes:
            return found if markup == "none" else fields.all_cleaned(found, markup)
        pairs = zip(found, keywords, strict=True)
        self.unusual.update(row for row, pair in enumerate(pairs) if pair == (None, None))
        return [fields.cleaned(one, markup) if one and markup != "none" else one for one in found]

    def _weights(self) -> Floats:
        weights = np.ones(self._count)
        for role in ("retweets", "score", "weight"):
            if role in self._mapping.paths:
                given = np.asarray(self._values(role), float)
                given = given if role == "weight" else np.maximum(given, 1.0)
                weights = np.where(np.isnan(given), weights, given)
        return weights

    def _times(self) -> Floats:
        times = np.array(self._values("created_at"), float)
        for row in np.flatnonzero(np.isnan(times)).tolist():
            times[row] = self._batch.time(self._rows[row])
        is_wrong = (times < limits.EARLIEST) | (times > self._batch.now + limits.FUTURE_SECONDS)
        self.unusual.update(np.flatnonzero(is_wrong).tolist())
        return times

    def _fold_retweets(
        self, ids: list[Any], sources: list[Any], urls: list[Any], found: list[Any]
    ) -> set[int]:
        """Changes each `RT @name: text` into its original, and returns their rows."""
        copies: set[int] = set()
        for row, text in enumerate(found if self._mapping.folds_retweets else ()):
            prefix = text and "RT @" in text and records.PREFIX.match(text)
            if prefix and len(prefix[1]) > limits.ID_LENGTH:
                self.unusual.add(row)
            elif prefix:
                sources[row], urls[row], found[row] = prefix[1], None, text[prefix.end() :]
                ids[row] = records.id_by_text(sources[row], found[row])
                copies.add(row)
        return copies

    def _groups(self, name: str | None, **labels: list[Any]) -> Any:
        if not name:
            return repeat(None)
        if name not in Reading.FIELDS:
            return self._values(GROUP)
        if name not in labels:
            self.unusual.update(range(self._count))
            return repeat(None)
        values = labels[name]
        self.unusual.update(r for r, one in enumerate(values) if len(one or "") > limits.ID_LENGTH)
        return [one or None for one in values]


class CompiledDecoder:
    """Decodes JSON records into columns, through a msgspec struct made from the names seen so far.

    What it has seen decides only which records take this way, and never how one is read.
    """

    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self._nests: dict[str, bool] = {}
        """For each top-level name, whether it may hold a list or an object."""
        self._decode: Callable[[Any], Any] | None = None

    def read(self, batch: RecordBatch, rows: list[int]) -> None:
        """The `rows` have one source. Those of each shape are read together."""
        reader = self.reader
        values: list[Any] = [batch.values[row] for row in rows]
        written, refused = self._decode_all(values)
        if self._learn([values[at] for at in refused[:_LEARNT_FROM]]):
            written, refused = self._decode_all(values)
        if len(refused) == len(rows):
            return
        taken = np.delete(rows, refused).tolist() if refused else rows
        column = by_path(written.get, len(taken))
        for group in self._by_shape(written, column) or [None]:
            own_rows, own = taken, column
            if group:
                own_rows, own = [taken[at] for at in group], partial(_part, column, group)
            record = jsontext.parse(batch.values[own_rows[0]] or b"")
            assert isinstance(record, dict)
            if not reader.finder.is_one_post(record, may_nest=any(self._nests.values())):
                continue
            shape = ColumnReader(reader.mapping_of(record), own, batch, own_rows)
            for name in NOTICES.keys() & record.keys():
                kinds = list(map(str, own(name).values))
                notices = {kind for kind in set(kinds) if re.fullmatch(NOTICES[name], kind)}
                shape.unusual.update(row for row, kind in enumerate(kinds) if kind in notices)
            shape.read(reader.reading, reader.ids)

    def _decode_all(self, values: list[bytes]) -> tuple[dict[str, Cells], Sequence[int]]:
        """The columns of those that the struct takes, and the places of the others."""
        if not self._decode:
            return {}, range(len(values))
        decoded, refused, rest = list[Any](), list[int](), map(self._decode, values)
        while len(decoded) + len(refused) < len(values):
            try:
                decoded.extend(rest)
            except (msgspec.DecodeError, UnicodeDecodeError):
                refused.append(len(decoded) + len(refused))
        columns = zip(*map(astuple, decoded), strict=True)
        return dict(zip(self._nests, map(Cells.of, columns), strict=False)), refused

    def _learn(self, refused: list[bytes]) -> bool:
        """Widens the struct by the names of those that are plain posts. Returns whether it did."""
        before = self._nests
        for record in map(jsontext.parse_or, refused):
            if isinstance(record, dict) and self.reader.finder.is_one_post(record, may_nest=False):
                nested = {name for name, one in record.items() if isinstance(one, list | dict)}
                nests = dict.fromkeys(record, False) | self._nests | dict.fromkeys(nested, True)
                if len(nests) <= _MOST_NAMES and all(map(jsontext.is_plain_name, record)):
                    self._nests = nests
        if self._nests == before:
            return False
        kinds = {True: jsontext.nested(_NESTING), False: jsontext.nested(0)}
        rename = {f"field{number}": name for number, name in enumerate(self._nests)}
        members = [(field, kinds[self._nests[name]], UNSET) for field, name in rename.items()]
        struct = defstruct("Post", members, rename=rename, forbid_unknown_fields=True, gc=False)
        self._decode = msgspec.json.Decoder(struct).decode
        return True

    def _by_shape(self, written: dict[str, Cells], column: Callable[[str], Cells]) -> list[Any]:
        """Groups of rows that agree in all that decides their mapping. None if all of them do."""
        keys: list[Sequence[object]] = []
        paths = [*written, *self.reader.given, *_IN_MARKERS]
        for path in dict.fromkeys(path for path in paths if path.partition(".")[0] in written):
            holds_fields = names.holds_fields(path)
            is_deciding = path in _DECIDING or path in self.reader.deciding or "." in path
            # A name that is absent differs from one that is null.
            values, kinds = written.get(path) or column(path)
            if len(kinds) > 1 and (is_deciding or holds_fields or names.roles_of(path)):
                keys.append(list(map(type, values)))
            if path == "text" and not all(values):
                keys.append([one == "" for one in values])
            if holds_fields and (kinds != {str} or "{" in "".join(values)) and kinds & {str, dict}:
                keys.append([shape_of({path: one}) for one in values])
            if dict in kinds:
                keys.append([envelopes.is_extended({path: one}) for one in values])
        groups = defaultdict[object, list[int]](list)
        for row, key in enumerate(zip(*keys, strict=True)):
            groups[key].append(row)
        return list(groups.values()) if len(groups) > 1 else []


def _part(column: Callable[[str], Cells], rows: list[int], path: str) -> Cells:
    return Cells.of(list(map(column(path).values.__getitem__, rows)))
