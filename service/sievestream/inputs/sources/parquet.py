"""Parquet, a batch of rows at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from arro3.core import Array, DataType
from arro3.io import read_parquet

from sievestream.inputs.sources import rows
from sievestream.inputs.sources.batches import Table
from sievestream.inputs.sources.parquet_pages import pages
from sievestream.inputs.sources.unpack_limit import UnpackLimit
from sievestream.model import limits
from sievestream.model.errors import ItemError, SievestreamError

# What a value and a row count as against the limit, however few bits they are stored in.
_VALUE_BYTES, _ROW_BYTES = 8, 64
_LAYER = -1


def read(name: str, file: IO[bytes], unpack_limit: UnpackLimit) -> Table:
    with _as_damage():
        step = _safe_step(name, file, unpack_limit)
        batches = read_parquet(file, batch_size=step)
        names = batches.schema.names
        # A dictionary's values grow only as they are decoded. Doing that twice costs little.
        for batch in batches:
            unpack_limit.spend(_LAYER, batch.nbytes + _ROW_BYTES * batch.num_rows)
    return rows.under_names(name, names, enumerate(_rows(file, step), 1))


def _safe_step(name: str, file: IO[bytes], unpack_limit: UnpackLimit) -> int:
    """Rows to a batch, such that it fits in memory even if each value is as long as its page."""
    total, largest = 0, dict[int, int]()
    for page in pages(file):
        size = max(page.size, _VALUE_BYTES * page.values)
        unpack_limit.check(total := total + size)
        if size > limits.PARQUET_PAGE_BYTES:
            raise SievestreamError(
                f"{name} has a page that unpacks to over {limits.PARQUET_PAGE_BYTES // 2**20} "
                "MiB, which is the limit. Write it with smaller row groups"
            )
        largest[page.column] = max(largest.get(page.column, 0), page.size)
    return min(limits.PARQUET_PAGE_BYTES // (sum(largest.values()) + 1) + 1, 1024)


def _rows(file: IO[bytes], step: int) -> Iterator[list[Any]]:
    batches = iter(read_parquet(file, batch_size=step))
    while True:
        with _as_damage():
            if (batch := next(batches, None)) is None:
                return
            columns = list(map(_cells, batch.columns))
        yield from map(list, zip(*columns, strict=True))


def _cells(column: Array) -> list[Any]:
    if DataType.is_dictionary(column.type) and (values := column.type.value_type):
        column = column.cast(values)
    try:
        cells = column.to_pylist()
    except Exception:
        return [_cell(column, number) for number in range(len(column))]
    # Some writers do not mark their text as text.
    if DataType.is_binary(column.type) or DataType.is_large_binary(column.type):
        return [cell and cell.decode(errors="surrogateescape") for cell in cells]
    return cells


def _cell(column: Array, number: int) -> object:
    """One that Python has no value for matters only if its column is used."""
    try:
        return column[number].as_py()
    except Exception as error:
        return ItemError(f"a cell cannot be read: {error}.")


@contextmanager
def _as_damage() -> Iterator[None]:
    try:
        yield
    except (SievestreamError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in Rust is not an Exception.
        raise EOFError(error) from None
