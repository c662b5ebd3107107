"""Items by id. An id is one item in each group, and its deletion is for them all."""

from collections.abc import Iterator, KeysView

from sievestream.model.item import Item


class ItemIndex:
    def __init__(self) -> None:
        self._by_id: dict[str, dict[str | None, Item]] = {}
        self._size = 0

    def __len__(self) -> int:
        return self._size

    def __iter__(self) -> Iterator[Item]:
        return (item for by_group in self._by_id.values() for item in by_group.values())

    @property
    def ids(self) -> KeysView[str]:
        return self._by_id.keys()

    def get(self, item_id: str, group: str | None) -> Item | None:
        return by_group.get(group) if (by_group := self._by_id.get(item_id)) else None

    def put(self, item: Item) -> None:
        by_group = self._by_id.setdefault(item.id, {})
        self._size += item.group not in by_group
        by_group[item.group] = item

    def discard(self, item: Item) -> None:
        if (by_group := self._by_id.get(item.id)) and by_group.pop(item.group, None):
            self._size -= 1
            if not by_group:
                del self._by_id[item.id]

    def delete(self, item_id: str) -> None:
        self._size -= len(self._by_id.pop(item_id, ()))
