"""The rows of one call to `extend`: their numbers, their ids, and what is said of them."""

import logging
import re
import time
from collections.abc import Sequence
from functools import partial

import numpy as np

from sievestream.inputs.items import Origin
from sievestream.inputs.records import CONTENT, Report, once
from sievestream.library.places import BARE, ITEM
from sievestream.library.record_stream import RecordStream
from sievestream.model.errors import ItemError, UsageError
from sievestream.objectives.interface import Floats

SOURCE = "items"
log = logging.getLogger("sievestream.summarizer")

_NEEDED = {
    "words": ("text", "keywords"),
    "words or vector": CONTENT,
    "vector": ("vector",),
    "any": CONTENT,
}
_SPELLINGS = {
    r"--field '(\w+)=([^']+)'": r'field={"\1": "\2"}',
    r"--field (\w+)=([#\w-]+)": r'field={"\1": "\2"}',
    r"--objective (\w+)": r'objective="\1"',
    r"--date-order dmy or mdy": 'date_order="dmy" or "mdy"',
    r"--group-by": "group_by",
    r"--timezone": "the option timezone",
}


def respelled(message: object) -> str:
    """With keyword arguments in the place of the command's flags."""
    text = str(message)
    for flag, keyword in _SPELLINGS.items():
        text = re.sub(flag, keyword, text)
    return text


def report(name: str) -> Report:
    def say(level: int, remark: str) -> None:
        log.log(level, "%s: %s", name, repr(respelled(remark))[1:-1].replace("\\'", "'"))

    return once(Report(partial(say, logging.INFO), partial(say, logging.WARNING)))


class Rows:
    """Each takes exactly one place in the stream. They are counted from 0 over the whole of it."""

    def __init__(self, stream: RecordStream, ids: Sequence[str | None] | None) -> None:
        self.stream, self.ids, self.first = stream, ids, stream.seen
        self.needed = _NEEDED[stream.needs.content]
        """A row has something to summarise if it has one of these fields."""
        self._left_out = self._first_left_out = 0

    @property
    def row(self) -> int:
        """The next one."""
        return self.stream.seen

    def expect(self, rows: int) -> None:
        if self.ids is not None and len(self.ids) != rows:
            raise UsageError(f"there are {len(self.ids):,} ids for {rows:,} rows")

    def name(self, row: int) -> str:
        """Where other rows have an id, a row's bare number could be among theirs."""
        if self.ids is not None and row - self.first >= len(self.ids):
            raise UsageError(f"there are more rows than the {len(self.ids):,} ids")
        if self.ids is not None and (given := self.ids[row - self.first]):
            return given
        self.stream.places.add(BARE if self.ids is None else ITEM, row, row + 1)
        return str(row) if self.ids is None else f"item:{row + 1}"

    def add_value(self, field: str, value: object) -> None:
        """A row that is one text or one vector."""
        row = self.row
        origin, name = Origin(f"item:{row + 1}", SOURCE, time.time(), row), self.name(row)
        if value is None:
            self.stream.reject()
            self.leave_out(row)
            return
        try:
            self.stream.add_fields([{"id": name, field: value}], origin)
        except ItemError as error:
            raise self.error(row, error) from None

    def add_points(self, points: Floats) -> bool:
        """Many vectors at once. If any needs a closer look, it adds none and returns False."""
        rows = range(self.row, self.row + len(points))
        if self.ids is None:
            self.stream.places.add(BARE, rows.start, rows.stop)
        names = list(map(str if self.ids is None else self.name, rows))
        contiguous = np.ascontiguousarray(points)
        return self.stream.add_points(contiguous, names, Origin("", SOURCE, time.time()))

    def leave_out(self, row: int) -> None:
        """A row with nothing to summarise is no reason to stop."""
        self._first_left_out = self._first_left_out if self._left_out else row
        self._left_out += 1

    def error(self, row: int, problem: object) -> ItemError:
        return ItemError(f"{self.place(row)}: {respelled(problem)}")

    def place(self, row: int) -> str:
        return f"row {row - self.first}" + f" (row {row} of the stream)" * bool(self.first)

    def close(self) -> None:
        self.stream.places.cut(self.row)
        if self._left_out:
            log.warning(
                "rows with no %s are left out: %s in all, the first of them %s",
                " or ".join(self.needed),
                f"{self._left_out:,}",
                self.place(self._first_left_out),
            )
