"""Hands the rows of one call to a stream, so that each takes exactly one place in it."""

import logging
import re
import time
from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from sievestream.inputs.items import Origin
from sievestream.inputs.records import CONTENT, Record
from sievestream.library.record_stream import RecordStream
from sievestream.model.errors import ItemError, UsageError
from sievestream.objectives.interface import Floats

SOURCE = "items"
log = logging.getLogger("sievestream.summarizer")

_NEEDED = {"words": ("text", "keywords"), "vector": ("vector",), "any": CONTENT}
_SPELLINGS = {
    r"--field '?(\w+)=([#\w]+)'?": r'field={"\1": "\2"}',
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


class RowWriter:
    """It lasts for one call. Rows are counted from 0 over the whole stream."""

    def __init__(self, stream: RecordStream, ids: Sequence[str | None] | None) -> None:
        self.stream, self.ids, self.first = stream, ids, stream.seen
        self.needed = _NEEDED[stream.needs.content]
        """A row has something to summarise if it has one of these fields."""
        self.left_out = self._first_left_out = 0

    @property
    def row(self) -> int:
        """The next one."""
        return self.stream.seen

    def expect(self, rows: int) -> None:
        if self.ids is not None and len(self.ids) != rows:
            raise UsageError(f"there are {len(self.ids):,} ids for {rows:,} rows")

    def given_id(self, row: int) -> str | None:
        if self.ids is None:
            return None
        if row - self.first >= len(self.ids):
            raise UsageError(f"there are more rows than the {len(self.ids):,} ids")
        return self.ids[row - self.first]

    def name(self, row: int) -> str:
        return self.given_id(row) or self.stand_in(row, among_ids=self.ids is not None)

    def stand_in(self, row: int, *, among_ids: bool) -> str:
        """For a row with no id. Where others have one, its bare number could be among theirs."""
        self.stream.numbered = True
        return f"item:{row + 1}" if among_ids else str(row)

    def write(self, items: list[Record], repeats: int | None = None) -> None:
        """One row, as an item's own fields. A retweet `repeats` the row of its original."""
        if items and not any(map(self._is_usable, items)):
            self.leave_out()
            return
        row = self.row
        origin = Origin(f"item:{row + 1}", SOURCE, time.time(), row if repeats is None else repeats)
        try:
            if problem := self.stream.add(items, origin, unpacked=True):
                log.warning("%s: %s", self._place(row), respelled(problem))
        except ItemError as error:
            raise ItemError(f"{self._place(row)}: {respelled(error)}") from None

    def write_points(self, points: Floats) -> bool:
        """Many vectors at once. If any needs a closer look, it writes none and returns False."""
        names = [self.name(row) for row in range(self.row, self.row + len(points))]
        contiguous = np.ascontiguousarray(points)
        return self.stream.add_points(contiguous, names, Origin("", SOURCE, time.time()))

    def leave_out(self) -> None:
        """A row with nothing to summarise is no reason to stop."""
        self._first_left_out = self._first_left_out if self.left_out else self.row
        self.left_out += 1
        self.stream.reject()

    def refuse(self, problem: object) -> NoReturn:
        place = self._place(self.row)
        self.stream.reject()
        raise ItemError(f"{place}: {respelled(problem)}") from None

    def close(self) -> None:
        if self.left_out:
            log.warning(
                "rows with no %s are left out: %s in all, the first of them %s",
                " or ".join(self.needed),
                f"{self.left_out:,}",
                self._place(self._first_left_out),
            )

    def _place(self, row: int) -> str:
        return f"row {row - self.first}" + f" (row {row} of the stream)" * bool(self.first)

    def _is_usable(self, item: Record) -> bool:
        has_content = any(item.get(name) is not None for name in self.needed)
        return has_content or bool(item.get("deleted") or item.get("deleted_source"))
