"""The one way in: a `RecordBatch` from a file, a frame or a topic becomes a `Block` of items.

The fast readers, in `columns.py` and `partial_decoders.py`, fill in the records that they are sure
of. `RecordBatch.block` then reads the rest, one record at a time.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from math import isnan, nan
from typing import Any, NamedTuple

from msgspec.structs import replace

from sievestream.inputs.items import Checked, Origin
from sievestream.inputs.records import Report
from sievestream.model import limits
from sievestream.model.errors import ItemError
from sievestream.model.item import Deletion, Item

_UNDATED_START = 1_000
NOTHING = Checked([])
"""What a fast reader finds in a record that holds no post, such as a like."""


class Draft(Item, frozen=True):
    """All that the filter on arrival needs of an item. One that passes is read again, in full."""


class Block(NamedTuple):
    """A row is a record's place in the block. An item with no time of its own has NaN."""

    prefix: str
    numbers: Sequence[int | str]
    """After the prefix, each record's place in its file."""
    items: list[Item]
    rows: list[int]
    """The record that each item is from."""
    retweets: list[int]
    """The places in `items` of those that stand for the post that they repeat."""
    deletions: list[tuple[int, Deletion]]
    problems: dict[int, ItemError]
    written: Sequence[bytes | None] = ()
    """Each record's bytes, if they were asked for."""
    counts_reposts: bool = True

    def place(self, row: int) -> str:
        return f"{self.prefix}{self.numbers[row]}"

    @property
    def is_one_item_each(self) -> bool:
        return not (self.problems or self.deletions) and self.rows == list(range(len(self.numbers)))

    def records(self) -> Iterator[tuple[int, list[Item | Deletion], ItemError | None]]:
        """A page with a bad post has both items and a problem."""
        found = defaultdict[int, list[Item | Deletion]](list)
        for row, item in zip(self.rows, self.items, strict=True):
            found[row].append(item)
        for row, deletion in self.deletions:
            found[row].append(deletion)
        return ((row, found[row], self.problems.get(row)) for row in range(len(self.numbers)))


@dataclass
class RecordBatch:
    """Records that are read together. The functions give, by row, what a record itself may lack."""

    count: int
    place: Callable[[int], str]
    source: Callable[[int], str]
    time: Callable[[int], float]
    first_row: int | None = None
    """In the library, the row in the stream at which it starts."""

    def __post_init__(self) -> None:
        self.now = time.time()
        self.values: Sequence[bytes | None] = ()
        """Each record's JSON, where a fast reader may decode it."""
        self.found: list[Any] = [None] * self.count
        """By row, an Item, a Checked or an ItemError. None until the record has been read."""
        self.retweets: set[tuple[int, str]] = set()
        """The row and the id of each item that stands for the post that it repeats."""

    def origin(self, row: int) -> Origin:
        in_stream = None if self.first_row is None else self.first_row + row
        return Origin(self.place(row), self.source(row), self.time(row), in_stream)

    def offer(self, values: Iterable[object]) -> None:
        """Lets the fast readers have those that are JSON within the limit on size."""
        most = limits.RECORD_BYTES
        self.values = [one if type(one) is bytes and len(one) <= most else None for one in values]

    def unread(self, rows: Iterable[int]) -> list[int]:
        """Those that are left for a fast reader."""
        found, values = self.found, self.values
        if all(found):
            return []
        return [row for row in rows if found[row] is None and values[row]]

    def block(
        self, check: Callable[[int], Checked], prefix: str = "", numbers: Sequence[int | str] = ()
    ) -> Block:
        """`check` reads each record that no fast reader has taken."""
        block = Block(prefix, numbers or range(self.count), [], [], [], [], {})
        if set(map(type, self.found)) <= {Item, Draft}:
            block.items.extend(self.found)
            block.rows.extend(range(self.count))
        else:
            self._fill(block, check)
        if self.retweets:
            for at, item in enumerate(block.items):
                if (block.rows[at], item.id) in self.retweets:
                    block.retweets.append(at)
        return block

    def _fill(self, block: Block, check: Callable[[int], Checked]) -> None:
        items, rows = block.items, block.rows
        for row, found in enumerate(self.found):
            if found is NOTHING:
                continue
            if isinstance(found, Item):
                items.append(found)
                rows.append(row)
                continue
            try:
                outcome = found or check(row)
            except ItemError as error:
                outcome = error.with_traceback(None)
            if isinstance(outcome, ItemError):
                block.problems[row] = outcome
                continue
            for one in outcome.items:
                if isinstance(one, Item):
                    items.append(one)
                    rows.append(row)
                else:
                    block.deletions.append((row, one))
            if outcome.problem:
                block.problems[row] = ItemError(outcome.problem)


def with_neighbours_times(
    blocks: Iterator[Block], report: Report, *, is_live: bool = False, or_now: bool = True
) -> Iterator[Block]:
    """A post with no time takes the last time before it, or at the start the first after it.

    Dated now, it would outweigh a whole archive under a half-life.
    """
    held, last = list[Block](), nan
    for block in blocks:
        held.append(block)
        last = next((item.time for item in block.items if not isnan(item.time)), nan)
        if not isnan(last) or is_live or sum(len(one.numbers) for one in held) >= _UNDATED_START:
            break
    for block in chain(held, blocks):
        now = time.time() if or_now else nan
        for at, item in enumerate(block.items):
            if item.time == item.time:
                last = item.time
            elif isnan(last):
                block.items[at] = replace(item, time=now)
            else:
                report.warn("some records have no time, and take that of a record beside them.")
                block.items[at] = replace(item, time=last)
        yield block
