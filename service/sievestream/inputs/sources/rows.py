"""From the rows of any kind of table to entries."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

from sievestream.inputs.records import Entry, Tell
from sievestream.inputs.sources import headers
from sievestream.inputs.sources.headers import Header
from sievestream.inputs.unpacking import Unpacker
from sievestream.model.errors import ItemError
from sievestream.model.options import Reading

SAMPLE = 200
Row = tuple[int, Sequence[Any] | str]
"""Its number, and its cells or the reason why it has none."""

_UNDECODED = re.compile("[\udc80-\udcff]")


def of_grid(
    name: str, grid: Iterator[Sequence[Any]], reading: Reading, tell: Tell
) -> Iterator[Entry]:
    """Typed cells, among which the header has to be found. Rows may stop at their last value."""
    numbered = ((n, row) for n, row in enumerate(grid, 1) if not _is_blank(row))
    if not (sample := list(islice(numbered, SAMPLE))):
        return
    width = max(len(row) for _, row in sample)

    def fitted(row: Sequence[Any]) -> list[Any]:
        return [*row[:width], *[None] * (width - len(row))]

    shown = [_shown(fitted(row)) for _, row in sample]
    header = headers.find(shown, reading)
    headers.require_usable(name, header, reading, shown)
    above = kept_above(header, sample[: max(header.row - 1, 0)], shown[header.row :], tell, width)
    rest = chain(above, sample[header.row :], numbered)
    yield from entries(name, header, ((n, fitted(row)) for n, row in rest), reading, tell)


def under_names(
    name: str, names: Sequence[str], grid: Iterable[Sequence[Any]], reading: Reading, tell: Tell
) -> Iterator[Entry]:
    """Typed cells, whose columns are known."""
    numbered = enumerate(grid, 1)
    header, sample = headers.named(names, reading), list(islice(numbered, SAMPLE))
    is_nested = any(isinstance(cell, dict) for _, row in sample for cell in row)
    # Its text may be further in, as in an API's records.
    as_records = is_nested and not headers.has_content(header)
    if sample and not as_records:
        headers.require_usable(name, header, reading, [_shown(row) for _, row in sample])
    unpacker = Unpacker(reading, tell, "file") if as_records else None
    yield from entries(name, header, chain(sample, numbered), reading, tell, unpacker)


def kept_above(
    header: Header,
    above: Sequence[tuple[int, Sequence[Any]]],
    below: headers.Grid,
    tell: Tell,
    width: int = 0,
) -> list[tuple[int, Sequence[Any]]]:
    above = [(number, row) for number, row in above if not _is_blank(row)]
    shown = [_shown(row) + [""] * (width - len(row)) for _, row in above]
    verdicts = headers.data_above(header, shown, below)
    kept = [row for row, is_data in zip(above, verdicts, strict=True) if is_data]
    if above:
        tell(f"of the rows above the header, {len(kept)} of {len(above)} are read as data.")
    return kept


def entries(
    name: str,
    header: Header,
    rows: Iterator[Row],
    reading: Reading,
    tell: Tell,
    unpacker: Unpacker | None = None,
    separator: str = ",",
) -> Iterator[Entry]:
    unpacker, names = unpacker or Unpacker(reading, tell, "table"), header.names
    used = [column for role, column in header.chosen.items() if role in Reading.FIELDS]
    needed = max(map(names.index, used), default=0)

    def record(row: Sequence[Any] | str) -> dict[str, Any]:
        if isinstance(row, str):
            raise ItemError(row)
        if len(row) <= needed or not _is_blank(row[len(names) :]):
            raise ItemError(f"this row has {len(row)} cells, and the header has {len(names)}.")
        return dict(zip(names, row, strict=False))

    rows = (one for one in rows if not (_is_blank(one[1]) or _repeats(one[1], header)))
    sample = list(islice(rows, SAMPLE))
    whole = [
        record(row) for _, row in sample if isinstance(row, list | tuple) and len(row) == len(names)
    ]
    weights = (str(one.get(header.chosen.get("weight", ""), "")) for one in whole)
    unpacker.has_decimal_commas = (
        separator == ";" and "weight" in header.chosen and "," in "".join(weights)
    )
    unpacker.prime(whole)
    for number, row in chain(sample, rows):
        try:
            cells = record(row)
            for value in map(cells.get, header.chosen.values()):
                if isinstance(value, str) and not value.isascii() and _UNDECODED.search(value):
                    raise ItemError(
                        "this row is not in the same encoding as those before it. "
                        "--encoding names one for all."
                    )
            items = unpacker.unpack(cells)
        except ItemError as error:
            raw = None if isinstance(row, str) else separator.join(_shown(row))
            yield Entry(f"{name}:{number}", [], None if raw is None else _bytes(raw), str(error))
        else:
            yield Entry(f"{name}:{number}", items)


def _bytes(text: str) -> bytes:
    try:
        return text.encode(errors="surrogateescape")
    except UnicodeEncodeError:
        return text.encode(errors="replace")


def _shown(row: Sequence[Any]) -> list[str]:
    return ["" if cell is None else str(cell) for cell in row]


def _is_blank(row: Sequence[Any]) -> bool:
    return all(cell is None or (isinstance(cell, str) and not cell.strip()) for cell in row)


def _repeats(row: Sequence[Any], header: Header) -> bool:
    """Files that were joined have their header more than once."""
    pairs = zip(row, header.written, strict=False)
    is_comparable = header.row > 0 and len(row) == len(header.written)
    return is_comparable and all(str(cell or "").strip() == name for cell, name in pairs)
