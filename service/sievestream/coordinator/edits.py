"""The latest edits. They correct an old copy that comes again, or that another part holds."""

from collections.abc import Iterator, Set

from sievestream.model import limits
from sievestream.model.item import Item


def _size(item: Item) -> int:
    """Roughly, in bytes."""
    parts = (
        item.id,
        item.source,
        item.text,
        item.url,
        item.packed,
        item.direction,
        *(item.keywords or ()),
    )
    return sum(len(part) for part in parts if part)


class Edits:
    def __init__(self) -> None:
        self.numbered: dict[str, tuple[int, Item]] = {}
        """By id, oldest first. The number keeps that order in storage."""
        self.unstored: set[str] = set()
        self._bytes = 0

    def __iter__(self) -> Iterator[Item]:
        return (item for _, item in self.numbered.values())

    def get(self, item_id: str) -> Item | None:
        return found[1] if (found := self.numbered.get(item_id)) else None

    def put(self, item: Item, number: int | None = None) -> None:
        if self.get(item.id) == item:
            return
        last, _ = next(reversed(self.numbered.values()), (0, None))
        self.discard(item.id)
        self.numbered[item.id] = last + 1 if number is None else number, item
        self.unstored.add(item.id)
        self._bytes += _size(item)
        while len(self.numbered) > limits.EDITS or self._bytes > limits.EDITS_BYTES:
            self.discard(next(iter(self.numbered)))

    def discard(self, item_id: str) -> None:
        if found := self.numbered.pop(item_id, None):
            self.unstored.add(item_id)
            self._bytes -= _size(found[1])

    def ids_from(self, sources: Set[str]) -> list[str]:
        return [item.id for item in self if item.source in sources]
