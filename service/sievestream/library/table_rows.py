"""A data frame's rows as items, by the rules for a table in a file."""

import logging
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any, NoReturn

import numpy as np

from sievestream.inputs import usual_names
from sievestream.inputs.records import Entry, Record, Tell
from sievestream.inputs.sources import copies, dates, headers, rows
from sievestream.inputs.sources.data_frames import Column, Table
from sievestream.inputs.unpacking import Unpacker
from sievestream.library.row_writer import RowWriter, log, respelled
from sievestream.model.errors import ItemError, SievestreamError, UsageError, quote
from sievestream.model.options import Reading

_NAME = "the frame"
_ROW = "_row"
"""Among an item's fields, its row. It goes with a post into the retweets that repeat it."""
_NAMED_COLUMNS = 40
_SAVED_INDEX = re.compile(r"|Unnamed: 0|__index_level_\d+__")
"""What a pandas index is called once it has been through CSV or Arrow."""
_ROUTINE = ("taking ", "retweets are folded")


def write(writer: RowWriter, table: Table) -> None:
    if not table.length:
        return
    reading = writer.stream.options
    table = _with_time(table, reading)
    header = headers.named(table.names, reading)
    has = {*header.chosen, *(["text"] if "title" in header.chosen else [])}
    if not has.isdisjoint(writer.needed):
        _write_rows(writer, table, reading)
    elif "vector" in writer.needed and (numbers := _coordinates(table, header, reading)):
        _write_numbers(writer, table, header, numbers)
    elif "deleted_source" in has or {"id", "deleted"} <= has or _is_nested(table):
        before = writer.left_out
        _write_rows(writer, table, reading)
        if writer.left_out - before == table.length:
            _explain(writer, table, header)
    else:
        _explain(writer, table, header)


def write_column(writer: RowWriter, table: Table, field: str) -> None:
    """The first column holds `field`, whatever its name. The others are its index."""
    values, *index = table.columns
    index = [one for one in index if field not in usual_names.choose([one.name], {})]
    table = table._replace(columns=[values._replace(name=field), *index])
    reading = writer.stream.options.model_copy(update={"format": "auto", "field": ()})
    _write_rows(writer, _with_time(table, reading), reading)


def _is_nested(table: Table) -> bool:
    """Its text may be further in, as in an API's records."""
    return any(isinstance(one, dict) for row in islice(table.rows(), rows.SAMPLE) for one in row)


def _with_time(table: Table, reading: Reading) -> Table:
    """An index of times dates the rows, unless a column does."""
    times = [one for one in table.columns if one.is_time]
    if not times or "created_at" in headers.named(table.names, reading).chosen:
        return table
    return table._replace(columns=[*table.columns, times[0]._replace(name="created_at")])


def _entries(table: Table, reading: Reading, tell: Tell) -> Iterator[Entry]:
    """An item's own names leave nothing to guess, so such rows are read as the same dicts are."""
    own = {*Reading.FIELDS, reading.group_by}
    kept = [one for one in table.columns if one.name in own or usual_names.matters(one.name)]
    names = [one.name for one in kept]
    header = headers.named(names, reading)
    needs_guessing = (
        reading.field
        or reading.format not in ("auto", "item")
        or not (own.issuperset(names) and headers.has_content(header))
        or reading.group_by not in (None, *Reading.FIELDS, *names)
        # Such a time may be a spreadsheet's count of days.
        or any(one.name == "created_at" and one.is_numeric for one in kept)
    )
    if needs_guessing:
        return rows.under_names(_NAME, table.names, table.rows(), reading, tell)
    headers.require_usable(_NAME, headers.named(table.names, reading), reading, [])
    numbered = enumerate(table._replace(columns=kept).rows(), 1)
    return rows.entries(_NAME, header, numbered, reading, tell, Unpacker(reading, tell, "record"))


def _write_rows(writer: RowWriter, table: Table, reading: Reading) -> None:
    first, told = writer.row, set[str]()
    has_ids = writer.ids is not None or "id" in headers.named(table.names, reading).chosen

    def tell(remark: str) -> None:
        """A column that is passed over must be seen without setting up logging."""
        if (gist := remark.partition(". ")[0]) not in told:
            told.add(gist)
            level = logging.INFO if remark.startswith(_ROUTINE) else logging.WARNING
            log.log(level, "%s: %s", _NAME, respelled(repr(remark)[1:-1]))

    def read() -> Iterator[Entry]:
        return dates.with_date_order(map(numbered, _entries(table, reading, tell)), reading)

    def numbered(entry: Entry) -> Entry:
        row = first + int(entry.place.rpartition(":")[2]) - 1
        items: list[Record] = [{**one, _ROW: row} for one in entry.items]
        # The id of a retweet is its original's, and a deletion must bring its own.
        if len(items) == 1 and "retweet" not in items[0]:
            name = writer.given_id(row) or items[0].get("id")
            if name is None and not items[0].get("deleted"):
                name = writer.stand_in(row, among_ids=has_ids)
            items = [{**items[0], "id": name}]
        return Entry(str(row), items, None, entry.problem)

    def advance(row: int) -> None:
        """Blank rows give no entry, but have their place."""
        while writer.row < row:
            writer.leave_out()

    try:
        folded = copies.folded(read(), read, False, reading, tell)
        for entry in dates.with_neighbours_times(folded, None, reading, tell):
            advance(int(entry.place))
            if entry.problem:
                writer.refuse(entry.problem)
            writer.write(entry.items, entry.items[0][_ROW] if len(entry.items) == 1 else None)
    except (ItemError, UsageError):
        raise
    except SievestreamError as error:
        place, _, problem = str(error).partition(": ")
        if not place.isdigit():
            raise UsageError(respelled(error)) from None
        advance(int(place))
        writer.refuse(problem)
    advance(first + table.length)


def _coordinates(table: Table, header: headers.Header, reading: Reading) -> list[int]:
    """The columns that make a vector, if all are numbers. A `weight` may well be one of them."""
    wanted = header.chosen.get("id"), *reading.paths.values(), reading.group_by
    aside = {usual_names.named(header.names, name) for name in wanted if name}
    numbers = []
    for number, (column, name) in enumerate(zip(table.columns, header.names, strict=True)):
        if column.is_index or name in aside or _SAVED_INDEX.fullmatch(name):
            continue
        if column.is_numeric:
            numbers.append(number)
        elif name not in header.chosen.values():
            return []
    return numbers


def _write_numbers(
    writer: RowWriter, table: Table, header: headers.Header, numbers: list[int]
) -> None:
    reading, used = writer.stream.options, set(numbers)
    roles = {name: role for role, name in header.chosen.items() if role in Reading.FIELDS}
    for name in filter(roles.__contains__, map(header.names.__getitem__, numbers)):
        log.warning(
            "%s: the column %s is taken as part of the vector. If it is not, add field=%r",
            *(_NAME, quote(name), {roles[name]: name}),
        )

    def vectors(start: int, stop: int) -> list[Any]:
        points = table.points(numbers, start, stop)
        return [None if np.isnan(point).any() else point for point in points]

    # A column that was given by its number has that as its name by now, and keeps it.
    named = enumerate(zip(table.columns, header.names, strict=True))
    others = [column._replace(name=name) for n, (column, name) in named if n not in used]
    if others or reading.group_by or reading.field:
        columns = [*others, Column("vector", False, vectors)]
        _write_rows(writer, table._replace(columns=columns), reading)
        return
    for start, stop in table.slices():
        if not writer.write_points(table.points(numbers, start, stop)):
            for vector in vectors(start, stop):
                writer.write([{"id": writer.name(writer.row), "vector": vector}])


def _explain(writer: RowWriter, table: Table, header: headers.Header) -> NoReturn:
    reading, names = writer.stream.options, [one.name for one in table.columns if one.name]
    listed = ", ".join(map(quote, names[:_NAMED_COLUMNS])) or "none"
    listed += f" and {len(names) - _NAMED_COLUMNS:,} more" * (len(names) > _NAMED_COLUMNS)
    for field in reading.paths.keys() - header.chosen.keys():
        raise UsageError(f"{_NAME} has no column {quote(reading.paths[field])}. It has: {listed}")
    if writer.needed == ("vector",):
        raise UsageError(
            f"{_NAME} has no column of vectors, and is not all numbers. It has: {listed}. Name "
            'one with Summarizer(field={"vector": "COLUMN"}), or pass only the numeric columns'
        )
    if "vector" in header.chosen or _coordinates(table, header, reading):
        remedy = 'To summarise vectors, use Summarizer(objective="logdet")'
    else:
        wordiest = max(table.columns, key=_letters, default=None)
        column = quote(wordiest.name if wordiest else "COLUMN")
        remedy = f"Name it, as in Summarizer(field={{'text': {column}}})"
    raise UsageError(f"no column of {_NAME} is named as text is. It has: {listed}. {remedy}")


def _letters(column: Column) -> int:
    return sum(len(one) for one in column.cut(0, rows.SAMPLE) if isinstance(one, str))
