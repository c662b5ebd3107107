"""What `Summarizer.extend` takes: records, texts, vectors, data frames and sparse matrices."""

import logging
import time
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from contextlib import closing, suppress
from functools import partial
from itertools import chain, repeat
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sievestream.inputs import frames, jsontext
from sievestream.inputs.blocks import Block
from sievestream.inputs.frames import BARE, ITEM, SOURCE, FrameReader
from sievestream.inputs.items import Origin
from sievestream.inputs.mapping import names
from sievestream.inputs.mapping.profile import shape_of
from sievestream.inputs.reader import Reader
from sievestream.inputs.records import CONTENT, SILENT, Report, once
from sievestream.inputs.sampled import SAMPLE
from sievestream.inputs.sources import data_frames
from sievestream.inputs.sources.data_frames import Frame, cell, is_a, is_missing
from sievestream.inputs.values import fields
from sievestream.library.record_stream import CHUNK, RecordStream
from sievestream.model.chunk import Floats
from sievestream.model.errors import ItemError, Remark, UsageError, quote

log = logging.getLogger("sievestream.summarizer")

_NEEDED = {
    "words": ("text", "keywords"),
    "words or vector": CONTENT,
    "vector": ("vector",),
    "any": CONTENT,
}
_NEVER_MISSING = frozenset({str, int, bool, list, dict})


def _worded(message: object) -> str:
    """With keyword arguments in the place of the command's flags."""
    return Remark(message).with_keywords()


def _report(name: str) -> Report:
    def say(level: int, remark: str) -> None:
        log.log(level, "%s: %s", name, repr(_worded(remark))[1:-1].replace("\\'", "'"))

    return once(Report(partial(say, logging.INFO), partial(say, logging.WARNING)))


class _Call:
    """The rows of one call to `extend`. Each takes one place in the stream, counted from 0."""

    def __init__(self, stream: RecordStream, ids: Sequence[str | None] | None) -> None:
        self.stream, self.ids, self.first = stream, ids, stream.seen
        self.needed = _NEEDED[stream.needs.content]
        """A row has something to summarise if it has one of these fields."""
        self._left_out = self._first_left_out = 0

    @property
    def row(self) -> int:
        """The next one."""
        return self.stream.seen

    def expect(self, rows: int) -> None:
        if self.ids is not None and len(self.ids) != rows:
            raise UsageError(f"there are {len(self.ids):,} ids for {rows:,} rows")

    def name(self, row: int) -> str:
        """Where other rows have an id, a row's bare number could be among theirs."""
        if self.ids is not None and row - self.first >= len(self.ids):
            raise UsageError(f"there are more rows than the {len(self.ids):,} ids")
        given = self.ids[row - self.first] if self.ids else None
        if given:
            return given
        self.stream.places.add(BARE if self.ids is None else ITEM, row, row + 1)
        return str(row) if self.ids is None else f"item:{row + 1}"

    def add_value(self, field: str, value: object) -> None:
        """A row that is one text or one vector."""
        row = self.row
        origin, name = Origin(f"item:{row + 1}", SOURCE, time.time(), row), self.name(row)
        if value is None:
            self.stream.reject()
            self.leave_out(row)
            return
        try:
            self.stream.add_fields([{"id": name, field: value}], origin)
        except ItemError as error:
            raise self.error(row, error) from None

    def add_points(self, points: Floats) -> bool:
        """Many vectors at once. If any needs a closer look, it adds none and returns False."""
        rows = range(self.row, self.row + len(points))
        if self.ids is None:
            self.stream.places.add(BARE, rows.start, rows.stop)
        names = list(map(str if self.ids is None else self.name, rows))
        contiguous = np.ascontiguousarray(points)
        return self.stream.add_points(contiguous, names, Origin("", SOURCE, time.time()))

    def add_frame(self, frame: Frame, field: str | None = None) -> None:
        """With a `field`, the frame is one column of it."""
        stream, said = self.stream, _report(frames.NAME)
        reader = FrameReader(
            stream.options, self.needed, self.row, self.ids, stream.places.add, said
        )
        for part in reader.column(frame, field) if field else reader.table(frame):
            if isinstance(part, Block):
                self._add_block(part)
            elif not self.add_points(part):
                for vector in frames.vectors(part):
                    self.add_value("vector", vector)

    def _add_block(self, block: Block) -> None:
        start = self.row
        for row, problem, has_counted in self.stream.add_block(block):
            if has_counted:
                log.warning("%s: %s", self.place(start + row), _worded(problem))
                continue
            at = bisect_left(block.rows, row)
            is_sound = row not in block.problems and block.rows[at : at + 1] == [row]
            if not is_sound or any(getattr(block.items[at], n) is not None for n in self.needed):
                raise self.error(start + row, problem)
            self.leave_out(start + row)

    def add_scores(self, matrix: Any) -> None:
        stream, options = self.stream, self.stream.options
        if stream.needs.content == "vector" or options.is_sampled:
            raise UsageError(
                f"a sparse matrix holds keyword scores, which {options.objective} does not "
                'read. Use objective="keywords", or for logdet pass matrix.toarray()'
            )
        self.expect(matrix.shape[0])
        for columns, scores in frames.sparse_rows(matrix):
            origin = Origin(self.name(self.row), SOURCE, time.time(), self.row)
            try:
                item = stream.needs.check(frames.scored(columns, scores, origin, options.group_by))
            except ItemError as error:
                stream.reject()
                raise self.error(self.row - 1, error) from None
            stream.add_items([item])

    def leave_out(self, row: int) -> None:
        """A row with nothing to summarise is no reason to stop."""
        self._first_left_out = self._first_left_out if self._left_out else row
        self._left_out += 1

    def error(self, row: int, problem: object) -> ItemError:
        return ItemError(f"{self.place(row)}: {_worded(problem)}")

    def place(self, row: int) -> str:
        return f"row {row - self.first}" + f" (row {row} of the stream)" * bool(self.first)

    def close(self) -> None:
        self.stream.places.cut(self.row)
        if self._left_out:
            log.warning(
                "rows with no %s are left out: %s in all, the first of them %s",
                " or ".join(self.needed),
                f"{self._left_out:,}",
                self.place(self._first_left_out),
            )


def add(
    stream: RecordStream, item: object, row: int | None = None, reader: Reader | None = None
) -> None:
    origin = Origin(f"item:{stream.seen + 1}", SOURCE, time.time(), row)
    if type(item) is dict and not _NEVER_MISSING.issuperset(map(type, item.values())):
        # As in the dicts that a data frame gives.
        item = {name: None if is_missing(value) else value for name, value in item.items()}
    try:
        problem = stream.add(item, origin, reader)
        if problem:
            log.warning("%s: %s", origin.place, problem)
    except ItemError as error:
        raise ItemError(f"{origin.place}: {error}") from None


def extend(stream: RecordStream, items: Any, ids: Iterable[str | int] | None) -> None:
    with closing(_Call(stream, None if ids is None else _labels(ids))) as rows:
        # First, since one kind of sparse matrix is a dict too.
        if is_a(items, "scipy.sparse", "spmatrix", "sparray"):
            rows.add_scores(items)
        elif isinstance(items, str | bytes | Mapping) and items:
            raise UsageError(
                f"extend takes many items, and {quote(items)} is one. Put it in a list"
                + ". To give columns, pass a data frame" * isinstance(items, Mapping)
            )
        elif is_a(items, "polars", "LazyFrame"):
            raise UsageError("a LazyFrame has no rows yet. Pass frame.collect()")
        elif table := data_frames.of_table(items):
            rows.expect(table.length)
            rows.add_frame(table)
        elif column := data_frames.of_column(items):
            rows.expect(column.length)
            _add_column(rows, column)
        elif isinstance(items, np.ndarray) and not _holds_values(items):
            _add_array(rows, items)
        else:
            _add_each(rows, items)


def _holds_values(array: NDArray[Any]) -> bool:
    return array.dtype == object or (array.ndim == 1 and array.dtype.kind in "UT")


def _labels(ids: Iterable[object]) -> list[str | None]:
    if isinstance(ids, str | bytes):
        raise UsageError(f"ids is {quote(ids)}, not a list with an id for each row")
    column = data_frames.of_column(ids)
    cells = map(cell, _values(column) if column else ids)
    return [None if one is None else fields.label("an id", one) for one in cells]


def _values(column: Frame) -> Iterator[object]:
    for start, stop in column.slices():
        yield from column.columns[0].cut(start, stop)


def _field(rows: _Call, value: Any) -> str | None:
    """Which of an item's fields a bare value is. A list of records is a page, and neither."""
    is_listed = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim)
    if isinstance(value, str):
        field, objective = "text", "keywords"
    elif is_listed and len(value) and all(isinstance(one, Real) for one in value):
        field, objective = "vector", "logdet"
    else:
        return None
    if field not in rows.needed:
        raise UsageError(
            f"these are {field}s, which {rows.stream.options.objective} does not read. "
            f'Use objective="{objective}"'
        )
    if field == "text" and _is_json(value):
        raise UsageError(f"the text {quote(value)} is a record in JSON. Parse it with json.loads")
    return field


def _is_json(text: str) -> bool:
    with suppress(ItemError):
        return text.startswith("{") and bool(jsontext.parse(text.encode(errors="replace")))
    return False


def _add_column(rows: _Call, column: Frame) -> None:
    first = next((one for one in _values(column) if not is_missing(one)), None)
    field = _field(rows, first)
    if field:
        rows.add_frame(column, field)
    else:
        _add_each(rows, _values(column))


def _add_array(rows: _Call, array: NDArray[Any]) -> None:
    if array.ndim != 2 or array.dtype.kind not in "fiu":
        raise UsageError(
            f"the array holds {array.dtype} in the shape {array.shape}, not rows of numbers"
        )
    rows.expect(len(array))
    for start in range(0, len(array), CHUNK):
        block = np.asarray(array[start : start + CHUNK], "<f8")
        if not rows.add_points(block):
            for row, point in enumerate(block, rows.row):
                add(rows.stream, {"id": rows.name(row), "vector": point}, row)


def _add_each(rows: _Call, items: Any) -> None:
    """The first value that is not missing says what all of them are."""
    rest, holes = iter(items), 0
    for first in rest:
        if not is_missing(first):
            break
        holes += 1
    else:
        _add_values(rows, "text", repeat(None, holes))
        return
    values = chain(repeat(None, holes), [first], rest)
    field = _field(rows, first)
    if field:
        # Going through another library's frame gives the names of its columns, which are texts.
        if hasattr(items, "columns"):
            kind = f"{type(items).__module__.partition('.')[0]}.{type(items).__name__}"
            raise UsageError(f"a {kind} cannot be read. Convert it to pandas, Polars or Arrow")
        if isinstance(items, Sized):
            rows.expect(len(items))
        _add_values(rows, field, values)
    elif rows.ids is not None:
        raise UsageError("ids go with texts, vectors or one frame. An item carries its own id")
    else:
        reader = _reader_without_threads(rows.stream, items) if isinstance(items, list) else None
        has_frames = data_frames.of_table(first) is not None
        for value in values:
            if has_frames and (table := data_frames.of_table(value)):
                rows.add_frame(table)
            else:
                add(rows.stream, value, reader=reader)


def _reader_without_threads(stream: RecordStream, records: list[object]) -> Reader | None:
    """A list is read as `add` reads it. But it can show that a guessed id names a thread."""
    if not isinstance(first := records[0], dict) or "id" in first or "id" in stream.options.paths:
        return None
    if not any("id" in names.roles_of(path) for path, _ in shape_of(first)):
        return None
    choice = Reader(stream.options, SILENT, records[:SAMPLE]).choice
    if not choice or "id" not in choice.ruled_out or "id" in choice.mapping.paths:
        return None
    log.warning("%s", choice.warnings[0])
    reading = stream.options.model_copy(update={"field": (*stream.options.field, "id=-")})
    return Reader(reading, _report(SOURCE))


def _add_values(rows: _Call, field: str, values: Iterable[object]) -> None:
    for value in values:
        is_boxed = isinstance(value, np.ndarray) and value.dtype == object
        content = cell(value) if is_boxed or is_missing(value) else value
        rows.add_value(field, content)
    rows.expect(rows.row - rows.first)
