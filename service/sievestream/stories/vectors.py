"""The sampled posts' vectors, made in a thread so that no batch waits for them."""

from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from sievestream.model.item import Item
from sievestream.objectives.interface import Floats

if TYPE_CHECKING:
    from sievestream.stories.embedding import Model

_AT_ONCE = 256
_ENOUGH = 0.9
"""With a smaller share of the sample embedded, posts are compared by their words."""

_THREAD = ThreadPoolExecutor(1, "embedding")


def _text(item: Item) -> str:
    return item.text or " ".join(item.keywords or ())


class Vectors:
    """Of one summary. They are not stored: after a restart they are made again."""

    def __init__(self, model: "Model") -> None:
        self._model = model
        self._known: dict[str, NDArray[np.float32]] = {}
        """By text, so that copies of a post share one."""
        self._job: tuple[list[str], Future[Floats]] | None = None

    def catch_up(self, items: Mapping[str, Item], *, wait: bool) -> bool:
        """Collect what is ready, and start on more. True when every post has its vector."""
        while not self._job or wait or self._job[1].done():
            if self._job:
                vectors = self._job[1].result().astype(np.float32)
                self._known.update(zip(self._job[0], map(np.copy, vectors), strict=True))
            texts = dict.fromkeys(map(_text, items.values()))
            self._known = {text: self._known[text] for text in texts.keys() & self._known.keys()}
            missing = list(islice((text for text in texts if text not in self._known), _AT_ONCE))
            self._job = (missing, _THREAD.submit(self._model.embed, missing)) if missing else None
            if not missing:
                return True
        return False

    def of(self, items: list[Item]) -> Floats | None:
        """A row of zeros for a post that has none yet."""
        rows = [self._known.get(_text(item)) for item in items]
        if not rows or sum(row is not None for row in rows) < _ENOUGH * len(rows):
            return None
        blank = np.zeros(self._model.dimensions, np.float32)
        return np.array([blank if row is None else row for row in rows], float)
