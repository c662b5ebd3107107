"""A data frame's rows as items. It is sampled and read as a table in a file is."""

import re
from bisect import bisect_left
from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np
from msgspec.structs import replace

from sievestream.inputs import folding
from sievestream.inputs.blocks import Block
from sievestream.inputs.mapping import names
from sievestream.inputs.reader import announce
from sievestream.inputs.records import SILENT, Report
from sievestream.inputs.sampled import Naming, SampledTable
from sievestream.inputs.sources.batches import Table
from sievestream.inputs.sources.data_frames import Column, Frame
from sievestream.inputs.undated import with_neighbours_times
from sievestream.library.places import BARE, ITEM
from sievestream.library.rows import SOURCE, Rows, log, report, respelled
from sievestream.model.errors import SievestreamError, UsageError, quote
from sievestream.model.options import Reading

_NAME = "the frame"
_NAMED_COLUMNS = 40
_SAVED_INDEX = re.compile(r"|Unnamed: 0|__index_level_\d+__")
"""What a pandas index is called once it has been through CSV or Arrow."""
_NO_ID = "\0row "
"""While a frame is read, it tells the name of a row with no id from an id that looks the same."""


def add(rows: Rows, frame: Frame) -> None:
    reading = rows.stream.options
    has = {*reading.paths, *(role for name in frame.names for role in names.roles_of(name))}
    is_usable = not has.isdisjoint((*rows.needed, "deleted", "deleted_source"))
    if not is_usable and "vector" in rows.needed and (numbers := _coordinates(frame, reading)):
        _add_numbers(rows, frame, numbers)
    else:
        _add_rows(rows, frame, reading)


def add_column(rows: Rows, frame: Frame, field: str) -> None:
    """The first column holds `field`, whatever its name. The others are its index."""
    values, *index = frame.columns
    index = [one for one in index if field not in names.roles_of(one.name)]
    reading = rows.stream.options.model_copy(update={"format": "auto", "field": ()})
    _add_rows(rows, frame._replace(columns=[values._replace(name=field), *index]), reading)


def _sampled(frame: Frame, reading: Reading, first: int, said: Report) -> SampledTable:
    """An item's own names leave nothing to guess, so such rows are read as the same dicts are."""
    telling = [one for one in frame.columns if names.roles_of(one.name) - {"score"}]
    as_written = (
        not reading.field
        and any(one.name in ("text", "keywords", "vector", "deleted") for one in telling)
        and all(one.name in (*Reading.FIELDS, reading.group_by) for one in telling)
        # Such a time may be a spreadsheet's count of days.
        and not any(one.name == "created_at" and one.is_numeric for one in telling)
    )
    table = Table(_NAME, frame.names, frame.batches(first))
    try:
        return SampledTable(table, reading, said, as_written=as_written)
    except SievestreamError as error:
        raise UsageError(respelled(error)) from None


def _add_rows(rows: Rows, frame: Frame, reading: Reading) -> None:
    if not frame.length:
        return
    times = [one._replace(name="created_at") for one in frame.columns if one.is_time]
    if times and not any("created_at" in names.roles_of(name) for name in frame.names):
        frame = frame._replace(columns=[*frame.columns, times[0]])
    first, said = rows.row, report(_NAME)
    sampled = _sampled(frame, reading, first, said)
    paths = sampled.choice.mapping.paths if sampled.choice else None
    usable = {*rows.needed, "deleted", "deleted_source", *["title"] * ("text" in rows.needed)}
    if not sampled.has_posts or (paths and usable.isdisjoint(paths) and not sampled.is_nested):
        _explain(rows, frame, sampled)
    if sampled.choice:
        announce(sampled.choice, said)
    has_ids = rows.ids is not None or (paths is not None and "id" in paths)
    may_have_ids = has_ids or sampled.is_nested

    def read(table: SampledTable) -> Iterator[Block]:
        naming = Naming(_NO_ID if may_have_ids else BARE, SOURCE, first, has_ids)
        return (_with_ids(block, rows, first) for block in table.blocks(naming))

    def again() -> Iterator[Block]:
        return read(_sampled(frame, reading, first, SILENT))

    folded = folding.folded(read(sampled), again, SOURCE, said, [])
    for block in with_neighbours_times(folded, said):
        start = rows.row
        if may_have_ids:
            # Where other rows have an id, a row's bare number could be among theirs.
            _name_by_place(block, rows, ITEM if has_ids else BARE)
        else:
            rows.stream.places.add(BARE, start, start + len(block.numbers))
        for row, problem, has_counted in rows.stream.add_block(block):
            if has_counted:
                log.warning("%s: %s", rows.place(start + row), respelled(problem))
            elif row not in block.problems and _lacks_content(block, row, rows.needed):
                rows.leave_out(start + row)
            else:
                raise rows.error(start + row, problem)


def _name_by_place(block: Block, rows: Rows, prefix: str) -> None:
    for at, item in enumerate(block.items):
        if item.id.startswith(_NO_ID):
            block.items[at] = replace(item, id=prefix + item.id.removeprefix(_NO_ID))
            # A retweet has its original's name and row.
            if item.row == (row := rows.row + block.rows[at]):
                rows.stream.places.add(prefix, row, row + 1)


def _lacks_content(block: Block, row: int, needed: tuple[str, ...]) -> bool:
    at = bisect_left(block.rows, row)
    item = block.items[at] if block.rows[at : at + 1] == [row] else None
    return item is not None and all(getattr(item, field) is None for field in needed)


def _with_ids(block: Block, rows: Rows, first: int) -> Block:
    """The ids that `extend` was given win. But a retweet has its original's."""
    retweets = set(block.retweets)
    for at, item in enumerate(block.items if rows.ids else ()):
        if at not in retweets and rows.ids and (given := rows.ids[(item.row or 0) - first]):
            block.items[at] = replace(item, id=given)
    return block


def _coordinates(frame: Frame, reading: Reading) -> list[int]:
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


def _add_numbers(rows: Rows, frame: Frame, numbers: list[int]) -> None:
    reading = rows.stream.options
    for name in map(frame.names.__getitem__, numbers):
        for role in names.roles_of(name) & set(Reading.FIELDS):
            log.warning(
                "%s: the column %s is taken as part of the vector. If it is not, add field=%r",
                *(_NAME, quote(name), {role: name}),
            )

    def vectors(start: int, stop: int) -> list[Any]:
        points = frame.points(numbers, start, stop)
        return [None if np.isnan(point).any() else point for point in points]

    if len(numbers) < len(frame.columns) or reading.group_by or reading.field:
        # The coordinates stay as empty columns, so that the others keep their numbers.
        empty, used = Column("", False, lambda start, stop: [None] * (stop - start)), set(numbers)
        others = [empty if n in used else column for n, column in enumerate(frame.columns)]
        _add_rows(
            rows, frame._replace(columns=[*others, Column("vector", False, vectors)]), reading
        )
        return
    for start, stop in frame.slices():
        if not rows.add_points(frame.points(numbers, start, stop)):
            for vector in vectors(start, stop):
                rows.add_value("vector", vector)


def _explain(rows: Rows, frame: Frame, sampled: SampledTable) -> NoReturn:
    columns = [name for name in frame.names if name]
    listed = ", ".join(map(quote, columns[:_NAMED_COLUMNS])) or "none"
    listed += f" and {len(columns) - _NAMED_COLUMNS:,} more" * (len(columns) > _NAMED_COLUMNS)
    if rows.needed == ("vector",):
        raise UsageError(
            f"{_NAME} has no column of vectors, and is not all numbers. It has: {listed}. Name "
            'one with Summarizer(field={"vector": "COLUMN"}), or pass only the numeric columns'
        )
    if sampled.has_posts or _coordinates(frame, sampled.reading):
        remedy = 'To summarise vectors, use Summarizer(objective="logdet")'
    else:
        remedy = f"Name it, as in Summarizer({respelled(sampled.advice())})"
    raise UsageError(f"no column of {_NAME} reads as text. It has: {listed}. {remedy}")
