"""Greedy selection from items that are all at hand."""

from collections.abc import Iterator, Sequence

import numpy as np

from sievestream.model.item import Item
from sievestream.objectives.interface import Objective


def greedy(
    objective: Objective, items: Sequence[Item], given: Sequence[Item] = ()
) -> Iterator[tuple[Item, float]]:
    """Each of `items` with its gain, the best next one first, on top of the `given` ones."""
    rows, selection = objective.encode(items), objective.select(given)
    taken = np.zeros(len(items), bool)
    for _ in items:
        gains = np.where(taken, -np.inf, selection.gains(rows))
        best = int(gains.argmax())
        yield items[best], float(gains[best])
        taken[best] = True
        selection.add(items[best])
