"""Takes from each record what the filter needs. The checker finishes the few that pass.

msgspec could skip the other fields, but it would not see in them the bad UTF-8, the numbers out of
range and the deep nesting for which the checker rejects a record. So a record is parsed whole.
"""

from collections.abc import Callable
from functools import cache, lru_cache

import msgspec
import numpy as np

from sievestream.inputs import jsontext, unpacking
from sievestream.inputs.glances import jetstream, mastodon, x
from sievestream.inputs.glances.interface import DOUBTFUL, SKIPPED, Finding, Glance, Object
from sievestream.inputs.items import Checker
from sievestream.inputs.parts import Part, Records, Skimmed
from sievestream.model.chunk import Columns
from sievestream.model.item import Deletion, Item
from sievestream.model.options import Reading
from sievestream.objectives.interface import Indices

SHAPES = (*x.SHAPES, *jetstream.SHAPES, *mastodon.SHAPES)
_REMEMBERED, _MOST_NAMES = 256, 100


class GlanceDecoder:
    def __init__(self, checker: Checker) -> None:
        self._checker, self._format = checker, checker.options.format
        self._glance_for = lru_cache(_REMEMBERED)(self._choose)

    @staticmethod
    def suits(options: Reading) -> bool:
        is_known = options.format == "auto" or options.format in {one.format for one in SHAPES}
        return is_known and not options.field and options.group_by in (None, "source", "lang")

    def skim(self, records: Records, rows: Indices) -> Skimmed:
        parse, glance_for, forced = jsontext.shallow(), self._glance_for, self._format != "auto"
        glances, places, skipped, deletions = [], [], [], []
        for row, value in zip(rows.tolist(), records.at(rows), strict=True):
            try:
                if len(record := parse(value or b"")) > _MOST_NAMES:
                    continue
                found = glance_for(*record)(record, forced)
            except (msgspec.DecodeError, UnicodeDecodeError):
                continue
            if type(found) is Glance:
                glances.append(found)
                places.append(row)
            elif found is SKIPPED:
                skipped.append(row)
            elif type(found) is Deletion:
                deletions.append((row, found))

        @cache
        def item(at: int) -> Item:
            row = places[at]
            [one], _ = self._checker.check(records.values[row], records.origin(row), records.now)
            assert isinstance(one, Item)
            return one

        part = Part(np.array(places, np.intp), self._columns(glances, places, records), item)
        return Skimmed(part.only(records.allow(part.columns.times)), skipped, deletions)

    def _choose(self, *names: str) -> Callable[[Object, bool], Finding]:
        """A name with a dot can stand in for a nested field."""
        telling = {name for name in names if name in unpacking.TELLING or "." in name}
        for shape in SHAPES:
            fits = shape.has.issubset(names) and shape.lacks.isdisjoint(names)
            is_allowed = self._format in ("auto", shape.format)
            if fits and is_allowed and telling <= shape.has | shape.may_have:
                return shape.glance
        return lambda _, forced: DOUBTFUL

    def _columns(self, glances: list[Glance], rows: list[int], records: Records) -> Columns:
        times = np.array([one.time for one in glances], float)
        for at in np.flatnonzero(np.isnan(times)).tolist():
            times[at] = records.origin(rows[at]).time
        weights = np.maximum(np.array([one.retweets for one in glances], float), 1.0)
        # Only `&nGt;` and `&nLt;` are shorter than what they stand for, by a byte.
        lengths = [len(one.text.encode()) + one.text.count("&n") for one in glances]
        groups = None
        if self._checker.options.group_by == "lang":
            groups = [one.lang or "" for one in glances]
        elif self._checker.options.group_by:
            pairs = zip(glances, rows, strict=True)
            groups = [one.source or records.origin(row).source for one, row in pairs]
        sizes = np.array(lengths, float) // 3 + 1
        return Columns([one.id for one in glances], times, weights, sizes, groups=groups)
