"""Tables that are not text: xlsx, Parquet, SQLite and NumPy's .npy."""

import io
import os
import re
import shutil
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import date, datetime, time
from io import BufferedReader
from pathlib import Path
from tempfile import TemporaryDirectory
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from sievestream.inputs.records import Report
from sievestream.inputs.sources import rows
from sievestream.inputs.sources.batches import Table
from sievestream.inputs.sources.packing import CELLS, ROW_BYTES, Part, UnpackLimit, as_damage
from sievestream.inputs.sources.rows import Row
from sievestream.model import limits
from sievestream.model.errors import ItemError, SievestreamError
from sievestream.model.options import Reading


def read(part: Part, limit: UnpackLimit, reading: Reading, report: Report) -> Iterator[Table]:
    name, stream, kind = part
    if kind == "workbook":
        yield from _sheets(name, stream, reading, report)
    elif kind == "parquet":
        yield parquet_table(name, stream, limit)
    elif kind == "npy":
        yield rows.under_names(name, ["id", "vector"], vectors(name, stream))
    else:
        for place, columns, cells in sqlite_tables(name, stream, limit):
            yield rows.under_names(place, columns, enumerate(map(list, cells), 1))


# Excel's xlsx.


def _sheets(name: str, file: IO[bytes], reading: Reading, report: Report) -> Iterator[Table]:
    """Those of an xlsx file that are not hidden. Formulas give their saved values."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    file.seek(0)
    with as_damage():
        book = CalamineWorkbook.from_filelike(file)
    titles = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.visible == SheetVisibleEnum.Visible and sheet.typ == SheetTypeEnum.WorkSheet
    ]
    for title in titles:
        with as_damage():
            sheet = book.get_sheet_by_name(title)
        # The library leaves out empty columns at the left, but `--field text=#6` counts them.
        margin = [None] * (sheet.start or (0, 0))[1]
        cells = ([*margin, *map(_sheet_cell, row)] for row in sheet.iter_rows())
        place = name if len(titles) == 1 else f"{name}/{title}"
        for table in rows.with_header(place, enumerate(cells, 1), reading, report):
            yield table._replace(workbook=name if titles[1:] else None)


def _sheet_cell(cell: object) -> object:
    """The library gives whole numbers as floats, and midnight as a date."""
    if type(cell) is float and cell.is_integer() and abs(cell) < 1e16:
        return int(cell)
    if type(cell) is date:
        return datetime.combine(cell, time())
    return None if cell == "" else cell


# Parquet, a batch of rows at a time.


def parquet_table(name: str, file: IO[bytes], limit: UnpackLimit) -> Table:
    from pyarrow.parquet import ParquetFile

    with as_damage():
        table = ParquetFile(file, buffer_size=2**16, pre_buffer=False)
        sizes = [table.metadata.row_group(n).total_byte_size for n in range(table.num_row_groups)]
        limit.check(sum(sizes))
        # Rows to a batch, such that it is under 2 GiB even if each is as long as its row group.
        step = min(256, 1 + 2**31 // max([1, *sizes]))
        # A dictionary's values grow only as they are decoded. Doing that twice costs little.
        for batch in table.iter_batches(step, use_threads=False):
            limit.spend(CELLS, batch.get_total_buffer_size() + ROW_BYTES * batch.num_rows)
        names = table.schema_arrow.names
    return rows.under_names(name, names, enumerate(_parquet_rows(table, step), 1))


def _parquet_rows(table: Any, step: int) -> Iterator[list[Any]]:
    with as_damage():
        for batch in table.iter_batches(step, use_threads=False):
            yield from map(list, zip(*map(_parquet_cells, batch.columns), strict=True))


def _parquet_cells(column: Any) -> list[Any]:
    import pyarrow as pa

    if pa.types.is_timestamp(column.type):
        # Python's own times have no nanoseconds.
        column = column.cast(pa.timestamp("us", column.type.tz), safe=False)
    try:
        cells: list[Any] = column.to_pylist()
    except (ValueError, OverflowError):
        return list(map(_parquet_cell, column))
    # Some writers do not mark their text as text.
    if pa.types.is_binary(column.type) or pa.types.is_large_binary(column.type):
        return [cell and cell.decode(errors="surrogateescape") for cell in cells]
    return cells


def _parquet_cell(cell: Any) -> object:
    """One that Python has no value for matters only if its column is used."""
    try:
        return cell.as_py()
    except (ValueError, OverflowError) as error:
        return ItemError(f"a cell cannot be read: {error}.")


# SQLite.

# Where full-text and R-tree tables keep their indexes. `PRAGMA table_list` would compile views.
_SHADOW = re.compile(r"_(data|idx|content|docsize|config|segments|segdir|stat|node|parent|rowid)$")
_SCHEMA = "SELECT name, sql LIKE 'CREATE TABLE %' FROM sqlite_master WHERE type = 'table'"
_STORED_COLUMNS = "SELECT name FROM pragma_table_xinfo(?) WHERE hidden != 2"


def sqlite_tables(
    name: str, stream: io.BufferedReader, limit: UnpackLimit
) -> Iterator[tuple[str, list[str], Iterator[Sequence[Any]]]]:
    """Each table's place, columns and rows. Its rows must be read before the tables run out.

    Only stored values are read, so nothing in the file's schema is run.
    """
    with as_damage(), _opened(name, stream, limit) as database:
        database.text_factory = bytes
        schema = {_text(table): is_stored for table, is_stored in database.execute(_SCHEMA)}
        stored = [one for one in schema if schema[one] and schema.get(_SHADOW.sub("", one), True)]
        stored = [one for one in stored if not one.startswith("sqlite_")]
        for table in stored:
            columns = [_text(column) for (column,) in database.execute(_STORED_COLUMNS, [table])]
            query = f"SELECT {', '.join(map(_quoted, columns))} FROM {_quoted(table)} NOT INDEXED"
            yield (
                f"{name}/{table}" if stored[1:] else name,
                columns,
                _sqlite_rows(database, query, limit),
            )


@contextmanager
def _opened(
    name: str, stream: io.BufferedReader, limit: UnpackLimit
) -> Iterator[sqlite3.Connection]:
    """In place if it is one whole file. To apply a journal SQLite must write, so it gets a copy."""
    path, before = Path(name), None
    with suppress(OSError, ValueError):
        if path.is_file() and os.path.samestat(path.stat(), os.fstat(stream.fileno())):
            path, before = path.resolve(), path.stat().st_mtime_ns
    journals = [end for end in ("-wal", "-journal") if before and Path(f"{path}{end}").is_file()]
    with ExitStack() as stack:
        file, mode = path, "mode=ro&immutable=1"
        if journals or before is None:
            file, mode = Path(stack.enter_context(TemporaryDirectory()), "copy"), "mode=rw"
            with file.open("wb") as copy:
                shutil.copyfileobj(stream, copy)
            for end in journals:
                shutil.copyfile(f"{path}{end}", f"{file}{end}")
            _require_unchanged(path, before)
        if file.stat().st_size % 512:
            raise EOFError("it ends inside a page")
        limit.packed = limit.packed or file.stat().st_size
        yield stack.enter_context(closing(sqlite3.connect(f"{file.as_uri()}?{mode}", uri=True)))
        _require_unchanged(path, before if file == path else None)


def _require_unchanged(path: Path, before: int | None) -> None:
    if before is not None and path.stat().st_mtime_ns != before:
        raise SievestreamError(f"{path} was written to while it was read. Try again, or on a copy")


def _sqlite_rows(
    database: sqlite3.Connection, query: str, limit: UnpackLimit
) -> Iterator[list[Any]]:
    with as_damage():
        for row in database.execute(query):
            # A column's default is stored once, however many rows have it.
            limit.spend(CELLS, ROW_BYTES + sum(len(c) if type(c) is bytes else 8 for c in row))
            yield [_text(cell) if type(cell) is bytes else cell for cell in row]


def _text(cell: bytes) -> str:
    """Cut just beyond the limit, so that it is refused for its size only if it is used."""
    return cell.decode(errors="surrogateescape")[: limits.RECORD_BYTES + 1]


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def vectors(name: str, stream: BufferedReader) -> Iterator[Row]:
    """The rows of a NumPy .npy file, each as an id and a vector."""
    try:
        is_first_version = npy.read_magic(stream) == (1, 0)
        header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, by_columns, kind = header(stream)
    except (ValueError, SyntaxError, TokenError) as error:
        raise SievestreamError(f"{name} has a damaged header: {error}") from None
    if len(shape) != 2 or kind.kind not in "fiu" or not 0 < shape[1] <= limits.DIMENSIONS:
        raise SievestreamError(
            f"{name} holds {kind} in the shape {shape}. It needs rows of 1 to "
            f"{limits.DIMENSIONS:,} numbers"
        )
    # An array that is stored by columns has no whole row until its end.
    step = max(shape[0], 1) if by_columns else 256
    for start in range(0, shape[0], step):
        size = min(step, shape[0] - start) * shape[1] * kind.itemsize
        if len(data := stream.read() if by_columns else stream.read(size)) < size:
            raise EOFError(f"its header promises {shape[0]:,} rows")
        matrix = np.frombuffer(data[:size], kind).reshape(
            -1, shape[1], order="F" if by_columns else "C"
        )
        for number, row in enumerate(matrix, start):
            yield number, [f"{name}:{number}"[-limits.ID_LENGTH :], row]
