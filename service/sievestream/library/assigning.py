"""Takes the place of the algorithm in a stream of records, and tells each item's story."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from sievestream.coordinator.state import State
from sievestream.model import limits
from sievestream.model.chunk import Chunk
from sievestream.model.item import Item
from sievestream.protocol.keys import Key, keys_of, places_by_key, window_of, windows_of


class Assigned(NamedTuple):
    record: int
    """The place of the item's record in the stream, from 0."""
    item: Item
    story: str | None


def summary_key(state: State, key: Key) -> Key:
    """A group beyond the limit on groups shares a summary with the others that are."""
    return key if key in state.by_key else (window_of(key), limits.OTHER_GROUPS)


class Assigning:
    def __init__(self, state: State, take: Callable[[Iterator[Assigned]], None]) -> None:
        """`take` gets each chunk's items, in their order."""
        self._state, self._take = state, take

    def feed(self, chunk: Chunk) -> None:
        options, items = self._state.options, list(map(chunk.item, range(len(chunk))))
        groups = [item.group or "" for item in items] if options.group_by else None
        keys, which = keys_of(windows_of(chunk.times, options.window_ms), groups)
        stories: dict[int, str | None] = {}
        for key, rows in zip(keys, places_by_key(which, len(keys)), strict=True):
            found = self._stories_of([items[row] for row in rows], key)
            stories.update(zip(rows.tolist(), found, strict=True))
        self._take(Assigned(chunk.arrival(n).offset, i, stories[n]) for n, i in enumerate(items))

    def _stories_of(self, items: list[Item], key: Key) -> list[str | None]:
        summary = self._state.by_key.get(summary_key(self._state, key))
        return summary.stories_of(items) if summary else [None] * len(items)
