"""Takes from each record what the filter needs. The checker finishes the few that pass."""

from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from functools import cache
from typing import Any

import msgspec
import numpy as np

from sievestream.inputs import jsontext, unpacking
from sievestream.inputs.bulk.parts import Part, Records, Skimmed
from sievestream.inputs.formats.bluesky import LEEWAY
from sievestream.inputs.formats.partial import DOUBTFUL, SKIPPED, Finding, Glance, Shape, widened
from sievestream.inputs.glances import jetstream, mastodon, x
from sievestream.inputs.items import Checker
from sievestream.model.chunk import Columns
from sievestream.model.item import Deletion, Item
from sievestream.model.options import Reading
from sievestream.objectives.interface import Indices

SHAPES = (*x.SHAPES, *jetstream.SHAPES, *mastodon.SHAPES)
_MOST_NAMES = 200
_DOUBTS = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)


class _ShapeDecoder:
    """It refuses a top-level name until it has learnt that the name changes nothing."""

    def __init__(self, shape: Shape) -> None:
        self.shape, self.glance = shape, shape.glance
        self.decode: Callable[[bytes], Any] = _refuse
        self._ignored: set[str] = set()

    def fits(self, names: set[str]) -> bool:
        """A name with a dot can stand in for a nested field."""
        telling = {name for name in names if name in unpacking.TELLING or "." in name}
        return self.shape.has <= names and telling <= self.shape.has | self.shape.may_have

    def learn(self, names: set[str]) -> None:
        kind = self.shape.kind
        fresh = set(filter(jsontext.is_plain_name, names - self._ignored))
        fresh.difference_update(kind.__struct_encode_fields__)
        if (fresh and len(self._ignored) + len(fresh) <= _MOST_NAMES) or self.decode is _refuse:
            self._ignored.update(sorted(fresh)[:_MOST_NAMES])
            closed = widened(kind, self._ignored, msgspec.Raw, forbid_unknown_fields=True)
            self.decode = msgspec.json.Decoder(closed).decode


def _refuse(value: bytes) -> None:
    raise msgspec.DecodeError


class _Found:
    """Only columns are kept, so that texts are let go while they are in the processor's cache."""

    def __init__(self) -> None:
        self.skipped: list[int] = []
        self.deletions: list[tuple[int, Deletion]] = []
        self.rows: list[int] = []
        self.groups: list[str] = []
        self._ids: list[str] = []
        self._dates: list[datetime | None] = []
        self._indexed: list[float] = []
        self._retweets: list[float] = []
        self._lengths: list[int] = []

    def add(self, glances: list[Glance], rows: list[int]) -> None:
        self.rows += rows
        self._ids += [one.id for one in glances]
        self._dates += [one.time for one in glances]
        self._indexed += [one.indexed for one in glances]
        self._retweets += [one.retweets for one in glances]
        # Only `&nGt;` and `&nLt;` are shorter than what they stand for, by a byte.
        texts = [one.text for one in glances]
        self._lengths += [len(text.encode()) + ("&" in text and text.count("&n")) for text in texts]

    def part(self, records: Records, item: Callable[[int], Item]) -> Part:
        rows = np.array(self.rows, np.intp)
        times = records.times(self._dates, rows)
        numbers = self._indexed, self._retweets, self._lengths
        indexed, retweets, lengths = (np.fromiter(one, float, len(times)) for one in numbers)
        times = np.where(times <= indexed + LEEWAY, times, indexed)
        weights, sizes = np.maximum(retweets, 1.0), lengths // 3 + 1
        columns = Columns(self._ids, times, weights, sizes, groups=self.groups or None)
        return Part(rows, columns, item).only(records.allow(times))


class GlanceDecoder:
    def __init__(self, checker: Checker) -> None:
        self._checker, named = checker, checker.options.format
        self._forced = named != "auto"
        self._decoders = [_ShapeDecoder(one) for one in SHAPES if named in ("auto", one.format)]
        self._latest = self._decoders[0]

    @staticmethod
    def suits(options: Reading) -> bool:
        is_known = options.format == "auto" or options.format in {one.format for one in SHAPES}
        return is_known and not options.field and options.group_by in (None, "source", "lang")

    def skim(self, records: Records, rows: Indices) -> Skimmed:
        found = _Found()
        for start in range(0, len(rows), jsontext.BLOCK):
            block = rows[start : start + jsontext.BLOCK]
            self._glance(records, block[jsontext.may_skip(records.at(block))], found)
        places = found.rows

        @cache
        def item(at: int) -> Item:
            row = places[at]
            [one], _ = self._checker.check(records.values[row], records.origin(row), records.now)
            assert isinstance(one, Item)
            return one

        return Skimmed(found.part(records, item), found.skipped, found.deletions)

    def _glance(self, records: Records, rows: Indices, found: _Found) -> None:
        latest, forced = self._latest, self._forced
        glances, places = [], []
        value: Any
        for row, value in zip(rows.tolist(), records.at(rows), strict=True):
            try:
                finding = latest.glance(latest.decode(value), forced)
            except _DOUBTS:
                finding, latest = self._by_names(value), self._latest
            if type(finding) is Glance:
                glances.append(finding)
                places.append(row)
            elif finding is SKIPPED:
                found.skipped.append(row)
            elif type(finding) is Deletion:
                found.deletions.append((row, finding))
        found.add(glances, places)
        if self._checker.options.group_by == "lang":
            found.groups += [one.lang or "" for one in glances]
        elif self._checker.options.group_by:
            pairs = zip(glances, places, strict=True)
            found.groups += [one.source or records.origin(row).source for one, row in pairs]

    def _by_names(self, value: bytes) -> Finding:
        """For a record that is not like the one before it."""
        with suppress(*_DOUBTS):
            names = jsontext.names(value)
            for decoder in self._decoders:
                if decoder.fits(names):
                    decoder.learn(names)
                    self._latest = decoder
                    return decoder.glance(decoder.decode(value), self._forced)
        return DOUBTFUL
