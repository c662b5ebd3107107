"""Recent posts and their counts of reposts, within a limit on memory."""

from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import msgspec

Fields = dict[str, Any]

_GROWTH = 1.5
# What Python adds to a post's JSON: its entry, its id and source, and its place in both indexes.
_OVERHEAD_BYTES = 800


@dataclass(slots=True)
class _Post:
    json: bytes
    source: str
    count: int = 0
    sent: int = 0

    @property
    def size(self) -> int:
        return len(self.json) + _OVERHEAD_BYTES

    def send(self) -> Fields:
        self.sent = self.count
        fields: Fields = msgspec.json.decode(self.json)
        return fields | {"retweets": self.count}


class Reposts:
    """Methods return the items to send."""

    def __init__(self, limit_bytes: int) -> None:
        self._room = limit_bytes
        self._posts: OrderedDict[str, _Post] = OrderedDict()
        self._by_source: dict[str, set[str]] = {}

    def remember(self, item: Fields) -> list[Fields]:
        """An edited post keeps its count. Those that make room for it go with their last."""
        earlier = self.forget(item["id"])
        # The encoder's own bytes keep the spare room that it grew into.
        post = _Post(bytes(memoryview(msgspec.json.encode(item))), item["source"])
        post.count = earlier.count if earlier else 0
        self._posts[item["id"]] = post
        self._by_source.setdefault(post.source, set()).add(item["id"])
        self._room -= post.size
        items = [post.send() if post.count else item]
        while self._room < 0:
            oldest = self.forget(next(iter(self._posts)))
            if oldest and oldest.count > oldest.sent:
                items.append(oldest.send())
        return items

    def __contains__(self, post_id: str) -> bool:
        return post_id in self._posts

    def count(self, post_id: str) -> list[Fields]:
        """A count of 1 weighs the same as none, so it is not worth a record yet."""
        post = self._posts[post_id]
        self._posts.move_to_end(post_id)
        post.count += 1
        return [post.send()] if post.count >= max(2, post.sent * _GROWTH) else []

    def forget(self, post_id: str) -> _Post | None:
        if post := self._posts.pop(post_id, None):
            self._room += post.size
            self._by_source[post.source].remove(post_id)
            if not self._by_source[post.source]:
                del self._by_source[post.source]
        return post

    def forget_source(self, source: str) -> None:
        for post_id in list(self._by_source.get(source, ())):
            self.forget(post_id)

    def counted(self) -> list[tuple[msgspec.Raw, int]]:
        """Each post's JSON and count, the next to be forgotten first."""
        return [(msgspec.Raw(post.json), post.count) for post in self._posts.values()]

    def restore(self, counted: list[tuple[msgspec.Raw, int]]) -> None:
        """The counts have all been sent already."""
        for json, count in counted:
            item = msgspec.json.decode(json)
            self.remember(item)
            if post := self._posts.get(item["id"]):
                post.count = post.sent = count

    def last_counts(self) -> Iterator[Fields]:
        return (post.send() for post in self._posts.values() if post.count > post.sent)
