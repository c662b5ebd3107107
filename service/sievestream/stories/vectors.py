"""The sampled posts' vectors: their own, or a model's, made in a thread so that no batch waits."""

from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from typing import TYPE_CHECKING, Any, Final, TypeAlias, cast

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from sievestream.model.errors import NO_TEXT, ItemError
from sievestream.model.item import Item
from sievestream.objectives.interface import Floats
from sievestream.objectives.text.extract import read

if TYPE_CHECKING:
    from sievestream.stories.embedding import Model


class WordsOrVector:
    """What a sample needs of an item."""

    content: Final = "words or vector"

    def __init__(self, *, refuses_zeros: bool) -> None:
        self._refuses_zeros = refuses_zeros

    def check(self, item: Item) -> Item:
        if item.text is None and item.keywords is None and item.packed is None:
            raise ItemError(NO_TEXT)
        if self._refuses_zeros and item.vector is not None and not item.vector.any():
            raise ItemError("this item's vector is all zeros, which marks a missing one.")
        return item


def with_direction(item: Item) -> Item:
    """Its vector gives way to its direction, a byte for each number. Zeros have no direction."""
    if (vector := item.vector) is None:
        return item
    largest = np.abs(vector).max()
    direction = np.rint(vector / largest * 127).astype(np.int8).tobytes() if largest else None
    return replace(item, packed=None, direction=direction)


Row: TypeAlias = NDArray[Any] | None

_AT_ONCE = 256
_ENOUGH = 0.9
"""With a smaller share of the sample embedded, posts are compared by their words."""
_DETECTED_FROM = 500
"""So many characters of a post tell its language."""

_THREAD = ThreadPoolExecutor(1, "embedding")


def _text(item: Item) -> str:
    """What is embedded. Nothing, for an item that has its own vector."""
    return "" if item.direction else item.text or " ".join(item.keywords or ())


def _embedded(model: "Model", items: Sequence[Item]) -> dict[str, Row]:
    """By text. None for a post in a language that the model does not know."""
    rows: dict[str, Row] = dict.fromkeys(map(_text, items))
    texts = []
    for item in items:
        start = _text(item)[:_DETECTED_FROM]
        if model.knows(start, read(start, item.lang)[1]):
            texts.append(_text(item))
    rows.update(zip(texts, map(np.copy, model.embed(texts).astype(np.float32)), strict=True))
    return rows


class Vectors:
    """Of one summary. A model's are not stored: after a restart they are made again."""

    def __init__(self, model: "Model | None") -> None:
        self.model = model
        self._known: dict[str, Row] = {}
        """By text, so that copies of a post share one."""
        self._job: Future[dict[str, Row]] | None = None
        self._length, self._uses_model = 0, False
        """What the last sample settled."""

    def catch_up(self, items: Sequence[Item], *, wait: bool) -> None:
        """Collect what is ready, and start on more."""
        while self.model and (not self._job or wait or self._job.done()):
            if self._job:
                self._known.update(self._job.result())
            texts = {text: item for item in items if (text := _text(item))}
            self._known = {text: self._known[text] for text in texts.keys() & self._known.keys()}
            missing = list(islice((texts[t] for t in texts if t not in self._known), _AT_ONCE))
            self._job = _THREAD.submit(_embedded, self.model, missing) if missing else None
            if not missing:
                break

    @property
    def is_busy(self) -> bool:
        return self._job is not None

    def of_sample(self, items: Sequence[Item]) -> Floats:
        """A row of zeros for a post that has none, and no columns if no post has one."""
        self._uses_model = self._is_usable(items)
        rows = self._rows(items, self._known)
        lengths = Counter(len(row) for row in rows if row is not None)
        self._length = max(lengths, key=lengths.__getitem__, default=0)
        if len(lengths) > 1 and self.model:
            self.model.warn(
                f"its vectors have {self.model.dimensions} numbers, and the items' own do not. "
                "Posts of the rarer kind are compared by their words"
            )
        return self._matrix(rows)

    def of_any(self, items: Sequence[Item]) -> Floats:
        """As if they were in the last sample. What it embeds for them, it does not keep."""
        made: dict[str, Row] = {}
        if self.model and self._uses_model:
            missing = [item for item in items if _text(item) and _text(item) not in self._known]
            made = _THREAD.submit(_embedded, self.model, missing).result()
        return self._matrix(self._rows(items, self._known | made))

    def _rows(self, items: Sequence[Item], by_text: dict[str, Row]) -> list[Row]:
        made = by_text if self._uses_model else {}
        return [
            np.frombuffer(i.direction, np.int8) if i.direction else made.get(_text(i))
            for i in items
        ]

    def _matrix(self, rows: list[Row]) -> Floats:
        vectors = np.zeros((len(rows), self._length), np.float32)
        for place, row in enumerate(rows):
            if row is not None and len(row) == self._length:
                vectors[place] = row
        return cast("Floats", vectors)  # Single precision halves the memory and the products.

    def _is_usable(self, items: Sequence[Item]) -> bool:
        """Not if too few of the model's vectors are ready, or it cannot read most of the posts."""
        texts = list(filter(None, map(_text, items))) if self.model else []
        ready = [self._known[text] for text in texts if text in self._known]
        if not self.model or len(ready) < _ENOUGH * len(texts):
            return False
        if sum(row is None for row in ready) > len(ready) / 2:
            self.model.warn(
                "most posts are in a language that this model does not know, so they are "
                "compared by their words. Choose a multilingual model"
            )
            return False
        return True
