"""Parquet, a batch of rows at a time."""

from collections.abc import Iterator
from typing import IO, Any

from sievestream.inputs.sources import rows
from sievestream.inputs.sources.batches import Table
from sievestream.inputs.sources.unpack_limit import CELLS, ROW_BYTES, UnpackLimit, as_damage
from sievestream.model.errors import ItemError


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
