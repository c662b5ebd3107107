"""Reads JSON records by columns, through a msgspec struct made from the names seen so far.

What it has seen decides only which records take this way, and never how one is read.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np

from sievestream.inputs import formats, jsontext
from sievestream.inputs.bulk.columns import Column, Origins, Rows
from sievestream.inputs.formats import envelopes
from sievestream.inputs.formats.posts import DECIDING, NOTICES
from sievestream.inputs.mapping import names
from sievestream.inputs.mapping.mapping import reach
from sievestream.inputs.mapping.profile import shape_of
from sievestream.inputs.reader import Reader
from sievestream.model.errors import ItemError
from sievestream.objectives.interface import Indices

_MOST_NAMES, _NESTING, _LEARNT_FROM = 128, 4, 8
_IN_MARKERS = frozenset(path for marker in formats.MARKERS for path in marker.split())
_DECIDING = DECIDING | {path.partition(".")[0] for path in _IN_MARKERS} | {*NOTICES}


class CompiledDecoder:
    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._nests: dict[str, bool] = {}
        """For each top-level name, whether it may hold a list or an object."""
        self._attributes: dict[str, str] = {}
        self._decode: Callable[[Any], Any] | None = None

    def read(
        self, values: Sequence[bytes | None], origins: Callable[[Indices], Origins], now: float
    ) -> Iterator[tuple[Indices, Rows]]:
        """Records of one shape at a time, with their places among `values`."""
        decoded, refused = self._decode_all(values) if self._decode else ([], range(len(values)))
        if self._learn([values[at] for at in refused[:_LEARNT_FROM]]):
            decoded, refused = self._decode_all(values)
        if not decoded:
            return
        taken, column = np.delete(np.arange(len(values)), refused), self._columns(decoded)
        for group in self._by_shape(decoded, column):
            places, record = taken[group], jsontext.parse(values[taken[group[0]]] or b"")
            assert isinstance(record, dict)
            if not self._reader.finder.is_one_post(record, may_nest=any(self._nests.values())):
                continue
            own = (
                column if len(group) == len(decoded) else self._columns([decoded[n] for n in group])
            )
            mapping, reading = self._reader.mapping_of(record), self._reader.reading
            rows = Rows(mapping, reading, own, len(group), origins(places), now, is_json=True)
            for name in NOTICES.keys() & record.keys():
                kinds = list(map(str, own(name).values))
                notices = {kind for kind in set(kinds) if re.fullmatch(NOTICES[name], kind)}
                rows.unusual.update(row for row, kind in enumerate(kinds) if kind in notices)
            self._reader.watch_ids(mapping, rows.repeats())
            yield places, rows

    def _decode_all(self, values: Sequence[bytes | None]) -> tuple[list[Any], Sequence[int]]:
        assert self._decode
        decoded, refused, rest = list[Any](), list[int](), map(self._decode, values)
        while len(decoded) + len(refused) < len(values):
            try:
                decoded.extend(rest)
            except (msgspec.DecodeError, UnicodeDecodeError, TypeError):
                refused.append(len(decoded) + len(refused))
        return decoded, refused

    def _learn(self, refused: list[bytes | None]) -> bool:
        """Widens the struct by the names of those that are plain posts. Returns whether it did."""
        before = dict(self._nests)
        for value in refused:
            try:
                record = jsontext.parse(value or b"")
            except ItemError:
                continue
            if isinstance(record, dict) and self._reader.finder.is_one_post(record, may_nest=False):
                nests = {
                    n: isinstance(v, list | dict) or self._nests.get(n, False)
                    for n, v in record.items()
                }
                if len(self._nests | nests) <= _MOST_NAMES and all(
                    map(jsontext.is_plain_name, nests)
                ):
                    self._nests |= nests
        if self._nests == before:
            return False
        self._attributes = {name: f"field{n}" for n, name in enumerate(self._nests)}
        kinds = {True: jsontext.nested(_NESTING), False: jsontext.nested(0)}
        struct = msgspec.defstruct(
            "Post",
            [
                (self._attributes[n], kinds[nests], msgspec.UNSET)
                for n, nests in self._nests.items()
            ],
            rename={attribute: name for name, attribute in self._attributes.items()},
            forbid_unknown_fields=True,
            gc=False,
        )
        self._decode = msgspec.json.Decoder(struct).decode
        return True

    def _columns(self, decoded: list[Any]) -> Callable[[str], Column]:
        """By path, with None where a record lacks it."""

        @cache
        def column(path: str) -> Column:
            top = path.partition(".")[0]
            if top not in self._attributes:
                return Column([None] * len(decoded), {type(None)})
            if top != path:
                return Column.of([reach({top: one}, path) for one in column(top).values])
            values, kinds = Column.of(list(map(attrgetter(self._attributes[top]), decoded)))
            if msgspec.UnsetType in kinds:
                return Column.of([None if one is msgspec.UNSET else one for one in values])
            return Column(values, kinds)

        return column

    def _by_shape(self, decoded: list[Any], column: Callable[[str], Column]) -> list[Any]:
        """Groups of rows that agree in all that decides their mapping."""
        keys: list[Sequence[object]] = []
        paths = [*self._attributes, *self._reader.given, *_IN_MARKERS]
        for path in dict.fromkeys(p for p in paths if p.partition(".")[0] in self._attributes):
            holds_fields = names.holds_fields(path)
            is_deciding = path in _DECIDING or path in self._reader.deciding or "." in path
            is_deciding = is_deciding or holds_fields or bool(names.roles_of(path))
            if not (is_deciding or self._nests[path]):
                continue
            values, kinds = column(path)
            if is_deciding and (len(kinds) > 1 or type(None) in kinds):
                # A name that is absent differs from one that is null.
                name = self._attributes.get(path)
                keys.append(list(map(type, map(attrgetter(name), decoded) if name else values)))
            if path == "text" and not all(values):
                keys.append([one == "" for one in values])
            if holds_fields and (kinds != {str} or "{" in "".join(values)) and kinds & {str, dict}:
                keys.append([shape_of({path: one}) for one in values])
            if dict in kinds:
                keys.append([envelopes.is_extended({path: one}) for one in values])
        groups = defaultdict[object, list[int]](list)
        for row, key in enumerate(zip(*keys, strict=True)):
            groups[key].append(row)
        return list(groups.values()) or [np.arange(len(decoded))]
