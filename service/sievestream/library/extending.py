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
from sievestream.inputs.mapping import names
from sievestream.inputs.mapping.profile import shape_of
from sievestream.inputs.reader import Reader
from sievestream.inputs.records import SILENT
from sievestream.inputs.sampled import SAMPLE
from sievestream.inputs.sources import data_frames
from sievestream.inputs.sources.data_frames import Frame, cell, is_a, is_missing
from sievestream.inputs.values import fields
from sievestream.library import frames, sparse_scores
from sievestream.library.record_stream import CHUNK, RecordStream
from sievestream.library.rows import SOURCE, Rows, log, report
from sievestream.model.errors import ItemError, UsageError, quote

_NEVER_MISSING = frozenset({str, int, bool, list, dict})


def add(
    stream: RecordStream, item: object, row: int | None = None, reader: Reader | None = None
) -> None:
    origin = Origin(f"item:{stream.seen + 1}", SOURCE, time.time(), row)
    if type(item) is dict and not _NEVER_MISSING.issuperset(map(type, item.values())):
        # As in the dicts that a data frame gives.
        item = {name: None if is_missing(value) else value for name, value in item.items()}
    try:
        if problem := stream.add(item, origin, reader):
            log.warning("%s: %s", origin.place, problem)
    except ItemError as error:
        raise ItemError(f"{origin.place}: {error}") from None


def extend(stream: RecordStream, items: Any, ids: Iterable[str | int] | None) -> None:
    with closing(Rows(stream, None if ids is None else _labels(ids))) as rows:
        # First, since one kind of sparse matrix is a dict too.
        if is_a(items, "scipy.sparse", "spmatrix", "sparray"):
            sparse_scores.add(rows, items)
        elif isinstance(items, str | bytes | Mapping) and items:
            raise UsageError(
                f"extend takes many items, and {quote(items)} is one. Put it in a list"
                + ". To give columns, pass a data frame" * isinstance(items, Mapping)
            )
        elif is_a(items, "polars", "LazyFrame"):
            raise UsageError("a LazyFrame has no rows yet. Pass frame.collect()")
        elif table := data_frames.of_table(items):
            rows.expect(table.length)
            frames.add(rows, table)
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


def _field(rows: Rows, value: Any) -> str | None:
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


def _add_column(rows: Rows, column: Frame) -> None:
    first = next((one for one in _values(column) if not is_missing(one)), None)
    if field := _field(rows, first):
        frames.add_column(rows, column, field)
    else:
        _add_each(rows, _values(column))


def _add_array(rows: Rows, array: NDArray[Any]) -> None:
    if array.ndim != 2 or array.dtype.kind not in "fiu":
        raise UsageError(
            f"the array holds {array.dtype} in the shape {array.shape}, not rows of numbers"
        )
    rows.expect(len(array))
    for start in range(0, len(array), CHUNK):
        if not rows.add_points(block := np.asarray(array[start : start + CHUNK], "<f8")):
            for row, point in enumerate(block, rows.row):
                add(rows.stream, {"id": rows.name(row), "vector": point}, row)


def _add_each(rows: Rows, items: Any) -> None:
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
    if field := _field(rows, first):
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
                frames.add(rows, table)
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
    return Reader(reading, report(SOURCE))


def _add_values(rows: Rows, field: str, values: Iterable[object]) -> None:
    for value in values:
        is_boxed = isinstance(value, np.ndarray) and value.dtype == object
        content = cell(value) if is_boxed or is_missing(value) else value
        rows.add_value(field, content)
    rows.expect(rows.row - rows.first)
