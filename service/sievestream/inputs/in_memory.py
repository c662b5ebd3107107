"""Reads what `Summarizer.extend` takes: texts, vectors, data frames and sparse matrices.

Each row takes one place in the stream, counted from 0. Mappings have no rows, and are passed on.
"""

import logging
import time
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from functools import partial
from itertools import chain, filterfalse, pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from sievestream.inputs import fields, folding, frames, jsontext
from sievestream.inputs.blocks import Block, RecordBatch, with_neighbours_times
from sievestream.inputs.frames import SOURCE, Frame, cell, is_a, is_missing
from sievestream.inputs.items import Checked, Origin, build
from sievestream.inputs.mapping import names
from sievestream.inputs.mapping.profile import shape_of
from sievestream.inputs.reader import Reader
from sievestream.inputs.records import BATCH, CONTENT, SILENT, Report, batched, logged
from sievestream.inputs.sampled import SAMPLE
from sievestream.model.chunk import Columns, Floats
from sievestream.model.errors import ItemError, Remark, UsageError, quote
from sievestream.model.item import Item
from sievestream.model.options import Options, Reading
from sievestream.objectives.interface import Needs

log = logging.getLogger("sievestream.summarizer")

BARE, ITEM = "", "item:"
"""The two prefixes of the name of a row with no id: the fifth row is `4`, or `item:5`."""
_NO_ID = "\0row "
"""Starts the id of a frame's row until it is named, where a user's id could look like its name."""
_NEEDED = {"words": ("text", "keywords"), "vector": ("vector",)}
_report = partial(logged, log, worded=Remark.with_keywords)


class EmptyRowError(ItemError):
    """A row is a missing value."""


class Points(NamedTuple):
    """Vectors, which need not become items unless they pass the filter."""

    ids: list[str]
    vectors: Floats
    blocks: Iterator[Block]
    """The same rows as items, for when one of them needs a closer look."""
    first: int
    time: float

    def columns(self) -> Columns:
        ones = np.ones(len(self.ids))
        return Columns(self.ids, self.time * ones, ones, ones, self.vectors)

    def item(self, at: int) -> Item:
        packed = self.vectors[at].tobytes()
        return Item(self.ids[at], SOURCE, self.time, packed=packed, row=self.first + at)


class Mappings(NamedTuple):
    records: Iterable[object]
    reader: Reader | None = None
    """If there is one, it takes the place of the stream's own."""


Rows = Block | Points | Mappings
_Check = Callable[[Any, Origin], Checked]
"""Reads one row, whose id is the origin's place."""


class RowReader:
    """For one call of `extend`, whose first row is `first` in the stream."""

    def __init__(
        self,
        options: Options,
        needs: Needs,
        first: int,
        ids: Iterable[object] | None,
        unnamed: Callable[[str, int, int], None],
    ) -> None:
        """`unnamed` is told the prefix, the start and the stop of each run of rows with no id."""
        self._options, self._first, self._unnamed = options, first, unnamed
        self._ids = None if ids is None else _labels(ids)
        self._is_array = False
        self._left_out = array("q")
        self._needed = _NEEDED.get(needs.content, CONTENT)
        """A row has something to summarise if it has one of these fields."""

    def refuse(
        self, block: Block, at: int, row: int, problem: ItemError, *, has_counted: bool
    ) -> None:
        """Raises for a bad row. One with nothing to summarise is only left out."""
        found = block.items[bisect_left(block.rows, at) : bisect_right(block.rows, at)]
        values = [getattr(item, name) for item in found for name in self._needed]
        is_empty = found and at not in block.problems and all(one is None for one in values)
        message = f"{self._place(row)}: {Remark(problem).with_keywords()}"
        if has_counted:
            log.warning("%s", message)
        elif isinstance(problem, EmptyRowError) or is_empty:
            self._left_out.append(row)
        else:
            raise ItemError(message)

    def warn_of_left_out(self) -> None:
        if self._left_out:
            log.warning(
                "rows with no %s are left out: %s in all, the first of them %s",
                " or ".join(self._needed),
                f"{len(self._left_out):,}",
                self._place(self._left_out[0]),
            )

    def _place(self, row: int) -> str:
        if self._is_array:
            return f"{ITEM}{row + 1}"
        if self._first:
            return f"row {row - self._first} (row {row} of the stream)"
        return f"row {row}"

    def read(self, items: Any) -> Iterator[Rows]:
        # First, since one kind of sparse matrix is a dict too.
        if is_a(items, "scipy.sparse", "spmatrix", "sparray"):
            return self._of_scores(items)
        if isinstance(items, str | bytes | Mapping) and items:
            raise UsageError(
                f"extend takes many items, and {quote(items)} is one. Put it in a list. "
                "To give columns, pass a data frame"
            )
        if is_a(items, "polars", "LazyFrame"):
            raise UsageError("a LazyFrame has no rows yet. Pass frame.collect()")
        if table := frames.of_table(items):
            self._expect(table.length)
            return self._of_table(table, self._first)
        if column := frames.of_column(items):
            return self._of_column(column)
        # An array of objects, or a row of texts, is read as a list is.
        kind = items.dtype.kind if isinstance(items, np.ndarray) else "O"
        if kind != "O" and not (kind in "UT" and items.ndim == 1):
            return self._of_array(items)
        return self._of_values(items)

    def _expect(self, rows: int) -> None:
        if self._ids is not None and len(self._ids) != rows:
            raise UsageError(f"there are {len(self._ids):,} ids for {rows:,} rows")

    def _given(self, row: int) -> str | None:
        if self._ids is not None and row - self._first >= len(self._ids):
            raise UsageError(f"there are more rows than the {len(self._ids):,} ids")
        return self._ids[row - self._first] if self._ids else None

    def _name(self, row: int, others_have_ids: bool = False) -> str:
        """Where other rows have an id, a row's bare number could be among theirs."""
        if given := self._given(row):
            return given
        prefix = ITEM if others_have_ids or self._ids is not None else BARE
        self._unnamed(prefix, row, row + 1)
        return f"{prefix}{row + (prefix == ITEM)}"

    def _named(self, block: Block, has_ids: bool) -> Block:
        """The ids that were given win over a frame's own. But a retweet has its original's."""
        retweets = set(block.retweets)
        for at, item in enumerate(block.items):
            row = item.row or 0
            if self._ids and self._given(row) and at not in retweets:
                block.items[at] = replace(item, id=self._name(row))
            elif item.id.startswith(_NO_ID):
                in_page = item.id.removeprefix(f"{_NO_ID}{row}")
                block.items[at] = replace(item, id=self._name(row, has_ids) + in_page)
        return block

    def _by_row(
        self, values: Iterable[Any], first: int, check: _Check, *, may_read_ahead: bool = True
    ) -> Iterator[Block]:
        for some in batched(values, lambda: not may_read_ahead):
            yield self._block(some, first, check)
            first += len(some)

    def _block(self, values: list[Any], first: int, check: _Check) -> Block:
        ids = [self._name(row) for row in range(first, first + len(values))]
        batch = RecordBatch(len(ids), ids.__getitem__, lambda _: SOURCE, lambda _: batch.now, first)
        return batch.block(lambda at: check(values[at], batch.origin(at)))

    def _value(self, field: str, value: object, origin: Origin) -> Checked:
        """A row that is one text or one vector."""
        if is_missing(value):
            raise EmptyRowError
        if isinstance(value, np.ndarray) and value.dtype == object:
            value = cell(value)
        return build([{"id": origin.place, field: value}], origin, origin.time, self._options)

    def _points(self, points: Floats, first: int, values: Iterable[Any]) -> Points:
        rows = range(first, first + len(points))
        if self._ids is None:
            self._unnamed(BARE, rows.start, rows.stop)
        ids = list(map(str if self._ids is None else self._name, rows))
        blocks = self._by_row(values, first, partial(self._value, "vector"))
        return Points(ids, np.ascontiguousarray(points), blocks, first, time.time())

    def _of_array(self, matrix: Any) -> Iterator[Points]:
        if matrix.ndim != 2 or matrix.dtype.kind not in "fiu":
            raise UsageError(
                f"the array holds {matrix.dtype} in the shape {matrix.shape}, not rows of numbers"
            )
        self._require("vector")
        self._expect(len(matrix))
        self._is_array = True
        for start in range(0, len(matrix), BATCH):
            points = np.asarray(matrix[start : start + BATCH], "<f8")
            yield self._points(points, self._first + start, points)

    def _of_table(self, frame: Frame, first: int) -> Iterator[Rows]:
        options, report = self._options, _report(frames.NAME)
        has = {*options.paths, *(role for name in frame.names for role in names.roles_of(name))}
        numbers = []
        is_usable = not has.isdisjoint((*self._needed, "deleted", "deleted_source"))
        if "vector" in self._needed and not is_usable:
            numbers = frames.coordinates(frame, options)
        for name in map(frame.names.__getitem__, numbers):
            for role in names.roles_of(name) & set(Options.FIELDS):
                remark = f"the column {quote(name)} is taken as part of the vector"
                report.warn(f"{remark}. If it is not, add field={ {role: name}!r}")
        is_all_numbers = numbers and len(numbers) == len(frame.columns)
        if is_all_numbers and not (options.group_by or options.field):
            for start, stop in frame.slices():
                points = frame.points(numbers, start, stop)
                yield self._points(points, first + start, frames.vectors(points))
        elif frame.length:
            frame = frames.with_vector(frame, numbers) if numbers else frame
            yield from self._of_frame(frame, options, first)

    def _of_column(self, frame: Frame) -> Iterator[Rows]:
        """The first column holds texts or vectors, whatever its name. The others are its index."""
        self._expect(frame.length)
        field = self._field(next(filterfalse(is_missing, _values(frame)), None))
        if not field:
            return self._of_values(_values(frame))
        values, *index = frame.columns
        index = [one for one in index if field not in names.roles_of(one.name)]
        frame = frame._replace(columns=[values._replace(name=field), *index])
        reading = self._options.model_copy(update={"format": "auto", "field": ()})
        return self._of_frame(frame, reading, self._first)

    def _of_frame(self, frame: Frame, reading: Reading, first: int) -> Iterator[Block]:
        def read(report: Report) -> Iterator[Block]:
            sampled = frames.sample(frame, reading, self._needed, first, report)
            has_ids = bool(sampled.choice and "id" in sampled.choice.mapping.paths)
            if has_ids or sampled.reader or self._ids is not None:
                blocks = sampled.blocks(_NO_ID, SOURCE, has_rows=True)
                return (self._named(block, has_ids) for block in blocks)
            self._unnamed(BARE, first, first + frame.length)
            return sampled.blocks(BARE, SOURCE, has_rows=True)

        report = _report(frames.NAME)
        folded = folding.folded(read(report), partial(read, SILENT), SOURCE, report, [])
        return with_neighbours_times(folded, report)

    def _of_values(self, items: Any) -> Iterator[Rows]:
        """The first value that is not missing says what all of them are."""
        rest, start = iter(items), []
        for value in rest:
            start.append(value)
            if not is_missing(value):
                break
        values = chain(start, rest)
        field = "text" if all(map(is_missing, start)) else self._field(start[-1])
        if field:
            yield from self._of_field(field, items, values)
        elif self._ids is not None:
            raise UsageError("ids go with texts, vectors or one frame. An item carries its own id")
        elif frames.of_table(start[-1]):
            row = self._first
            for value in values:
                table = frames.of_table(value)
                yield from self._of_table(table, row) if table else [Mappings([value])]
                row += table.length if table else 1
        else:
            yield Mappings(values, self._reader_without_threads(items))

    def _of_field(self, field: str, items: Any, values: Iterator[object]) -> Iterator[Block]:
        """Only a sequence is read ahead.

        An iterator must go on from the row after a bad one, and may fill one array for each row.
        """
        # Going through another library's frame gives the names of its columns, which are texts.
        if hasattr(items, "columns"):
            kind = f"{type(items).__module__.partition('.')[0]}.{type(items).__name__}"
            raise UsageError(f"a {kind} cannot be read. Convert it to pandas, Polars or Arrow")
        if isinstance(items, Sized):
            self._expect(len(items))
        check, count = partial(self._value, field), 0
        is_sequence = isinstance(items, Sequence | np.ndarray)
        for block in self._by_row(values, self._first, check, may_read_ahead=is_sequence):
            count += len(block.numbers)
            yield block
        self._expect(count)

    def _field(self, value: Any) -> str | None:
        """Which of an item's fields a bare value is. A list of records is a page, and neither."""
        is_array = isinstance(value, np.ndarray) and value.ndim
        is_listed = (is_array or isinstance(value, list | tuple)) and len(value)
        if is_listed and all(isinstance(one, Real) for one in value):
            return self._require("vector")
        if not isinstance(value, str):
            return None
        if value.startswith("{") and jsontext.parse_or(value.encode(errors="replace")):
            raise UsageError(f"{quote(value)} is a record in JSON. Parse it with json.loads")
        return self._require("text")

    def _require(self, field: str) -> str:
        if field not in self._needed:
            objective = "keywords" if field == "text" else "logdet"
            raise UsageError(
                f"these are {field}s, which {self._options.objective} does not read. "
                f'Use objective="{objective}"'
            )
        return field

    def _reader_without_threads(self, records: object) -> Reader | None:
        """A list is read as `add` reads it. But it can show that a guessed id names a thread."""
        options = self._options
        if not (isinstance(records, list) and isinstance(records[0], dict)):
            return None
        has_id = any("id" in names.roles_of(path) for path, _ in shape_of(records[0]))
        if not has_id or "id" in records[0] or "id" in options.paths:
            return None
        choice = Reader(options, SILENT, records[:SAMPLE]).choice
        if not choice or "id" not in choice.ruled_out or "id" in choice.mapping.paths:
            return None
        log.warning("%s", choice.warnings[0])
        reading = options.model_copy(update={"field": (*options.field, "id=-")})
        return Reader(reading, _report(SOURCE))

    def _of_scores(self, matrix: Any) -> Iterator[Block]:
        """In a sparse matrix a column is a keyword, and a cell is its score."""
        if self._needed == ("vector",) or self._options.is_sampled:
            raise UsageError(
                f"a sparse matrix holds keyword scores, which {self._options.objective} does not "
                'read. Use objective="keywords", or for logdet pass matrix.toarray()'
            )
        if matrix.ndim != 2 or matrix.dtype.kind not in "fiub":
            raise UsageError(
                f"the matrix holds {matrix.dtype} in the shape {matrix.shape}, not rows of scores"
            )
        self._expect(matrix.shape[0])
        return self._by_row(_sparse_rows(matrix.tocsr()), self._first, self._scored)

    def _scored(self, scores: dict[int, float], origin: Origin) -> Checked:
        for column, score in scores.items():
            if not score >= 0:
                raise ItemError(f"its score in column {column} is {score:g}, not 0 or more.")
        total = sum(scores.values())
        post = {"id": origin.place, "keywords": list(map(str, scores)), "weight": total}
        [item], _ = build([post], origin, origin.time, self._options)
        return Checked([replace(item, shares=tuple(s / total for s in scores.values()) or None)])


def _sparse_rows(matrix: Any) -> Iterator[dict[int, float]]:
    for start in range(0, matrix.shape[0], BATCH):
        # A copy, so that tidying it leaves the caller's as it was.
        block = matrix[start : start + BATCH].astype("<f8", copy=True)
        block.sum_duplicates()
        block.eliminate_zeros()
        for low, high in pairwise(block.indptr.tolist()):
            columns, scores = block.indices[low:high].tolist(), block.data[low:high].tolist()
            yield dict(zip(columns, scores, strict=True))


def _labels(ids: Iterable[object]) -> list[str | None]:
    if isinstance(ids, str | bytes):
        raise UsageError(f"ids is {quote(ids)}, not a list with an id for each row")
    column = frames.of_column(ids)
    cells = map(cell, _values(column) if column else ids)
    return [None if one is None else fields.label("an id", one) for one in cells]


def _values(column: Frame) -> Iterator[object]:
    for start, stop in column.slices():
        yield from column.columns[0].cut(start, stop)
