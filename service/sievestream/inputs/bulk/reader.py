"""Reads many records at once: by the fast paths where they are sure, and else by the checker."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sievestream.inputs.bulk.compiled import PlainDecoder
from sievestream.inputs.bulk.partial_decoders import GlanceDecoder
from sievestream.inputs.bulk.parts import Part, Records, Skimmed, joined
from sievestream.inputs.items import Checked, Checker
from sievestream.model.chunk import Columns
from sievestream.model.errors import ItemError
from sievestream.model.item import Deletion, Item
from sievestream.objectives.interface import Mask


class Read(NamedTuple):
    """Each list is by the record's row."""

    items: Part
    skipped: list[int]
    deletions: list[tuple[int, Deletion]]
    problems: list[tuple[int, str]]


class BulkReader:
    def __init__(self, checker: Checker) -> None:
        self.checker = checker
        kinds = (PlainDecoder, GlanceDecoder) if checker.needs.content == "words" else ()
        self._paths = [kind(checker) for kind in kinds if kind.suits(checker.options)]

    def read(self, records: Records, fit: Mask, check: Callable[[int], Checked]) -> Read:
        """Only the `fit` records are offered to a fast path. `check` takes whatever is left."""
        left, found = np.ones(len(fit), bool), list[Skimmed]()
        for path in self._paths:
            if len(rows := np.flatnonzero(left & fit)):
                found.append(path.skim(records, rows))
                left[found[-1].rows] = False
        if len(found) > 1 and len(found[1].rows) > len(found[0].rows):
            # To be refused costs a record about as much as to be read.
            self._paths.reverse()
        rest = _checked(np.flatnonzero(left).tolist(), check)
        for skimmed in found:
            rest.skipped.extend(skimmed.skipped)
            rest.deletions.extend(skimmed.deletions)
        rest.deletions.sort(key=lambda deletion: deletion[0])
        return rest._replace(items=joined([rest.items, *(skimmed.part for skimmed in found)]))


def _checked(rows: list[int], check: Callable[[int], Checked]) -> Read:
    items: list[Item] = []
    places, skipped, deletions, problems = [], [], [], []
    for row in rows:
        try:
            found, problem = check(row)
        except ItemError as error:
            found, problem = [], str(error)
        if problem:
            problems.append((row, problem))
        elif not found:
            skipped.append(row)
        for item in found:
            if isinstance(item, Deletion):
                deletions.append((row, item))
            else:
                items.append(item)
                places.append(row)
    part = Part(np.array(places, np.intp), Columns.of(items), items.__getitem__)
    return Read(part, skipped, deletions, problems)
