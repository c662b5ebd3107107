"""The tables of pandas, Polars and Arrow, a slice at a time, with none of the three imported."""

import sys
from collections.abc import Callable, Iterator
from datetime import datetime
from decimal import Decimal
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from sievestream.inputs.records import TableBatch
from sievestream.objectives.interface import Floats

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
