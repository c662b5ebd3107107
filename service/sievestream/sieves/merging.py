"""Merging the sieves of two parts of a stream.

One takes the other's items as it would a batch. The result is worth as much as either part's. Of m
parts, one holds a 1/m share of the optimum, so the guarantee is divided by m.
"""

from collections.abc import Mapping, Set
from itertools import count

from sievestream.model.item import Item
from sievestream.protocol.messages import Answer
from sievestream.sieves import first_items, swaps
from sievestream.sieves.item_set import ItemSet
from sievestream.sieves.rounds import Rounds
from sievestream.sieves.sieves import Sieves


def merge(sieves: Sieves, other: Sieves, items: Mapping[str, Item], deleted: Set[str]) -> None:
    answer = Answer.of_all(other.newest, items.values())
    Rounds(0, sieves, known=False).open({"": answer}, deleted)
    if not other.is_whole:
        if sieves.is_whole:
            first_items.make_sieves(sieves)
        # Its sieves have not judged what the other let go, so they no longer bound the optimum.
        sieves.intact = False
        _add_singletons(sieves, other)
    offered = [items[i].id for i in other.best_set if i in items]
    theirs = ItemSet(sieves, (i for i in offered if i in sieves.items))
    if not sieves.is_whole and theirs.value > sieves.best_set.value:
        sieves.best_set = theirs
        sieves.raise_lower_bound()
        if not sieves.options.plain:
            swaps.improve(sieves)
    sieves.trim()


def _add_singletons(sieves: Sieves, other: Sieves) -> None:
    """Adds the singleton values of the items that `other` dropped, under ids that cannot clash."""
    steps = other.decay.scale - sieves.decay.scale if other.decay and sieves.decay else 0
    theirs = other.singletons.scaled(sieves.grid.threshold(steps))
    values = [value for i, value in theirs.values.items() if i not in other.items]
    names = (name for n in count() if (name := f"\0{n}") not in sieves.singletons.values)
    sieves.singletons.enter(list(zip(names, values, strict=False)), sieves.k, theirs.rest)
