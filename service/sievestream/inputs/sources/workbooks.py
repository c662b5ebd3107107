"""Excel's xlsx, a row at a time."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import IO, Any

from openpyxl import load_workbook
from openpyxl.utils.escape import unescape

from sievestream.inputs.records import Report
from sievestream.inputs.sources import rows
from sievestream.inputs.sources.batches import Table
from sievestream.model.options import Reading

_MOST_ROWS = 2**20
"""In a sheet of Excel's."""


def sheets(name: str, file: IO[bytes], reading: Reading, report: Report) -> Iterator[Table]:
    """Those that are not hidden. Formulas give the values that were saved with them."""
    with _as_damage():
        book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
    shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    for sheet in shown:
        place = name if len(shown) == 1 else f"{name}/{sheet.title}"
        yield from rows.with_header(place, enumerate(_rows(sheet), 1), reading, report)


def _rows(sheet: Any) -> Iterator[list[Any]]:
    # Writers often state a wrong size, which would cut the sheet short.
    sheet.reset_dimensions()
    found = islice(sheet.iter_rows(values_only=True), _MOST_ROWS)
    while True:
        with _as_damage():
            batch = list(islice(found, 256))
        if not batch:
            return
        for row in batch:
            yield [unescape(cell) if isinstance(cell, str) else cell for cell in row]


@contextmanager
def _as_damage() -> Iterator[None]:
    """openpyxl has no error of its own, and warns of styles and the like that it drops."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except MemoryError:
        raise
    except Exception as error:
        raise EOFError(error) from None
