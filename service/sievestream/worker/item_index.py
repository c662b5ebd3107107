"""Items by id. An id is one item in each group, and its deletion is for them all."""

from collections.abc import Iterator, KeysView
from itertools import chain
from math import inf

from sievestream.model.item import Item


class ItemIndex:
    def __init__(self) -> None:
        self._first: dict[str, Item] = {}
        self._others: dict[str, dict[str | None, Item]] = {}
        """Of the few ids that are in several groups."""
        self._size = 0

    def __len__(self) -> int:
        return self._size

    def __iter__(self) -> Iterator[Item]:
        return chain(self._first.values(), *(others.values() for others in self._others.values()))

    @property
    def ids(self) -> KeysView[str]:
        return self._first.keys()

    def get(self, item_id: str, group: str | None) -> Item | None:
        if (first := self._first.get(item_id)) is None or first.group == group:
            return first
        return self._others.get(item_id, {}).get(group)

    def latest(self, item_id: str) -> Item | None:
        """Of its copies in all groups, the one that was edited last."""
        if (first := self._first.get(item_id)) is None:
            return None
        copies = first, *self._others.get(item_id, {}).values()
        return max(copies, key=lambda item: item.edited or -inf)

    def edited(self, item_id: str) -> Item | None:
        """In whichever group it is, if it is an edit."""
        return first if (first := self._first.get(item_id)) and first.edited is not None else None

    def put(self, item: Item) -> None:
        if (first := self._first.get(item.id)) is None or first.group == item.group:
            self._size += first is None
            self._first[item.id] = item
        else:
            others = self._others.setdefault(item.id, {})
            self._size += item.group not in others
            others[item.group] = item

    def discard(self, item: Item) -> None:
        if self.get(item.id, item.group) is None:
            return
        self._size -= 1
        if (others := self._others.get(item.id)) is None:
            del self._first[item.id]
            return
        if others.pop(item.group, None) is None:
            self._first[item.id] = others.popitem()[1]
        if not others:
            del self._others[item.id]

    def delete(self, item_id: str) -> None:
        if self._first.pop(item_id, None) is not None:
            self._size -= 1 + len(self._others.pop(item_id, ()))
