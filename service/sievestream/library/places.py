"""Which rows were named by their place in the stream, for want of an id.

A merge renumbers those names. A user's own id can look just the same, and must stay.
"""

import re
from bisect import bisect_right
from collections.abc import Iterable

from msgspec import Struct

from sievestream.inputs.in_memory import BARE, ITEM
from sievestream.model import limits
from sievestream.model.item import Item

_NAME = re.compile(r"(item:|)(0|[1-9][0-9]{0,17})(#[0-9]+|)")
"""The last part numbers the posts of a record that holds several."""


class Places(Struct):
    runs: dict[str, list[int]] = {}
    """For each prefix, the start and the stop of each run of rows, in one rising list."""

    def add(self, prefix: str, start: int, stop: int) -> None:
        """Rows come in order. At the limit, the last run grows over the rows in between."""
        edges = self.runs.setdefault(prefix, [])
        if edges and (start <= edges[-1] or len(edges) >= 2 * limits.RUNS_OF_ROWS):
            edges[-1] = max(edges[-1], stop)
        else:
            edges += start, stop

    def cut(self, stop: int) -> None:
        """Forget the rows from `stop` on, which were named but never came."""
        for edges in self.runs.values():
            while edges and edges[-2] >= stop:
                del edges[-2:]
            if edges:
                edges[-1] = min(edges[-1], stop)

    def extend(self, other: "Places", by: int) -> None:
        for prefix, edges in other.runs.items():
            for start, stop in zip(edges[::2], edges[1::2], strict=True):
                self.add(prefix, start + by, stop + by)

    def moved(self, name: str, by: int) -> str:
        """What `name` would be had `by` more rows come first."""
        if found := _NAME.fullmatch(name):
            prefix, number = found[1], int(found[2])
            if bisect_right(self.runs.get(prefix, ()), number - (prefix == ITEM)) % 2:
                return f"{prefix}{number + by}{found[3]}"
        return name


def guessed(seen: int, held: Iterable[Item]) -> Places:
    """For a file of format 2, which says only that some row was named by its place.

    Bare numbers count if a held row is named so, but for those that are another held item's id.
    """
    places = Places({ITEM: [0, seen]})
    numbers = [(int(i.id), i.row) for i in held if i.id.isdigit() and _NAME.fullmatch(i.id)]
    if any(number == row for number, row in numbers):
        start = 0
        for stop in sorted({seen, *(n for n, row in numbers if n != row and n < seen)}):
            if start < stop:
                places.add(BARE, start, stop)
            start = stop + 1
    return places
