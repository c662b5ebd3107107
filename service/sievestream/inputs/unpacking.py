"""From a record of any shape to the fields of the items in it."""

from collections.abc import Mapping

from sievestream.inputs import native
from sievestream.inputs.records import Post, Record, dig
from sievestream.model.errors import ItemError, quote
from sievestream.model.options import Reading

CONTENT = ("text", "keywords", "vector")
_ONLY_IN_ITEMS = frozenset({"retweets", "weight", "keywords", "vector", "deleted"})


class Unpacker:
    def __init__(self, reading: Reading) -> None:
        self._format, self._paths = reading.format, reading.paths

    def unpack(self, record: object) -> list[Record]:
        """A page holds many, and an event that is not a post none. A plain item is not copied."""
        items = []
        for one in record if isinstance(record, list) else [record]:
            if not isinstance(one, dict | Mapping):
                raise ItemError(f"the record is {quote(record)}, not an object with fields.")
            found = self.native_items(one)
            items += [self._mapped(one, one, one)] if found is None else found
        return items

    def native_items(self, record: Record) -> list[Record] | None:
        """None if it is not a native record."""
        posts = self._native(record)
        return None if posts is None else [self._mapped(item, post, record) for post, item in posts]

    def _native(self, record: Record) -> list[Post] | None:
        if self._format in native.READERS:
            if (posts := native.READERS[self._format](record, True)) is None:
                raise ItemError(f"the record does not fit --format {self._format}.")
            return posts
        if self._format == "item" or native.MARKERS.isdisjoint(record):
            return None
        if not _ONLY_IN_ITEMS.isdisjoint(record):
            return None
        if any(
            dig(record, self._paths[name]) is not None for name in CONTENT if name in self._paths
        ):
            return None
        found = (read(record, False) for read in native.READERS.values())
        return next((posts for posts in found if posts is not None), None)

    def _mapped(self, item: Record, post: Record, record: Record) -> Record:
        """Where a path leads nowhere, the field stays as it is, so one topic can mix shapes."""
        for name, path in self._paths.items():
            if (value := dig(post, path)) is not None or (value := dig(record, path)) is not None:
                item = {**item, name: value}
        return item
