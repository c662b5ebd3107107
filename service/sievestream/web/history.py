"""The summaries of other groups and earlier windows, as the routes ask for them."""

import asyncio
import sqlite3
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from pydantic import ValidationError

from sievestream.model.summary import Summary, to_json
from sievestream.web.feed_entries import FeedEntry
from sievestream.web.index import Index, IndexEntry, Query

T = TypeVar("T")

_CACHE_BYTES = 16 * 2**20


class UnavailableError(Exception):
    """The answer is not known now, and may be later."""


class History:
    """It has threads of its own, so readers queue behind each other and never before an agent."""

    def __init__(
        self,
        fetch: Callable[[IndexEntry], bytes | None],
        *,
        group_by: str | None,
        windowed: bool,
        service: str = "sievestream",
    ) -> None:
        """`fetch` may block. It returns None for a summary that is no longer kept."""
        self.service, self.group_by, self.windowed = service, group_by, windowed
        self.index: Index | None = None
        self.complete = False
        """Whether the index has caught up with what was published before it was opened."""
        self._fetch = fetch
        self._asking, self._fetching = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        self._cache: OrderedDict[int, tuple[bytes, bool]] = OrderedDict()
        """By place: a record, and whether it has been checked. The last was used last."""
        self._cached_bytes = 0
        self._watchers: dict[asyncio.Event, str] = {}

    def start_over(self, index: Index | None) -> None:
        if self.index:
            self._asking.submit(self.index.close)
        self.index, self.complete = index, False
        self._cache.clear()
        self._cached_bytes = 0

    def indexed(self, records: Iterable[tuple[IndexEntry, bytes]], *, complete: bool) -> None:
        names = set()
        for entry, record in records if complete else ():
            names.add(entry.name)
            self._keep(entry.place, record, checked=False)
        for changed, name in self._watchers.items():
            if name in names or complete != self.complete:
                changed.set()
        self.complete = complete

    @contextmanager
    def watching(self, name: str) -> Iterator[asyncio.Event]:
        """The event is set when the group has a new summary."""
        changed = asyncio.Event()
        self._watchers[changed] = name
        try:
            yield changed
        finally:
            del self._watchers[changed]

    async def page(self, query: Query) -> list[IndexEntry]:
        return await self._ask(lambda index: index.page(query))

    async def feed(self, group: str | None) -> list[FeedEntry]:
        # An index that is behind may have a post that has since been deleted.
        if not self.complete:
            raise UnavailableError("the earlier summaries are still being read")
        return await self._ask(lambda index: index.feed(group))

    async def summary(self, name: str, start: int | None) -> bytes | None:
        """As one line of JSON. Without a start, the group's newest."""
        complete, asked = self.complete, self.index
        entry = await self._ask(lambda index: index.find(name, start))
        if not complete and not (entry and entry.final and start is not None):
            raise UnavailableError("the earlier summaries are still being read")
        if entry is None:
            return None
        record, checked = self._cache.get(entry.place, (None, False))
        if not checked:
            threads = self._asking if record else self._fetching
            loop = asyncio.get_running_loop()
            record = await loop.run_in_executor(threads, self._checked, entry, record)
        # In an index that has been started over, the place may be another record's.
        if record and self.index is asked:
            self._keep(entry.place, record, checked=True)
        return record

    def _checked(self, entry: IndexEntry, record: bytes | None) -> bytes | None:
        try:
            return to_json(Summary.model_validate_json(record or self._fetch(entry) or "")).encode()
        except ValidationError:
            return None

    async def _ask(self, question: Callable[[Index], T]) -> T:
        if self.index is None:
            raise UnavailableError("the index of summaries is not open")
        loop = asyncio.get_running_loop()
        try:
            return await loop.run_in_executor(self._asking, question, self.index)
        except sqlite3.Error as error:
            raise UnavailableError(f"the index of summaries cannot be read: {error}") from None

    def _keep(self, place: int, record: bytes, *, checked: bool) -> None:
        self._cached_bytes += len(record) - len(self._cache.pop(place, (b"",))[0])
        self._cache[place] = record, checked
        while self._cached_bytes > _CACHE_BYTES and len(self._cache) > 1:
            self._cached_bytes -= len(self._cache.popitem(last=False)[1][0])
