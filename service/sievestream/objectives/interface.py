"""What the algorithms need to know of an objective f. It must be monotone and submodular."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sievestream.model.chunk import Floats as Floats
from sievestream.model.item import Item

Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Ranked: TypeAlias = tuple[Item, float]
"""An item, and what it adds to those before it."""


class Rows(Protocol):
    """Many items, laid out to be scored at once."""

    singletons: Floats
    """f({e}) of each."""


class Selection(Protocol):
    """A set S that grows, and what is needed to score others against it."""

    value: float

    def add(self, item: Item) -> None: ...

    def gain(self, item: Item) -> float:
        """f(e | S)."""

    def gains(self, rows: Any) -> Floats:
        """f(e | S) of each row. `rows` are from its objective's `encode`."""


class Swappable(Protocol):
    """A fixed set S, not empty, and what it would gain by swapping a member for another item."""

    value: float
    losses: Floats
    """f(S) − f(S − s) of each member."""

    def swaps(self, rows: Any) -> tuple[Floats, Indices]:
        """For each row, the largest f(S − s + e) − f(S), and the slot of that s."""


class Needs(Protocol):
    """What an item must have to be scored."""

    @property
    def content(self) -> Literal["words", "words or vector", "vector", "any"]: ...

    def check(self, item: Item) -> Item:
        """Raises ItemError for one that it cannot score."""


class Objective(Needs, Protocol):
    degree: float | None
    """Multiplying every weight by c multiplies f by c to this power. None if it is not so."""

    has_cheap_greedy: bool = False
    """Its greedy costs less than a few swaps do."""

    def prepare(self, item: Item) -> Item:
        """The item as it is scored, sent and stored. All the other methods take such items."""
        return item

    def size(self, item: Item) -> int:
        """A cheap bound on its number of keywords, before `prepare` or after it."""
        return 1

    def ceilings(self, weights: Floats, sizes: Floats) -> Floats:
        """Cheap upper bounds on f({e}), from bounds on the sizes."""
        return np.full(len(weights), np.inf)

    def encode(self, items: Sequence[Item]) -> Rows: ...

    def singletons(self, items: Sequence[Item]) -> Floats:
        return self.encode(items).singletons

    def select(self, items: Sequence[Item] = ()) -> Selection: ...

    def swappable(self, items: Sequence[Item]) -> Swappable: ...

    def swapped(self, before: Any, items: Sequence[Item], slot: int) -> Swappable:
        """The swappable of `items`, which may reuse the one from `before` a swap at `slot`."""
        return self.swappable(items)

    def greedy(self, items: Sequence[Item], given: Sequence[Item] = ()) -> Iterator[Ranked]:
        """Each of `items` with its gain, the best next one first, on top of the `given` ones."""
        rows, selection = self.encode(items), self.select(given)
        taken = np.zeros(len(items), bool)
        for _ in items:
            gains = np.where(taken, -np.inf, selection.gains(rows))
            best = int(gains.argmax())
            yield items[best], float(gains[best])
            taken[best] = True
            selection.add(items[best])
