"""What the algorithms need to know of an objective f. It must be monotone and submodular."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from sievestream.model.item import Item

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]


class Rows(Protocol):
    """Many items, laid out to be scored at once."""

    singletons: Floats
    """f({e}) of each."""


RowsT_contra = TypeVar("RowsT_contra", bound=Rows, contravariant=True)


class Selection(Protocol[RowsT_contra]):
    """A set S that grows, and what is needed to score others against it."""

    value: float

    def add(self, item: Item) -> None: ...

    def gain(self, item: Item) -> float:
        """f(e | S)."""

    def gains(self, rows: RowsT_contra) -> Floats:
        """f(e | S) of each row."""


class Swappable(Protocol[RowsT_contra]):
    """A set S of fixed size, not empty, whose members can be swapped for others."""

    value: float
    losses: Floats
    """f(S) − f(S − s) of each member."""

    def swaps(self, rows: RowsT_contra) -> tuple[Floats, Indices]:
        """For each row, the largest f(S − s + e) − f(S), and the slot of that s."""

    def replace(self, slot: int, item: Item) -> None: ...


class Objective(Protocol):
    degree: float | None
    """Multiplying every weight by c multiplies f by c to this power. None if it is not so."""

    def prepare(self, item: Item) -> Item:
        """The item as it is scored, sent and stored. All the other methods take such items."""

    def ceilings(self, weights: Floats, sizes: Floats) -> Floats:
        """Cheap upper bounds on f({e}), where `sizes` bound each item's number of keywords."""

    def encode(self, items: Sequence[Item]) -> Rows: ...

    def select(self, items: Sequence[Item] = ()) -> Selection[Any]: ...

    def swappable(self, items: Sequence[Item]) -> Swappable[Any]: ...
