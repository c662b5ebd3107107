"""The tables of pandas, Polars and Arrow, a slice at a time, with none of the three imported.

A frame is sampled and read as a table in a file is. Its numbers may make one vector.
"""

import re
import sys
from collections.abc import Callable, Iterator
from datetime import datetime
from decimal import Decimal
from functools import cache
from typing import Any, NamedTuple, NoReturn

import numpy as np

from sievestream.inputs.mapping import names
from sievestream.inputs.records import Report, Table, TableBatch
from sievestream.inputs.sampled import SampledSource
from sievestream.model.chunk import Floats
from sievestream.model.errors import Remark, SievestreamError, UsageError, quote
from sievestream.model.options import Reading

SOURCE, NAME = "items", "the frame"
_NAMED_COLUMNS = 40
_SAVED_INDEX = re.compile(r"|Unnamed: 0|__index_level_\d+__")
"""What a pandas index is called once it has been through CSV or Arrow."""
_SLICE_ROWS, _SLICE_CELLS = 4096, 2**18
_PLAIN = frozenset({str, int, bool, datetime, type(None)})
_NEVER_MISSING = frozenset({str, int, bool, list, dict})
_TIME_INDEXES = ("DatetimeIndex", "PeriodIndex")


class FrameColumn(NamedTuple):
    name: str
    is_numeric: bool
    cut: Callable[[int, int], list[Any]]
    """The values from one row up to another, as the library gives them."""
    is_index: bool = False
    is_time: bool = False


class Frame(NamedTuple):
    length: int
    columns: list[FrameColumn]
    """Those of an index come last, as in a Parquet file."""
    points: Callable[[list[int], int, int], Floats]
    """Some numeric columns, from one row up to another. A missing number is NaN."""

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def slices(self) -> Iterator[tuple[int, int]]:
        step = min(_SLICE_ROWS, _SLICE_CELLS // (len(self.columns) + 1) + 1)
        return ((n, min(n + step, self.length)) for n in range(0, self.length, step))

    def batches(self, first: int) -> Iterator[TableBatch]:
        """With its rows numbered from `first`. A column is converted only if it is asked for."""
        for start, stop in self.slices():

            @cache
            def column(number: int, start: int = start, stop: int = stop) -> list[Any]:
                values = self.columns[number].cut(start, stop)
                return values if _PLAIN.issuperset(map(type, values)) else list(map(cell, values))

            yield TableBatch(range(first + start, first + stop), column, {})


def is_a(value: object, module: str, *names: str) -> bool:
    """Whoever made such a value has imported its module already."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(value, tuple(getattr(loaded, n) for n in names))


def of_table(value: Any) -> Frame | None:
    if is_a(value, "pandas", "DataFrame"):
        return _of_pandas(value)
    if is_a(value, "polars", "DataFrame"):
        return _of_polars(value)
    if is_a(value, "pyarrow", "Table", "RecordBatch"):
        return _of_arrow(value)
    return None


def of_column(value: Any) -> Frame | None:
    """A frame of that column, and of its index."""
    if is_a(value, "pandas", "Series") or is_a(value, "polars", "Series"):
        return of_table(value.to_frame())
    if is_a(value, "pyarrow", "Array", "ChunkedArray"):
        return _of_arrow(sys.modules["pyarrow"].table([value], names=[""]))
    return None


def is_missing(value: object) -> bool:
    if isinstance(value, float | np.floating):
        return bool(value != value)
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def without_holes(record: object) -> object:
    """With None for each missing value, such as the dicts that a data frame gives have."""
    if type(record) is not dict or _NEVER_MISSING.issuperset(map(type, record.values())):
        return record
    return {name: None if is_missing(value) else value for name, value in record.items()}


def cell(value: Any) -> Any:
    """As Python's own type. None for any kind of missing value."""
    if type(value) in _PLAIN:
        return value
    if isinstance(value, float | np.floating):
        # One hole turns a column of integers into floats.
        number = float(value)
        is_whole = number.is_integer() and abs(number) < 2**53
        return None if number != number else int(number) if is_whole else number
    if isinstance(value, np.datetime64):
        return value.astype("datetime64[us]").item()
    if isinstance(value, np.generic):
        return cell(value.item())
    if isinstance(value, np.ndarray | list | tuple):
        return _listed(value.tolist() if isinstance(value, np.ndarray) else value)
    if isinstance(value, set | frozenset):
        return sorted(value, key=str)
    if isinstance(value, dict):
        return {name: cell(inner) for name, inner in value.items()}
    if isinstance(value, bytes):
        return value.decode(errors="surrogateescape")
    if isinstance(value, Decimal):
        # A database's long integers come as decimals.
        is_whole = value.as_tuple().exponent == 0
        return None if value.is_nan() else int(value) if is_whole else value
    if is_missing(value):
        return None
    if is_a(value, "pandas", "Period"):
        value = value.start_time
    return value.to_pydatetime(warn=False) if is_a(value, "pandas", "Timestamp") else value


def _listed(values: Any) -> Any:
    if not isinstance(values, list | tuple):
        return cell(values)
    # A vector's numbers are too many to look at one by one.
    if values and isinstance(values[0], float | np.floating):
        return list(values)
    return list(map(cell, values))


def _name(label: object) -> str:
    """Columns in levels are named as paths are."""
    parts = label if isinstance(label, tuple) else (label,)
    return ".".join(filter(None, map(str, parts)))


def _of_pandas(frame: Any) -> Frame:
    def column(number: int, label: object, kind: str) -> FrameColumn:
        def cut(start: int, stop: int) -> list[Any]:
            part = frame.iloc[start:stop, number]
            # Many times quicker than by way of a Timestamp each.
            is_times = is_a(part.array, "pandas.arrays", "DatetimeArray")
            return list((part.array.to_pydatetime() if is_times else part).tolist())

        return FrameColumn(_name(label), kind in "fiub", cut)

    def level(number: int, label: object) -> FrameColumn:
        def cut(start: int, stop: int) -> list[Any]:
            return list(frame.index[start:stop].get_level_values(number).tolist())

        is_time = is_a(frame.index[:0].get_level_values(number), "pandas", *_TIME_INDEXES)
        return FrameColumn("" if label is None else _name(label), False, cut, True, is_time)

    def points(numbers: list[int], start: int, stop: int) -> Floats:
        return np.asarray(frame.iloc[start:stop, numbers].to_numpy("<f8", na_value=np.nan))

    columns = [column(n, name, kind.kind) for n, (name, kind) in enumerate(frame.dtypes.items())]
    taken = {one.name for one in columns}
    levels = (level(number, label) for number, label in enumerate(frame.index.names))
    columns += [one for one in levels if (one.name or one.is_time) and one.name not in taken]
    return Frame(len(frame), columns, points)


def _of_polars(frame: Any) -> Frame:
    polars = sys.modules["polars"]

    def column(series: Any) -> FrameColumn:
        is_numeric = series.dtype.is_numeric() or series.dtype == polars.Boolean
        return FrameColumn(series.name, is_numeric, lambda a, b: series[a:b].to_list())

    def points(numbers: list[int], start: int, stop: int) -> Floats:
        return np.asarray(frame[start:stop, numbers].cast(polars.Float64).to_numpy())

    return Frame(frame.height, list(map(column, frame.get_columns())), points)


def _of_arrow(table: Any) -> Frame:
    arrow = sys.modules["pyarrow"]
    types = arrow.types

    def column(name: str, values: Any) -> FrameColumn:
        def cut(start: int, stop: int) -> list[Any]:
            part = values[start:stop]
            # Without pandas, Arrow has no Python value for nanoseconds.
            if types.is_timestamp(part.type) and part.type.unit == "ns":
                part = part.cast(arrow.timestamp("us", part.type.tz), safe=False)
            return list(part.to_pylist())

        tests = types.is_integer, types.is_floating, types.is_boolean, types.is_decimal
        return FrameColumn(name, any(test(values.type) for test in tests), cut)

    def points(numbers: list[int], start: int, stop: int) -> Floats:
        parts = (table.column(n)[start:stop].cast("float64", safe=False) for n in numbers)
        return np.column_stack([part.to_numpy(zero_copy_only=False) for part in parts])

    return Frame(table.num_rows, list(map(column, table.schema.names, table.columns)), points)


def sample(
    frame: Frame, reading: Reading, needed: tuple[str, ...], first: int, report: Report
) -> SampledSource:
    """Its rows count from `first`. Unless it has one of the `needed` fields, it is refused."""
    times = [one._replace(name="created_at") for one in frame.columns if one.is_time]
    if times and not any("created_at" in names.roles_of(name) for name in frame.names):
        frame = frame._replace(columns=[*frame.columns, times[0]])
    # An item's own names leave nothing to guess, so such rows are read as the same dicts are.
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
        sampled = SampledSource(table, reading, report, as_written=as_written)
    except SievestreamError as error:
        raise UsageError(Remark(error).with_keywords()) from None
    paths = sampled.choice.mapping.paths if sampled.choice else {}
    usable = {*needed, "deleted", "deleted_source", *["title"] * ("text" in needed)}
    if not sampled.has_posts or (paths and usable.isdisjoint(paths) and not sampled.reader):
        _explain(frame, sampled, needed)
    if sampled.choice:
        sampled.choice.announce(report)
    return sampled


def _explain(frame: Frame, sampled: SampledSource, needed: tuple[str, ...]) -> NoReturn:
    columns = [name for name in frame.names if name]
    listed = ", ".join(map(quote, columns[:_NAMED_COLUMNS])) or "none"
    if len(columns) > _NAMED_COLUMNS:
        listed += f" and {len(columns) - _NAMED_COLUMNS:,} more"
    if needed == ("vector",):
        raise UsageError(
            f"{NAME} has no column of vectors, and is not all numbers. It has: {listed}. "
            'Name one with Summarizer(field={"vector": "COLUMN"}), '
            "or pass only the numeric columns"
        )
    if sampled.has_posts or coordinates(frame, sampled.reading):
        remedy = 'To summarise vectors, use Summarizer(objective="logdet")'
    else:
        remedy = f"Name it, as in Summarizer({sampled.advice().as_keyword()})"
    raise UsageError(f"no column of {NAME} reads as text. It has: {listed}. {remedy}")


def coordinates(frame: Frame, reading: Reading) -> list[int]:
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


def with_vector(frame: Frame, numbers: list[int]) -> Frame:
    """These columns become one. They stay as empty ones, so that the others keep their numbers."""
    empty = FrameColumn("", False, lambda start, stop: [None] * (stop - start))
    used = set(numbers)
    others = [empty if n in used else column for n, column in enumerate(frame.columns)]
    whole = FrameColumn("vector", False, lambda *span: [*vectors(frame.points(numbers, *span))])
    return frame._replace(columns=[*others, whole])


def vectors(points: Floats) -> Iterator[Floats | None]:
    """None for a point that lacks a number."""
    return (None if np.isnan(point).any() else point for point in points)
