"""Tables that are not text: xlsx, Parquet, SQLite and NumPy's .npy."""

import re
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date, datetime, time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from sievestream.inputs.records import Report, Table
from sievestream.inputs.sources import rows
from sievestream.inputs.sources.packing import BinaryPart, UnpackLimit, as_damage
from sievestream.model import limits
from sievestream.model.errors import ItemError, SievestreamError
from sievestream.model.options import Reading

_ROW_BYTES = 64
"""What a row counts as, beside its cells, however few bits it is stored in."""


def read(part: BinaryPart, limit: UnpackLimit, reading: Reading, report: Report) -> Iterator[Table]:
    name, kind, path = part
    with as_damage():
        if kind == "xlsx":
            yield from _sheets(name, path, reading, report)
        elif kind == "parquet":
            yield from _parquet(name, path, limit)
        elif kind == "sqlite":
            yield from _sqlite_tables(name, path, limit)
        else:
            yield _vectors(name, path)


# Excel's xlsx.


def _sheets(name: str, path: Path, reading: Reading, report: Report) -> Iterator[Table]:
    """Those of an xlsx file that are not hidden. Formulas give their saved values."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    titles = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.visible == SheetVisibleEnum.Visible and sheet.typ == SheetTypeEnum.WorkSheet
    ]
    for title in titles:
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


def _parquet(name: str, path: Path, limit: UnpackLimit) -> Iterator[Table]:
    from pyarrow.parquet import ParquetFile

    with path.open("rb") as file:
        table = ParquetFile(file, buffer_size=2**16, pre_buffer=False)
        sizes = [table.metadata.row_group(n).total_byte_size for n in range(table.num_row_groups)]
        limit.spend("pages", sum(sizes))
        # Rows to a batch, such that it is under 2 GiB even if each is as long as its row group.
        step = min(256, 1 + 2**31 // max([1, *sizes]))
        # A dictionary's values grow only as they are decoded. Doing that twice costs little.
        for batch in table.iter_batches(step, use_threads=False):
            limit.spend("cells", batch.get_total_buffer_size() + _ROW_BYTES * batch.num_rows)
        cells = _parquet_rows(table.iter_batches(step, use_threads=False))
        yield rows.under_names(name, table.schema_arrow.names, enumerate(cells, 1))


def _parquet_rows(batches: Iterator[Any]) -> Iterator[list[Any]]:
    with as_damage():
        for batch in batches:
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


def _sqlite_tables(name: str, path: Path, limit: UnpackLimit) -> Iterator[Table]:
    """Only stored values are read, so nothing in the file's schema is run."""
    with _read_only(path.resolve()) as uri, closing(sqlite3.connect(uri, uri=True)) as database:
        database.text_factory = bytes
        schema = {_text(table): is_stored for table, is_stored in database.execute(_SCHEMA)}
        stored = [one for one in schema if schema[one] and schema.get(_SHADOW.sub("", one), True)]
        stored = [one for one in stored if not one.startswith("sqlite_")]
        for table in stored:
            columns = [_text(column) for (column,) in database.execute(_STORED_COLUMNS, [table])]
            query = f"SELECT {', '.join(map(_quoted, columns))} FROM {_quoted(table)} NOT INDEXED"
            cells = enumerate(_sqlite_rows(database, query, limit), 1)
            yield rows.under_names(f"{name}/{table}" if stored[1:] else name, columns, cells)


@contextmanager
def _read_only(path: Path) -> Iterator[str]:
    """The URI to open. To apply a journal SQLite must write, so then it gets a copy."""
    if path.stat().st_size % 512:
        raise EOFError("it ends inside a page")
    journals = [end for end in ("-wal", "-journal") if Path(f"{path}{end}").is_file()]
    if not journals:
        with _unchanged(path):
            yield f"{path.as_uri()}?mode=ro&immutable=1"
        return
    with TemporaryDirectory() as folder:
        with _unchanged(path):
            for end in ("", *journals):
                shutil.copyfile(f"{path}{end}", Path(folder, f"copy{end}"))
        yield Path(folder, "copy").as_uri()


@contextmanager
def _unchanged(path: Path) -> Iterator[None]:
    before = path.stat().st_mtime_ns
    yield
    if path.stat().st_mtime_ns != before:
        raise SievestreamError(f"{path} was written to while it was read. Try again, or on a copy")


def _sqlite_rows(
    database: sqlite3.Connection, query: str, limit: UnpackLimit
) -> Iterator[list[Any]]:
    with as_damage():
        for row in database.execute(query):
            # A column's default is stored once, however many rows have it.
            limit.spend("cells", _ROW_BYTES + sum(len(c) if type(c) is bytes else 8 for c in row))
            yield [_text(cell) if type(cell) is bytes else cell for cell in row]


def _text(cell: bytes) -> str:
    """Cut just beyond the limit, so that it is refused for its size only if it is used."""
    return cell.decode(errors="surrogateescape")[: limits.RECORD_BYTES + 1]


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _vectors(name: str, path: Path) -> Table:
    """The rows of a NumPy .npy file, each as an id and a vector."""
    matrix = np.asarray(np.load(path, mmap_mode="r"))
    is_numbers = matrix.ndim == 2 and matrix.dtype.kind in "fiu"
    if not is_numbers or not 0 < matrix.shape[1] <= limits.DIMENSIONS:
        raise SievestreamError(
            f"{name} holds {matrix.dtype} in the shape {matrix.shape}. It needs rows of 1 to "
            f"{limits.DIMENSIONS:,} numbers"
        )
    cells = ([f"{name}:{number}"[-limits.ID_LENGTH :], row] for number, row in enumerate(matrix))
    return rows.under_names(name, ["id", "vector"], enumerate(cells))
