"""A mapping applied to whole columns.

It gives the items that `Mapping.apply` and `items.build` would give. A row with anything unusual
in it, such as a deletion, an edit or a bad value, is left to those two.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from itertools import repeat
from typing import Any, NamedTuple, cast

import numpy as np

from sievestream.inputs import retweets
from sievestream.inputs.items import language_of
from sievestream.inputs.mapping.mapping import CHECKS, LABELS, Mapping
from sievestream.inputs.mapping.names import ORIGINAL
from sievestream.inputs.records import GROUP
from sievestream.inputs.values import cells, texts, whole_columns
from sievestream.model import limits
from sievestream.model.chunk import Floats, most_keywords
from sievestream.model.errors import ItemError
from sievestream.model.item import Item
from sievestream.model.options import Reading

_RARE = ("deleted", "deleted_source", "edited_at", "vector", ORIGINAL + "id")
"""A row with a value for one of these is unusual."""
_ODD_IN_AN_ID = re.compile("[='x.+]")


class Column(NamedTuple):
    values: Sequence[Any]
    kinds: set[type]

    @classmethod
    def of(cls, values: Sequence[Any]) -> "Column":
        return cls(values, set(map(type, values)))


class Origins(NamedTuple):
    """What each row has for want of its own."""

    place: Callable[[int], str]
    source: str
    time: Callable[[int], float]
    first_row: int | None = None


class Rows:
    def __init__(
        self,
        mapping: Mapping,
        reading: Reading,
        column: Callable[[str], Column],
        count: int,
        origins: Origins,
        now: float,
        *,
        is_json: bool = False,
    ) -> None:
        """Text that is from JSON is known to be Unicode, and within the limit on size."""
        self._mapping, self._column, self._count, self._is_json = mapping, column, count, is_json
        self._origins, self._now, self._holes = origins, now, set[str]()
        self.unusual: set[int] = set()
        self.retweets: list[int] = []
        self._mark_rare_rows()
        self.ids, self._sources = self._values("id"), self._values("source")
        self.urls, self._langs = self._values("url"), self._values("lang")
        self.keywords = self._values("keywords")
        self.texts = self._texts()
        self.weights, self.times = self._weights(), self._times()
        if mapping.folds_retweets:
            self._fold_retweets()
        if "id" in self._holes:
            self.ids = [one or origins.place(row) for row, one in enumerate(self.ids)]
        self._default_language = mapping.language or reading.language
        self.groups = self._groups(reading.group_by) if reading.group_by else None

    def item(self, row: int) -> Item:
        name, source = self.ids[row], self._sources[row] or self._origins.source
        time, weight = float(self.times[row]), float(self.weights[row])
        lang = language_of(self._langs[row], self._default_language)
        content = self.texts[row], self.urls[row], self.keywords[row], None, lang, None
        group = self.groups[row] if self.groups else None
        return Item(name, source, time, weight, *content, group)

    def items(self) -> list[Item]:
        """Those of the unusual rows mean nothing."""
        first, nothing = self._origins.first_row, repeat(None)
        languages = {one: language_of(one, self._default_language) for one in set(self._langs)}
        columns: list[Any] = [self.ids, [one or self._origins.source for one in self._sources]]
        columns += [self.times.tolist(), self.weights.tolist(), self.texts, self.urls]
        columns += [self.keywords, nothing, map(languages.get, self._langs), nothing]
        columns += [self.groups or nothing, nothing if first is None else range(first, 2**63)]
        return list(map(Item, *columns))

    def repeats(self) -> Iterator[tuple[str, object]]:
        """The id and the text of each post, if some id comes twice."""
        copies = {self.ids[row] for row in self.retweets}
        if len(set(self.ids)) - len(copies) + len(self.retweets) < self._count:
            aside = {*self.unusual, *self.retweets}
            pairs = enumerate(zip(self.ids, self.texts, strict=True))
            yield from (pair for row, pair in pairs if row not in aside)

    def sizes(self) -> Floats:
        """No item has more keywords."""
        if "text" in self._holes or "keywords" in self._mapping.paths:
            pairs = zip(self.texts, self.keywords, strict=True)
            return np.array(
                [most_keywords(t or "") if k is None else len(k) for t, k in pairs], float
            )
        lengths = [len(text) if text.isascii() else len(text.encode()) for text in self.texts]
        return (np.fromiter(lengths, np.intp, self._count) // 3 + 1).astype(float)

    def _mark_rare_rows(self) -> None:
        for role in _RARE:
            if role in self._mapping.paths:
                self.unusual.update(row for row, one in enumerate(self._values(role)) if one)
        for path in (p for role in ("clock", "zone") for p in self._mapping.paths.get(role, ())):
            self.unusual.update(row for row, one in enumerate(self._column(path).values) if one)

    def _values(self, role: str) -> Sequence[Any]:
        """Parsed and checked, from the first path that has one. None where no path has."""
        field, found = role.removeprefix(ORIGINAL), None
        for path in self._mapping.paths.get(role, ()):
            column = self._column(path)
            if found is None and (whole := self._all_at_once(field, path, column)) is not None:
                return cast("Sequence[Any]", whole)
            parsed = list(self._one_by_one(field, path, column))
            pairs = zip(found or parsed, parsed, strict=True)
            if None not in (found := [b if a is None else a for a, b in pairs]):
                return found
        self._holes.add(role)
        return found or [None] * self._count

    def _one_by_one(self, field: str, path: str, column: Column) -> Iterator[Any]:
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

    def _all_at_once(self, field: str, path: str, column: Column) -> Any:
        """None unless every value is there, and of the plainest kind."""
        values, kinds = column
        with suppress(ValueError, OverflowError):
            if field == "created_at":
                return whole_columns.times(values, kinds, self._mapping.timezone)
            if field in ("retweets", "weight", "score"):
                return (
                    whole_columns.counts(values, kinds)
                    if self._mapping.parses_text or str not in kinds
                    else None
                )
            if field in ("id", "source") and kinds == {int} and not self._mapping.has_rounded_ids:
                return (
                    list(map(str, values))
                    if -(2**256) < min(values) <= max(values) < 2**256
                    else None
                )
            if kinds == {str} and field in (*LABELS, "text", "title") and all(values):
                return self._strings(field, path, values)
        return None

    def _strings(self, field: str, path: str, values: Sequence[str]) -> Sequence[str] | None:
        mapping, is_label = self._mapping, field in LABELS
        if not self._is_json:
            "".join([one for one in values if not one.isascii()]).encode()
        if (is_label or not self._is_json) and max(map(len, values)) > (
            limits.ID_LENGTH if is_label else limits.RECORD_BYTES
        ):
            return None
        if field == "source" and mapping.may_name_app(path):
            return None
        if not mapping.is_table:
            return values
        if not is_label:
            return None if any(one[:2] in texts.STRUCTURES for one in values) else values
        values = list(map(str.strip, values))
        is_odd = field == "id" and (
            mapping.has_rounded_ids or _ODD_IN_AN_ID.search("".join(values))
        )
        return None if is_odd or not cells.MISSING.isdisjoint(map(str.lower, values)) else values

    def _texts(self) -> Sequence[Any]:
        found, markup = self._values("text"), self._mapping.markup
        if "title" in self._mapping.paths:
            pairs = zip(self._values("title"), found, strict=True)
            found = [body if title is None else texts.titled(title, body) for title, body in pairs]
        if "text" not in self._holes:
            return found if markup == "none" else texts.all_cleaned(found, markup)
        pairs = zip(found, self.keywords, strict=True)
        self.unusual.update(row for row, pair in enumerate(pairs) if pair == (None, None))
        return [texts.cleaned(one, markup) if one and markup != "none" else one for one in found]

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
            times[row] = self._origins.time(row)
        is_wrong = (times < limits.EARLIEST) | (times > self._now + limits.FUTURE_SECONDS)
        self.unusual.update(np.flatnonzero(is_wrong).tolist())
        return times

    def _fold_retweets(self) -> None:
        if not (rows := [row for row, one in enumerate(self.texts) if one and "RT @" in one]):
            return
        ids, sources, urls, found = map(list, (self.ids, self._sources, self.urls, self.texts))
        for row in rows:
            if (prefix := retweets.PREFIX.match(found[row])) and len(prefix[1]) <= limits.ID_LENGTH:
                sources[row], urls[row], found[row] = prefix[1], None, found[row][prefix.end() :]
                ids[row] = retweets.id_by_text(sources[row], found[row])
                self.retweets.append(row)
            elif prefix:
                self.unusual.add(row)
        self.ids, self._sources, self.urls, self.texts = ids, sources, urls, found

    def _groups(self, name: str) -> Sequence[Any]:
        if name == "source":
            return [one or self._origins.source or None for one in self._sources]
        if name not in Reading.FIELDS:
            return self._values(GROUP)
        if name not in ("lang", "url"):
            self.unusual.update(range(self._count))
        values = self._langs if name == "lang" else self.urls
        self.unusual.update(r for r, one in enumerate(values) if len(one or "") > limits.ID_LENGTH)
        return [one or None for one in values]
