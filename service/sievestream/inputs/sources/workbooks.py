"""Excel's xlsx."""

from collections.abc import Iterator
from datetime import date, datetime, time
from typing import IO

from sievestream.inputs.records import Report
from sievestream.inputs.sources import arrays, databases, parquet, rows
from sievestream.inputs.sources.batches import Table
from sievestream.inputs.sources.containers import Part
from sievestream.inputs.sources.unpack_limit import UnpackLimit, as_damage
from sievestream.model.options import Reading


def read(part: Part, limit: UnpackLimit, reading: Reading, report: Report) -> Iterator[Table]:
    name, stream, kind = part
    if kind == "workbook":
        yield from _sheets(name, stream, reading, report)
    elif kind == "parquet":
        yield parquet.parquet_table(name, stream, limit)
    elif kind == "npy":
        yield rows.under_names(name, ["id", "vector"], arrays.vectors(name, stream))
    else:
        for place, columns, cells in databases.sqlite_tables(name, stream, limit):
            yield rows.under_names(place, columns, enumerate(map(list, cells), 1))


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
        yield from rows.with_header(place, enumerate(cells, 1), reading, report)


def _sheet_cell(cell: object) -> object:
    """The library gives whole numbers as floats, and midnight as a date."""
    if type(cell) is float and cell.is_integer() and abs(cell) < 1e16:
        return int(cell)
    if type(cell) is date:
        return datetime.combine(cell, time())
    return None if cell == "" else cell
