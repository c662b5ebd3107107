"""The vectors that items bring. Only their direction is kept, in a byte for each number."""

from typing import Final

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from sievestream.model.errors import ItemError
from sievestream.model.item import Item


class WordsOrVector:
    """What `stories` needs of an item."""

    content: Final = "words or vector"

    def check(self, item: Item) -> Item:
        if item.text is None and item.keywords is None and item.packed is None:
            raise ItemError("this item has no text or keywords. --field text=PATH can name them.")
        return item


def with_direction(item: Item) -> Item:
    """With its direction in the place of its vector. A vector of zeros has none."""
    if (vector := item.vector) is None:
        return item
    largest = np.abs(vector).max()
    direction = np.rint(vector / largest * 127).astype(np.int8).tobytes() if largest else None
    return replace(item, packed=None, direction=direction)


def direction_of(item: Item) -> NDArray[np.int8] | None:
    return None if item.direction is None else np.frombuffer(item.direction, np.int8)
