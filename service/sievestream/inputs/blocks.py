"""What many records of a file or a frame hold."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sievestream.model.errors import ItemError
from sievestream.model.item import Deletion, Item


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
