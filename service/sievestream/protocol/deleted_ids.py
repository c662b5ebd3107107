"""The ids that were deleted most recently, so that a replayed copy does not bring one back."""

from collections import deque
from collections.abc import Iterable
from itertools import islice

from sievestream.model import limits


class DeletedIds:
    def __init__(self, ids: Iterable[str] = ()) -> None:
        self.ids: set[str] = set()
        self.order: deque[str] = deque()
        self.add(ids)

    def add(self, ids: Iterable[str]) -> list[str]:
        """Returns those that are new to it."""
        fresh = [item_id for item_id in dict.fromkeys(ids) if item_id not in self.ids]
        self.ids.update(fresh)
        self.order.extend(fresh)
        while len(self.order) > limits.DELETED_IDS:
            self.ids.remove(self.order.popleft())
        return fresh

    def last(self, count: int) -> list[str]:
        return list(islice(reversed(self.order), count))[::-1]
