"""Reads JSON records by columns, through a msgspec struct made from the names seen so far.

What it has seen decides only which records take this way, and never how one is read.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any

import msgspec
import numpy as np
from msgspec import UNSET, UnsetType, defstruct
from msgspec.structs import astuple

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
        self._decode: Callable[[Any], Any] | None = None

    def read(
        self, values: Sequence[bytes | None], origins: Callable[[Indices], Origins], now: float
    ) -> Iterator[tuple[Indices, Rows]]:
        """Records of one shape at a time, with their places among `values`."""
        written, refused = self._decode_all(values) if self._decode else ({}, range(len(values)))
        if self._learn([values[at] for at in refused[:_LEARNT_FROM]]):
            written, refused = self._decode_all(values)
        if not len(taken := np.delete(np.arange(len(values)), refused)):
            return
        column = _by_path(written, len(taken))
        for group in self._by_shape(written, column) or [np.arange(len(taken))]:
            places, record = taken[group], jsontext.parse(values[taken[group[0]]] or b"")
            assert isinstance(record, dict)
            if not self._reader.finder.is_one_post(record, may_nest=any(self._nests.values())):
                continue
            own = column if len(group) == len(taken) else partial(_part, column, group)
            mapping, reading = self._reader.mapping_of(record), self._reader.reading
            rows = Rows(mapping, reading, own, len(group), origins(places), now, is_json=True)
            for name in NOTICES.keys() & record.keys():
                kinds = list(map(str, own(name).values))
                notices = {kind for kind in set(kinds) if re.fullmatch(NOTICES[name], kind)}
                rows.unusual.update(row for row, kind in enumerate(kinds) if kind in notices)
            self._reader.watch_ids(mapping, rows.repeats())
            yield places, rows

    def _decode_all(
        self, values: Sequence[bytes | None]
    ) -> tuple[dict[str, Column], Sequence[int]]:
        """A block at a time, so that its values are still in the processor's cache."""
        assert self._decode
        columns: list[tuple[list[Any], set[type]]] = [([], set()) for _ in self._nests]
        refused: list[int] = []
        for start in range(0, len(values), jsontext.BLOCK):
            block = values[start : start + jsontext.BLOCK]
            decoded, failed, rest = list[Any](), 0, map(self._decode, block)
            while len(decoded) + failed < len(block):
                try:
                    decoded.extend(rest)
                except (msgspec.DecodeError, UnicodeDecodeError, TypeError):
                    refused.append(start + len(decoded) + failed)
                    failed += 1
            parts = zip(*map(astuple, decoded), strict=True)
            for (found, kinds), part in zip(columns, parts, strict=False):
                found += part
                kinds.update(map(type, part))
        return {name: Column(*one) for name, one in zip(self._nests, columns, strict=True)}, refused

    def _learn(self, refused: list[bytes | None]) -> bool:
        """Widens the struct by the names of those that are plain posts. Returns whether it did."""
        before = self._nests
        for value in refused:
            try:
                record = jsontext.parse(value or b"")
            except ItemError:
                continue
            if isinstance(record, dict) and self._reader.finder.is_one_post(record, may_nest=False):
                nested = {name for name, one in record.items() if isinstance(one, list | dict)}
                nests = dict.fromkeys(record, False) | self._nests | dict.fromkeys(nested, True)
                if len(nests) <= _MOST_NAMES and all(map(jsontext.is_plain_name, record)):
                    self._nests = nests
        if self._nests == before:
            return False
        kinds = {True: jsontext.nested(_NESTING), False: jsontext.nested(0)}
        rename = {f"field{number}": name for number, name in enumerate(self._nests)}
        fields = [(field, kinds[self._nests[name]], UNSET) for field, name in rename.items()]
        struct = defstruct("Post", fields, rename=rename, forbid_unknown_fields=True, gc=False)
        self._decode = msgspec.json.Decoder(struct).decode
        return True

    def _by_shape(self, written: dict[str, Column], column: Callable[[str], Column]) -> list[Any]:
        """Groups of rows that agree in all that decides their mapping. None if all of them do."""
        keys: list[Sequence[object]] = []
        paths = [*written, *self._reader.given, *_IN_MARKERS]
        for path in dict.fromkeys(path for path in paths if path.partition(".")[0] in written):
            holds_fields = names.holds_fields(path)
            is_deciding = path in _DECIDING or path in self._reader.deciding or "." in path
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
        return list(groups.values())


def _by_path(written: dict[str, Column], count: int) -> Callable[[str], Column]:
    """Gives each path's column, with None where a record lacks it."""

    def column(path: str) -> Column:
        top = path.partition(".")[0]
        if top not in written:
            return Column([None] * count, {type(None)})
        if top != path:
            return Column.of([reach({top: one}, path) for one in written[top].values])
        if UnsetType in written[top].kinds:
            return Column.of([None if one is UNSET else one for one in written[top].values])
        return written[top]

    return cache(column)


def _part(column: Callable[[str], Column], rows: list[int], path: str) -> Column:
    return Column.of(list(map(column(path).values.__getitem__, rows)))
