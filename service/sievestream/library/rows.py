"""What `Summarizer.extend` takes: records, texts, vectors, data frames and sparse matrices."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sized
from contextlib import closing, suppress
from itertools import chain, repeat
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sievestream.inputs import jsontext
from sievestream.inputs.items import Origin
from sievestream.inputs.sources import data_frames
from sievestream.inputs.sources.data_frames import Table, cell, is_a, is_missing
from sievestream.inputs.values import fields
from sievestream.library import sparse_scores, table_rows
from sievestream.library.record_stream import CHUNK, RecordStream
from sievestream.library.row_writer import SOURCE, RowWriter, log
from sievestream.model.errors import ItemError, UsageError, quote

_NEVER_MISSING = frozenset({str, int, bool, list, dict})


def add(stream: RecordStream, item: object, row: int | None = None) -> None:
    origin = Origin(f"item:{stream.seen + 1}", SOURCE, time.time(), row)
    if type(item) is dict and not _NEVER_MISSING.issuperset(map(type, item.values())):
        # As in the dicts that a data frame gives.
        item = {name: None if is_missing(value) else value for name, value in item.items()}
    try:
        if problem := stream.add(item, origin):
            log.warning("%s: %s", origin.place, problem)
    except ItemError as error:
        raise ItemError(f"{origin.place}: {error}") from None


def extend(stream: RecordStream, items: Any, ids: Iterable[str | int] | None) -> None:
    with closing(RowWriter(stream, None if ids is None else _labels(ids))) as writer:
        # First, since one kind of sparse matrix is a dict too.
        if is_a(items, "scipy.sparse", "spmatrix", "sparray"):
            sparse_scores.write(writer, items)
        elif isinstance(items, str | bytes | Mapping) and items:
            raise UsageError(
                f"extend takes many items, and {quote(items)} is one. Put it in a list"
                + ". To give columns, pass a data frame" * isinstance(items, Mapping)
            )
        elif is_a(items, "polars", "LazyFrame"):
            raise UsageError("a LazyFrame has no rows yet. Pass frame.collect()")
        elif table := data_frames.of_table(items):
            writer.expect(table.length)
            table_rows.write(writer, table)
        elif column := data_frames.of_column(items):
            writer.expect(column.length)
            _write_column(writer, column)
        elif isinstance(items, np.ndarray) and not _holds_values(items):
            _write_array(writer, items)
        else:
            _write_each(writer, items)


def _holds_values(array: NDArray[Any]) -> bool:
    return array.dtype == object or (array.ndim == 1 and array.dtype.kind in "UT")


def _labels(ids: Iterable[object]) -> list[str | None]:
    if isinstance(ids, str | bytes):
        raise UsageError(f"ids is {quote(ids)}, not a list with an id for each row")
    column = data_frames.of_column(ids)
    cells = map(cell, _values(column) if column else ids)
    return [None if one is None else fields.label("an id", one) for one in cells]


def _values(column: Table) -> Iterator[object]:
    for start, stop in column.slices():
        yield from column.columns[0].cut(start, stop)


def _field(writer: RowWriter, value: Any) -> str | None:
    """Which of an item's fields a bare value is. A list of records is a page, and neither."""
    is_listed = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim)
    if isinstance(value, str):
        field, objective = "text", "keywords"
    elif is_listed and len(value) and all(isinstance(one, Real) for one in value):
        field, objective = "vector", "logdet"
    else:
        return None
    if field not in writer.needed:
        raise UsageError(
            f"these are {field}s, which {writer.stream.options.objective} does not read. "
            f'Use objective="{objective}"'
        )
    if field == "text" and _is_json(value):
        raise UsageError(f"the text {quote(value)} is a record in JSON. Parse it with json.loads")
    return field


def _is_json(text: str) -> bool:
    with suppress(ItemError):
        return text.startswith("{") and bool(jsontext.parse(text.encode(errors="replace")))
    return False


def _write_column(writer: RowWriter, column: Table) -> None:
    first = next((one for one in _values(column) if not is_missing(one)), None)
    if field := _field(writer, first):
        table_rows.write_column(writer, column, field)
    else:
        _write_each(writer, _values(column))


def _write_array(writer: RowWriter, rows: NDArray[Any]) -> None:
    if rows.ndim != 2 or rows.dtype.kind not in "fiu":
        raise UsageError(
            f"the array holds {rows.dtype} in the shape {rows.shape}, not rows of numbers"
        )
    writer.expect(len(rows))
    for start in range(0, len(rows), CHUNK):
        if not writer.write_points(block := np.asarray(rows[start : start + CHUNK], "<f8")):
            for row, point in enumerate(block, writer.row):
                add(writer.stream, {"id": writer.name(row), "vector": point}, row)


def _write_each(writer: RowWriter, items: Any) -> None:
    """The first value that is not missing says what all of them are."""
    rest, holes = iter(items), 0
    for first in rest:
        if not is_missing(first):
            break
        holes += 1
    else:
        _write_values(writer, "text", repeat(None, holes))
        return
    values = chain(repeat(None, holes), [first], rest)
    if field := _field(writer, first):
        # Going through another library's frame gives the names of its columns, which are texts.
        if hasattr(items, "columns"):
            kind = f"{type(items).__module__.partition('.')[0]}.{type(items).__name__}"
            raise UsageError(f"a {kind} cannot be read. Convert it to pandas, Polars or Arrow")
        if isinstance(items, Sized):
            writer.expect(len(items))
        _write_values(writer, field, values)
    elif writer.ids is not None:
        raise UsageError("ids go with texts, vectors or one frame. An item carries its own id")
    else:
        has_frames = data_frames.of_table(first) is not None
        for value in values:
            if has_frames and (table := data_frames.of_table(value)):
                table_rows.write(writer, table)
            else:
                add(writer.stream, value)


def _write_values(writer: RowWriter, field: str, values: Iterable[object]) -> None:
    for value in values:
        is_boxed = isinstance(value, np.ndarray) and value.dtype == object
        content = cell(value) if is_boxed or is_missing(value) else value
        writer.write([{"id": writer.name(writer.row), field: content}])
    writer.expect(writer.row - writer.first)
