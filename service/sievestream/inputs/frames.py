"""Reads the rows that `Summarizer.extend` is given: data frames, vectors and sparse matrices.

A frame is sampled and read as a table in a file is.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NoReturn

import numpy as np
from msgspec.structs import replace

from sievestream.inputs import folding
from sievestream.inputs.blocks import Block, with_neighbours_times
from sievestream.inputs.items import Origin
from sievestream.inputs.mapping import names
from sievestream.inputs.reader import announce
from sievestream.inputs.records import SILENT, Report
from sievestream.inputs.sampled import Naming, SampledSource
from sievestream.inputs.sources.batches import BATCH, Table
from sievestream.inputs.sources.data_frames import Frame, FrameColumn
from sievestream.model import limits
from sievestream.model.chunk import Floats
from sievestream.model.errors import ItemError, Remark, SievestreamError, UsageError, quote
from sievestream.model.item import Item
from sievestream.model.options import Reading

SOURCE, NAME = "items", "the frame"
BARE, ITEM = "", "item:"
"""The two prefixes of the name of a row with no id: the fifth row is `4`, or `item:5`."""
_NAMED_COLUMNS = 40
_SAVED_INDEX = re.compile(r"|Unnamed: 0|__index_level_\d+__")
"""What a pandas index is called once it has been through CSV or Arrow."""
_NO_ID = "\0row "
"""While a frame is read, it tells the name of a row with no id from an id that looks the same."""


@dataclass
class FrameReader:
    reading: Reading
    needed: tuple[str, ...]
    """A row has something to summarise if it has one of these fields."""
    first: int
    """The row in the stream at which the frame starts."""
    ids: Sequence[str | None] | None
    """Those that `extend` was given."""
    named: Callable[[str, int, int], None]
    """It is told the prefix, the start and the stop of each run of rows that have no id."""
    report: Report

    def table(self, frame: Frame) -> Iterator[Block | Floats]:
        """A frame that is nothing but coordinates comes as arrays of points."""
        reading = self.reading
        has = {*reading.paths, *(role for name in frame.names for role in names.roles_of(name))}
        is_usable = not has.isdisjoint((*self.needed, "deleted", "deleted_source"))
        numbers = [] if is_usable or "vector" not in self.needed else _coordinates(frame, reading)
        if not numbers:
            return self._blocks(frame, reading)
        for name in map(frame.names.__getitem__, numbers):
            for role in names.roles_of(name) & set(Reading.FIELDS):
                remark = f"the column {quote(name)} is taken as part of the vector"
                self.report.warn(f"{remark}. If it is not, add field={ {role: name}!r}")
        if len(numbers) == len(frame.columns) and not (reading.group_by or reading.field):
            return (frame.points(numbers, start, stop) for start, stop in frame.slices())
        # The coordinates stay as empty columns, so that the others keep their numbers.
        empty = FrameColumn("", False, lambda start, stop: [None] * (stop - start))
        used = set(numbers)
        others = [empty if n in used else column for n, column in enumerate(frame.columns)]
        whole = FrameColumn("vector", False, lambda *span: vectors(frame.points(numbers, *span)))
        return self._blocks(frame._replace(columns=[*others, whole]), reading)

    def column(self, frame: Frame, field: str) -> Iterator[Block]:
        """The first column holds `field`, whatever its name. The others are its index."""
        values, *index = frame.columns
        index = [one for one in index if field not in names.roles_of(one.name)]
        reading = self.reading.model_copy(update={"format": "auto", "field": ()})
        return self._blocks(frame._replace(columns=[values._replace(name=field), *index]), reading)

    def _blocks(self, frame: Frame, reading: Reading) -> Iterator[Block]:
        if not frame.length:
            return
        times = [one._replace(name="created_at") for one in frame.columns if one.is_time]
        if times and not any("created_at" in names.roles_of(name) for name in frame.names):
            frame = frame._replace(columns=[*frame.columns, times[0]])
        sampled = _sampled(frame, reading, self.first, self.report)
        paths = sampled.choice.mapping.paths if sampled.choice else {}
        usable = {*self.needed, "deleted", "deleted_source", *["title"] * ("text" in self.needed)}
        if not sampled.has_posts or (paths and usable.isdisjoint(paths) and not sampled.reader):
            self._explain(frame, sampled)
        if sampled.choice:
            announce(sampled.choice, self.report)
        has_ids = self.ids is not None or "id" in paths
        may_have_ids = has_ids or sampled.reader is not None
        naming = Naming(_NO_ID if may_have_ids else BARE, SOURCE, self.first, has_ids)

        def again() -> Iterator[Block]:
            return map(self._with_ids, _sampled(frame, reading, self.first, SILENT).blocks(naming))

        blocks, start = map(self._with_ids, sampled.blocks(naming)), self.first
        folded = folding.folded(blocks, again, SOURCE, self.report, [])
        for block in with_neighbours_times(folded, self.report):
            if may_have_ids:
                # Where other rows have an id, a row's bare number could be among theirs.
                self._name_by_place(block, start, ITEM if has_ids else BARE)
            else:
                self.named(BARE, start, start + len(block.numbers))
            yield block
            start += len(block.numbers)

    def _with_ids(self, block: Block) -> Block:
        """The ids that `extend` was given win. But a retweet has its original's."""
        if self.ids:
            retweets = set(block.retweets)
            for at, item in enumerate(block.items):
                given = self.ids[(item.row or 0) - self.first]
                if given and at not in retweets:
                    block.items[at] = replace(item, id=given)
        return block

    def _name_by_place(self, block: Block, start: int, prefix: str) -> None:
        for at, item in enumerate(block.items):
            if item.id.startswith(_NO_ID):
                block.items[at] = replace(item, id=prefix + item.id.removeprefix(_NO_ID))
                # A retweet has its original's name and row.
                if item.row == start + block.rows[at]:
                    self.named(prefix, item.row, item.row + 1)

    def _explain(self, frame: Frame, sampled: SampledSource) -> NoReturn:
        columns = [name for name in frame.names if name]
        listed = ", ".join(map(quote, columns[:_NAMED_COLUMNS])) or "none"
        listed += f" and {len(columns) - _NAMED_COLUMNS:,} more" * (len(columns) > _NAMED_COLUMNS)
        if self.needed == ("vector",):
            raise UsageError(
                f"{NAME} has no column of vectors, and is not all numbers. It has: {listed}. "
                'Name one with Summarizer(field={"vector": "COLUMN"}), '
                "or pass only the numeric columns"
            )
        if sampled.has_posts or _coordinates(frame, sampled.reading):
            remedy = 'To summarise vectors, use Summarizer(objective="logdet")'
        else:
            remedy = f"Name it, as in Summarizer({sampled.advice().as_keyword()})"
        raise UsageError(f"no column of {NAME} reads as text. It has: {listed}. {remedy}")


def _sampled(frame: Frame, reading: Reading, first: int, said: Report) -> SampledSource:
    """An item's own names leave nothing to guess, so such rows are read as the same dicts are."""
    telling = [one for one in frame.columns if names.roles_of(one.name) - {"score"}]
    as_written = (
        not reading.field
        and any(one.name in ("text", "keywords", "vector", "deleted") for one in telling)
        and all(one.name in (*Reading.FIELDS, reading.group_by) for one in telling)
        # Such a time may be a spreadsheet's count of days.
        and not any(one.name == "created_at" and one.is_numeric for one in telling)
    )
    table = Table(NAME, frame.names, frame.batches(first))
    try:
        return SampledSource(table, reading, said, as_written=as_written)
    except SievestreamError as error:
        raise UsageError(Remark(error).with_keywords()) from None


def _coordinates(frame: Frame, reading: Reading) -> list[int]:
    """The columns that make a vector, if all are numbers. A `weight` may well be one of them."""
    ids = [one.path for one in names.candidates("id", frame.names) if names.roles_of(one.path)]
    wanted = *ids[:1], *reading.paths.values(), reading.group_by
    aside = {names.column(frame.names, name) for name in wanted if name}
    numbers = []
    for number, column in enumerate(frame.columns):
        is_aside = column.name in aside or f"#{number + 1}" in wanted
        if column.is_index or is_aside or _SAVED_INDEX.fullmatch(column.name):
            continue
        if column.is_numeric:
            numbers.append(number)
        elif not names.roles_of(column.name):
            return []
    return numbers


def vectors(points: Floats) -> list[Any]:
    """None for a point that lacks a number."""
    return [None if np.isnan(point).any() else point for point in points]


def sparse_rows(matrix: Any) -> Iterator[tuple[list[int], list[float]]]:
    """The columns and the scores of each row of a sparse matrix, in which a column is a keyword."""
    if matrix.ndim != 2 or matrix.dtype.kind not in "fiub":
        raise UsageError(
            f"the matrix holds {matrix.dtype} in the shape {matrix.shape}, not rows of scores"
        )
    matrix = matrix.tocsr()
    for start in range(0, matrix.shape[0], BATCH):
        # A copy, so that tidying it leaves the caller's as it was.
        block = matrix[start : start + BATCH].astype("<f8", copy=True)
        block.sum_duplicates()
        block.eliminate_zeros()
        for low, high in pairwise(block.indptr.tolist()):
            yield block.indices[low:high].tolist(), block.data[low:high].tolist()


def scored(columns: list[int], scores: list[float], origin: Origin, group_by: str | None) -> Item:
    """A row of a sparse matrix, whose id is the origin's place."""
    if len(columns) > limits.KEYWORDS:
        raise ItemError(f"it has {len(columns):,} scores, and the limit is {limits.KEYWORDS:,}.")
    for column, score in zip(columns, scores, strict=True):
        if not 0 <= score <= limits.WEIGHT:
            raise ItemError(
                f"its score in column {column} is {score:g}, not a number from 0 to "
                f"{limits.WEIGHT:g}."
            )
    total = float(sum(scores))
    if total > limits.WEIGHT:
        raise ItemError(f"its scores add up to {total:g}, and the limit is {limits.WEIGHT:g}.")
    return Item(
        id=origin.place,
        source=origin.source,
        time=origin.time,
        row=origin.row,
        weight=total,
        keywords=tuple(map(str, columns)),
        group={"source": origin.source, "id": origin.place}.get(group_by or ""),
        shares=tuple(score / total for score in scores) or None,
    )
