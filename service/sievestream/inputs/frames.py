"""A data frame is sampled and read as a table in a file is. Its numbers may make one vector."""

import re
from collections.abc import Iterator
from typing import NoReturn

import numpy as np

from sievestream.inputs.mapping import names
from sievestream.inputs.records import Report, Table
from sievestream.inputs.sampled import SampledSource
from sievestream.inputs.sources.data_frames import Frame, FrameColumn
from sievestream.model.chunk import Floats
from sievestream.model.errors import Remark, SievestreamError, UsageError, quote
from sievestream.model.options import Reading

SOURCE, NAME = "items", "the frame"
_NAMED_COLUMNS = 40
_SAVED_INDEX = re.compile(r"|Unnamed: 0|__index_level_\d+__")
"""What a pandas index is called once it has been through CSV or Arrow."""


def sample(
    frame: Frame, reading: Reading, needed: tuple[str, ...], first: int, report: Report
) -> SampledSource:
    """Its rows count from `first`. Unless it has one of the `needed` fields, it is refused."""
    times = [one._replace(name="created_at") for one in frame.columns if one.is_time]
    if times and not any("created_at" in names.roles_of(name) for name in frame.names):
        frame = frame._replace(columns=[*frame.columns, times[0]])
    sampled = _sampled(frame, reading, first, report)
    paths = sampled.choice.mapping.paths if sampled.choice else {}
    usable = {*needed, "deleted", "deleted_source", *["title"] * ("text" in needed)}
    if not sampled.has_posts or (paths and usable.isdisjoint(paths) and not sampled.reader):
        _explain(frame, sampled, needed)
    if sampled.choice:
        sampled.choice.announce(report)
    return sampled


def _sampled(frame: Frame, reading: Reading, first: int, report: Report) -> SampledSource:
    """An item's own names leave nothing to guess, so such rows are read as the same dicts are."""
    telling = [one for one in frame.columns if names.roles_of(one.name) - {"score"}]
    as_written = (
        not reading.field
        and any(one.name in ("text", "keywords", "vector", "deleted") for one in telling)
        and all(one.name in (*Reading.FIELDS, reading.group_by) for one in telling)
        # Such a time may be a spreadsheet's count of days.
        and not any(one.name == "created_at" and one.is_numeric for one in telling)
    )
    table = Table(NAME, frame.names, frame.batches(first))
    try:
        return SampledSource(table, reading, report, as_written=as_written)
    except SievestreamError as error:
        raise UsageError(Remark(error).with_keywords()) from None


def _explain(frame: Frame, sampled: SampledSource, needed: tuple[str, ...]) -> NoReturn:
    columns = [name for name in frame.names if name]
    listed = ", ".join(map(quote, columns[:_NAMED_COLUMNS])) or "none"
    if len(columns) > _NAMED_COLUMNS:
        listed += f" and {len(columns) - _NAMED_COLUMNS:,} more"
    if needed == ("vector",):
        raise UsageError(
            f"{NAME} has no column of vectors, and is not all numbers. It has: {listed}. "
            'Name one with Summarizer(field={"vector": "COLUMN"}), '
            "or pass only the numeric columns"
        )
    if sampled.has_posts or coordinates(frame, sampled.reading):
        remedy = 'To summarise vectors, use Summarizer(objective="logdet")'
    else:
        remedy = f"Name it, as in Summarizer({sampled.advice().as_keyword()})"
    raise UsageError(f"no column of {NAME} reads as text. It has: {listed}. {remedy}")


def coordinates(frame: Frame, reading: Reading) -> list[int]:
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


def with_vector(frame: Frame, numbers: list[int]) -> Frame:
    """These columns become one. They stay as empty ones, so that the others keep their numbers."""
    empty = FrameColumn("", False, lambda start, stop: [None] * (stop - start))
    used = set(numbers)
    others = [empty if n in used else column for n, column in enumerate(frame.columns)]
    whole = FrameColumn("vector", False, lambda *span: [*vectors(frame.points(numbers, *span))])
    return frame._replace(columns=[*others, whole])


def vectors(points: Floats) -> Iterator[Floats | None]:
    """None for a point that lacks a number."""
    return (None if np.isnan(point).any() else point for point in points)
