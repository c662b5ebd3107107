"""A user's own objective: a plain function from a list of items to a number."""

import math
import sys
from collections.abc import Callable, Sequence
from functools import reduce
from importlib import import_module
from pathlib import Path
from typing import Final, TypeAlias

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from sievestream.model.errors import ItemError, ObjectiveError, UsageError
from sievestream.model.item import Item
from sievestream.objectives.interface import Floats, Indices, Objective
from sievestream.objectives.text.extract import extract

Function: TypeAlias = Callable[[list[Item]], float]


def find(name: str) -> Function:
    """`module:attribute`, from the installed packages or the current folder."""
    module, _, attribute = name.partition(":")
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)
    try:
        found: object = reduce(getattr, attribute.split("."), import_module(module))
    except Exception as error:
        raise UsageError(f"cannot load the objective {name}: {_cause(error)}") from None
    if not callable(found) or isinstance(found, type):
        raise UsageError(f"the objective {name} must be a function from items to a number")
    return found


def _cause(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error)[:200]}"


class ListedRows:
    def __init__(self, objective: "Custom", items: Sequence[Item]) -> None:
        self.items = list(items)
        self.singletons: Floats = objective.values([], self.items)


class ListedSelection:
    def __init__(self, objective: "Custom", items: Sequence[Item]) -> None:
        self._objective = objective
        self._items = list(items)
        self.value = objective.value(self._items)

    def add(self, item: Item) -> None:
        self._items.append(item)
        self.value = self._objective.value(self._items)

    def gain(self, item: Item) -> float:
        return self._objective.value([*self._items, item]) - self.value

    def gains(self, rows: ListedRows) -> Floats:
        return self._objective.values(self._items, rows.items) - self.value


class ListedSwappable:
    def __init__(self, objective: "Custom", items: Sequence[Item]) -> None:
        self._objective = objective
        self._others = [[*items[:slot], *items[slot + 1 :]] for slot in range(len(items))]
        self.value = objective.value(items)
        self.losses: Floats = self.value - np.array(list(map(objective.value, self._others)))

    def swaps(self, rows: ListedRows) -> tuple[Floats, Indices]:
        best = np.full(len(rows.items), -np.inf)
        slots = np.zeros(len(best), np.intp)
        for slot in self.losses.argsort().tolist():
            # A newcomer adds no more than it is worth alone, which spares most calls.
            hopeful = np.flatnonzero(rows.singletons - self.losses[slot] > best)
            items = [rows.items[row] for row in hopeful]
            changes = self._objective.values(self._others[slot], items) - self.value
            better = changes > best[hopeful]
            best[hopeful[better]], slots[hopeful[better]] = changes[better], slot
        return best, slots


class Custom(Objective):
    content: Final = "any"

    def __init__(self, name: str, function: Function) -> None:
        self._name, self._function = name, function
        self.degree: float | None = getattr(function, "degree", None)
        if self.degree is not None and not (
            isinstance(self.degree, int | float) and 0.1 <= self.degree <= 2
        ):
            raise UsageError(f"the degree of the objective {name} must be from 0.1 to 2")

    def value(self, items: Sequence[Item]) -> float:
        try:
            value = float(self._function(list(items))) if items else 0.0
        except Exception as error:
            raise ObjectiveError(f"the objective {self._name} failed: {_cause(error)}.") from error
        if not 0 <= value < math.inf:
            raise ObjectiveError(
                f"the objective {self._name} returned {value}, not a finite number from 0 up."
            )
        return value

    def values(self, base: list[Item], items: list[Item]) -> Floats:
        return np.array([self.value([*base, item]) for item in items], float)

    def prepare(self, item: Item) -> Item:
        if item.keywords is not None:
            return item
        return msgspec.structs.replace(item, keywords=extract(item.text or "", item.lang))

    def check(self, item: Item) -> Item:
        """An item that the user's function cannot score alone never gets near the others."""
        try:
            self.value([item := self.prepare(item)])
        except ObjectiveError as error:
            raise ItemError(str(error)) from None
        return item

    def encode(self, items: Sequence[Item]) -> ListedRows:
        return ListedRows(self, items)

    def select(self, items: Sequence[Item] = ()) -> ListedSelection:
        return ListedSelection(self, items)

    def swappable(self, items: Sequence[Item]) -> ListedSwappable:
        return ListedSwappable(self, items)


# Feature selection: an item's vector is one feature, with a number for each sample.


def r_squared(target: ArrayLike) -> Function:
    """An objective: the share of `target`'s variance that a linear fit on the features explains.

    It is only weakly submodular, so use it with `algorithm="streak"`.
    """
    centred = np.array(target, float)
    if centred.ndim != 1 or not centred.size or not 0 < centred.var() < np.inf:
        raise UsageError("the target must be a list of finite numbers that are not all the same")
    centred = (centred - centred.mean()) / (centred.std() * len(centred) ** 0.5)

    def explained(items: list[Item]) -> float:
        if any(len(item.packed or b"") != centred.nbytes for item in items):
            raise ValueError(
                f"a feature needs a vector of {len(centred)} numbers, as the target has"
            )
        features = np.array([item.vector for item in items]).T
        features -= features.mean(axis=0)
        # Or a feature in small units would be taken for rounding error.
        features /= np.maximum(np.linalg.norm(features, axis=0), 1e-300)
        fitted = features @ np.linalg.lstsq(features, centred)[0]
        return float(fitted @ fitted)

    return explained
