"""One element of the stream, after it has been checked."""

import msgspec
import numpy as np
from numpy.typing import NDArray


class Item(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """The order of the fields is part of the stored format: add new ones last, with a default."""

    id: str
    source: str
    time: float
    """Event time, in seconds since the Unix epoch."""
    weight: float = 1.0
    text: str | None = None
    url: str | None = None
    keywords: tuple[str, ...] | None = None
    packed: bytes | None = None
    """The vector as little-endian doubles."""
    lang: str | None = None

    @property
    def vector(self) -> NDArray[np.float64] | None:
        return None if self.packed is None else np.frombuffer(self.packed, "<f8")

    def weighing(self, weight: float) -> "Item":
        return msgspec.structs.replace(self, weight=weight)


class Deletion(msgspec.Struct, frozen=True, gc=False):
    """A record that withdraws an id."""

    id: str
