"""One element of the stream, after it has been checked."""

from math import inf

import msgspec
import numpy as np
from numpy.typing import NDArray


class Item(msgspec.Struct, frozen=True, array_like=True, omit_defaults=True, gc=False):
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
    edited: float | None = None
    """When this content replaced an earlier one."""
    group: str | None = None
    """Its value of --group-by."""
    row: int | None = None
    """Its place in the stream, from 0, if it came to the library as a row."""
    shares: tuple[float, ...] | None = None
    """Each keyword's share of the weight. They add up to 1, and without them all are equal."""
    inserted: float | None = None
    """When a change-data stream inserted it, which can show that it came after a deletion."""
    unchanged: tuple[str, ...] | None = None
    """Of an edit: the fields that it does not give, and that stay as they were."""
    direction: bytes | None = None
    """For stories, in the place of `packed`: the vector scaled to fit signed bytes."""

    @property
    def vector(self) -> NDArray[np.float64] | None:
        return None if self.packed is None else np.frombuffer(self.packed, "<f8")

    def weighing(self, weight: float) -> "Item":
        return msgspec.structs.replace(self, weight=weight)


def is_edit(copy: Item, known: Item) -> bool:
    return copy.edited is not None and (known.edited is None or copy.edited > known.edited)


def version(item: Item) -> float:
    """When it was edited. A copy that is no edit comes before every edit."""
    return -inf if item.edited is None else item.edited


def merged(known: Item, copy: Item) -> Item:
    """An id keeps its first time, and takes its latest edit and its highest weight.

    It returns `known` itself if the copy changes nothing.
    """
    if is_edit(copy, known):
        # An edit from before the insert must not seem to have outlived the deletion in between.
        is_of_older_row = (known.inserted or 0) > (copy.edited or 0)
        kept = {name: getattr(known, name) for name in copy.unchanged or ()}
        return msgspec.structs.replace(
            copy,
            **kept,
            time=known.time,
            weight=max(known.weight, copy.weight),
            group=known.group if copy.group is None else copy.group,
            inserted=copy.inserted or (None if is_of_older_row else known.inserted),
            unchanged=tuple(name for name in known.unchanged or () if name in kept) or None,
        )
    known = completed(known, copy)
    return known.weighing(copy.weight) if copy.weight > known.weight else known


def completed(edit: Item, earlier: Item) -> Item:
    """An edit takes the fields that it left unchanged from an earlier copy that has them."""
    if not edit.unchanged:
        return edit
    lacking = tuple(name for name in edit.unchanged if name in (earlier.unchanged or ()))
    found = {name: getattr(earlier, name) for name in edit.unchanged if name not in lacking}
    return msgspec.structs.replace(edit, **found, unchanged=lacking or None) if found else edit


class Deletion(msgspec.Struct, frozen=True, gc=False):
    """A record that withdraws an id, or with `of_source`, all that a source has sent so far."""

    id: str
    of_source: bool = False
    implied: bool = False
    """It follows from an edit. An algorithm that cannot take items back passes over it."""
    time: float | None = None
    """When it was deleted, if the record says. Only then can a later copy bring the id back."""
