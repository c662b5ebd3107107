"""Reads a topic's records: by columns or by a partial decoder where it can, and else one by one."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sievestream.inputs.bulk.columns import Origins, Rows
from sievestream.inputs.bulk.compiled import CompiledDecoder
from sievestream.inputs.bulk.partial_decoders import PartialDecoder
from sievestream.inputs.bulk.parts import Decoded, Part, Records, joined
from sievestream.inputs.items import Checked, Checker
from sievestream.model.chunk import Columns
from sievestream.model.errors import ItemError
from sievestream.model.item import Deletion, Item
from sievestream.model.phrases import Phrases, withdrawal
from sievestream.objectives.interface import Indices, Mask


class Read(NamedTuple):
    """Each list is by the record's row."""

    items: Part
    skipped: list[int]
    deletions: list[tuple[int, Deletion]]
    problems: list[tuple[int, str]]


class BulkReader:
    def __init__(self, checker: Checker) -> None:
        self.checker = checker
        self._phrases = Phrases.of(checker.options.words)
        self._compiled: dict[str, CompiledDecoder] = {}
        self._ways: list[Callable[[Records, Indices], Iterator[Decoded]]] = []
        if checker.reads_words:
            self._ways.append(self._by_columns)
            if PartialDecoder.suits(checker.options):
                self._ways.append(PartialDecoder(checker).read)

    def read(self, records: Records, fit: Mask, check: Callable[[int], Checked]) -> Read:
        """Only the `fit` records are read in bulk. `check` takes whatever is left."""
        left, found, taken = np.ones(len(fit), bool), list[Decoded](), []
        for way in self._ways:
            before = np.flatnonzero(left & fit)
            for decoded in way(records, before) if len(before) else ():
                found.append(decoded)
                left[decoded.rows] = False
            taken.append(np.count_nonzero(~left[before]))
        if taken != sorted(taken, reverse=True):
            # Try the way that took most records first: a failed decode costs as much as a good one.
            self._ways.reverse()
        rest = _checked(np.flatnonzero(left).tolist(), check)
        for decoded in found:
            rest.skipped.extend(decoded.skipped)
            rest.deletions.extend(decoded.deletions)
        read = rest._replace(items=joined([rest.items, *(decoded.part for decoded in found)]))
        if self._phrases:
            read = _narrowed(read, self._phrases)
        read.deletions.sort(key=lambda deletion: deletion[0])
        return read

    def _by_columns(self, records: Records, rows: Indices) -> Iterator[Decoded]:
        for source, own in records.by_source(rows):
            if source not in self._compiled:
                self._compiled[source] = CompiledDecoder(self.checker.reader(source))

            def origins(places: Indices, own: Indices = own, source: str = source) -> Origins:
                numbers = own[places]
                return Origins(
                    lambda at: records.origin(numbers[at]).place,
                    source,
                    lambda at: records.origin(numbers[at]).time,
                )

            for places, read in self._compiled[source].read(records.at(own), origins, records.now):
                usual = np.ones(len(places), bool)
                usual[list(read.unusual)] = False
                yield Decoded(Part(own[places], _columns(read), read.item).only(usual))


def _narrowed(read: Read, phrases: Phrases) -> Read:
    """Without the posts that --words refuses. A record that held nothing else is skipped."""
    rows = read.items.rows
    items = list(map(read.items.item, range(len(rows))))
    accepted = np.fromiter(map(phrases.accept, items), bool, len(items))
    counted = {*rows[accepted].tolist(), *(row for row, _ in (*read.deletions, *read.problems))}
    read.skipped.extend(set(rows.tolist()) - counted)
    for at in np.flatnonzero(~accepted).tolist():
        if deletion := withdrawal(items[at]):
            read.deletions.append((int(rows[at]), deletion))
    return read._replace(items=read.items._replace(item=items.__getitem__).only(accepted))


def _columns(rows: Rows) -> Columns:
    groups = [one or "" for one in rows.groups] if rows.groups else None
    return Columns(list(rows.ids), rows.times, rows.weights, rows.sizes(), groups=groups)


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
