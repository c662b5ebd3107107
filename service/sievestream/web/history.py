"""The summaries of other groups and earlier windows, as the routes ask for them.

An index in SQLite says where each one is, and holds the feed's entries, so memory does not grow.
"""

import asyncio
import json
import sqlite3
from collections import OrderedDict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from weakref import WeakValueDictionary

from pydantic import ValidationError

from sievestream.model.summary import Summary, to_json
from sievestream.web.feed_entries import FeedEntry, Publication, changes
from sievestream.web.parameters import Listing

T = TypeVar("T")

FORMAT = 2
"""An index of another format is made again from the topic."""
_SCHEMA = """
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
PRAGMA secure_delete = ON;
PRAGMA wal_checkpoint(TRUNCATE);
CREATE TABLE IF NOT EXISTS entries (
    age INTEGER, name TEXT, place INTEGER, end INTEGER, final INTEGER, size INTEGER, listed INTEGER,
    PRIMARY KEY (age, name)
) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS by_name ON entries (name, age);
CREATE TABLE IF NOT EXISTS groups (name TEXT PRIMARY KEY, folded TEXT) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS bookmark (one INTEGER PRIMARY KEY, place INTEGER, mark TEXT);
CREATE TABLE IF NOT EXISTS feed (
    age INTEGER, name TEXT, subject TEXT, published INTEGER, updated INTEGER, post TEXT,
    UNIQUE (name, age, subject)
);
CREATE INDEX IF NOT EXISTS feed_shown ON feed (updated) WHERE post IS NOT NULL;
CREATE INDEX IF NOT EXISTS feed_left ON feed (updated) WHERE post IS NULL;
CREATE INDEX IF NOT EXISTS feed_of_group ON feed (name, updated);
"""
# Left to itself, SQLite would rather walk through every group's windows.
_OF_GROUP = "entries INDEXED BY by_name"
_ROWS_AT_ONCE = 128
_CACHE_BYTES = 16 * 2**20
_FEED_SHOWN, _FEED_LEFT = 200, 50
"""How many entries a feed has with their posts, and how many that have left."""
_LEFT_REMEMBERED = 20_000
"""How many entries that have left keep their first date, in case they return."""


class IndexEntry(NamedTuple):
    age: int
    """Minus the window's start in milliseconds, so that the newest sorts first. 0 with none."""
    name: str
    """The group. Empty for the items with no value, and without groups."""
    place: int
    """Where the summary can be fetched from."""
    end: int | None
    final: bool
    size: int
    listed: bool


class Bookmark(NamedTuple):
    """The last record that was indexed, and a mark by which to know it again."""

    place: int
    mark: str


class Index:
    """One connection, for one thread at a time. A reader's never waits for the writer's."""

    def __init__(self, path: Path) -> None:
        self._db = sqlite3.connect(path, check_same_thread=False)
        self._db.executescript(_SCHEMA)

    def close(self) -> None:
        self._db.close()

    def version(self) -> tuple["Index", int]:
        """It changes when another connection writes."""
        return self, self._db.execute("PRAGMA data_version").fetchone()[0]

    def bookmark(self) -> Bookmark | None:
        row = self._db.execute("SELECT place, mark FROM bookmark").fetchone()
        return Bookmark(*row) if row else None

    def update(
        self,
        entries: Collection[IndexEntry],
        gone: Collection[tuple[int, str]],
        publications: Sequence[Publication],
        bookmark: Bookmark,
    ) -> None:
        groups = list({(entry.name, entry.name.casefold()) for entry in entries if entry.listed})
        with self._db:
            self._db.executemany("DELETE FROM entries WHERE age = ? AND name = ?", gone)
            self._execute("REPLACE INTO entries VALUES {}", list(entries))
            self._execute("INSERT OR IGNORE INTO groups VALUES {}", groups)
            self._execute("REPLACE INTO bookmark VALUES {}", [(1, *bookmark)])
            has_changed = self._update_feed(publications)
        if has_changed:
            # The write-ahead log holds earlier copies of pages, with the text of deleted posts.
            self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()

    def forget_before(self, place: int) -> None:
        """The topic's retention has deleted the records before this place."""
        with self._db:
            if self._db.execute("DELETE FROM entries WHERE place < ?", [place]).rowcount:
                self._db.execute(
                    f"""DELETE FROM groups WHERE NOT EXISTS (
                        SELECT 1 FROM {_OF_GROUP} WHERE name = groups.name AND listed
                    )"""
                )

    def _update_feed(self, publications: Sequence[Publication]) -> bool:
        changed = changes(self._shown(list({one[:2] for one in publications})), publications)
        # An entry that returns keeps its first date.
        self._execute(
            """INSERT INTO feed VALUES {} ON CONFLICT (name, age, subject)
            DO UPDATE SET updated = excluded.updated, post = excluded.post""",
            changed,
        )
        if any(entry.post is None for entry in changed):
            self._db.execute(
                """DELETE FROM feed WHERE rowid IN (
                    SELECT rowid FROM feed WHERE post IS NULL
                    ORDER BY updated DESC LIMIT -1 OFFSET ?
                )""",
                [_LEFT_REMEMBERED],
            )
        return bool(changed)

    def _shown(self, summaries: list[tuple[int, str]]) -> Iterator[FeedEntry]:
        """Many entries come as one row. Names are hex, since SQLite's JSON may end one at a NUL."""
        query = """WITH wanted (age, name) AS (VALUES {})
            SELECT json_group_array(json_array(age, hex(name), subject, published, updated, post))
            FROM wanted CROSS JOIN feed USING (age, name) WHERE post IS NOT NULL"""
        for [rows] in self._execute(query, summaries):
            for age, name, *rest in json.loads(rows):
                yield FeedEntry(age, bytes.fromhex(name).decode(), *rest)

    def feed(self, group: str | None) -> list[FeedEntry]:
        """Those that changed last, with the last to enter first. None is every group."""
        of_group, values = ("", []) if group is None else ("AND name = ?", [group])
        part = f"""SELECT * FROM (
            SELECT * FROM feed WHERE post IS {{}} {of_group}
            ORDER BY updated DESC, name, age, subject LIMIT {{}}
        )"""
        shown, left = part.format("NOT NULL", _FEED_SHOWN), part.format("NULL", _FEED_LEFT)
        rows = self._db.execute(
            f"{shown} UNION ALL {left} ORDER BY published DESC, name, age, subject", values * 2
        )
        return [FeedEntry(*row) for row in rows]

    def _execute(self, statement: str, rows: Sequence[tuple[object, ...]]) -> list[Any]:
        """With many rows at once in the place of `{}`.

        After each row that SQLite takes or gives, this thread would have to queue for the
        interpreter, behind the coordinator. That is why `executemany` is too slow.
        """
        results: list[Any] = []
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            some = rows[first : first + _ROWS_AT_ONCE]
            marks = ",".join([f"({','.join('?' * len(some[0]))})"] * len(some))
            values = [value for row in some for value in row]
            results += self._db.execute(statement.format(marks), values)
        return results

    def find(self, name: str, start: int | None) -> IndexEntry | None:
        """Without a start, the group's newest."""
        if start is None:
            found = self._select(f"{_OF_GROUP} WHERE name = ? ORDER BY age LIMIT 1", name)
        else:
            found = self._select("entries WHERE age = ? AND name = ?", -start, name)
        return found[0] if found else None

    def page(self, query: Listing) -> list[IndexEntry]:
        """With one more than the limit, if there is a next page."""
        if query.search is not None:
            return self._groups(query.search, query)
        tests: dict[str, tuple[object, ...] | None] = {
            "listed": (),
            "name = ?": None if query.group is None else (query.group,),
            "age > ?": None if query.before is None else (-query.before,),
            "age < ?": None if query.after is None else (-query.after,),
            f"(age, name) {'>' if query.after is None else '<'} (?, ?)": query.cursor,
        }
        where = " AND ".join(test for test, values in tests.items() if values is not None)
        table = "entries" if query.group is None else _OF_GROUP
        order = "age, name" if query.after is None else "age DESC, name DESC"
        values = [value for some in tests.values() for value in some or ()]
        ending = f"ORDER BY {order} LIMIT {query.limit + 1}"
        return self._select(f"{table} WHERE {where} {ending}", *values)

    def _groups(self, search: str, query: Listing) -> list[IndexEntry]:
        return self._select(
            f"""groups CROSS JOIN entries ON entries.name = groups.name AND age = (
                SELECT age FROM {_OF_GROUP} WHERE name = groups.name AND listed ORDER BY age LIMIT 1
            )
            WHERE groups.name {">" if query.cursor else ">="} ? AND instr(folded, ?)
            ORDER BY groups.name LIMIT ?""",
            query.cursor[1] if query.cursor else "",
            search.casefold(),
            query.limit + 1,
        )

    def _select(self, source: str, *values: object) -> list[IndexEntry]:
        rows = self._db.execute(f"SELECT entries.* FROM {source}", values).fetchall()
        return [IndexEntry(*row) for row in rows]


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
        self._checking: WeakValueDictionary[int, asyncio.Lock] = WeakValueDictionary()
        """By place, so that all the readers of a record wait for one copy of it."""
        self._changes: WeakValueDictionary[str, asyncio.Event] = WeakValueDictionary()

    def start_over(self, index: Index | None) -> None:
        if self.index:
            self._asking.submit(self.index.close)
        self.index, self.complete = index, False
        self._cache.clear()
        self._cached_bytes = 0

    def indexed(self, records: Iterable[tuple[IndexEntry, bytes]], *, complete: bool) -> None:
        names = set() if complete == self.complete else set(self._changes)
        self.complete = complete
        for entry, record in records if complete else ():
            names.add(entry.name)
            self._keep(entry.place, record, checked=False)
        for name in names:
            if changed := self._changes.pop(name, None):
                changed.set()

    def next_change(self, name: str) -> asyncio.Event:
        """It is set when the group has a new summary."""
        return self._changes.setdefault(name, asyncio.Event())

    async def page(self, query: Listing) -> list[IndexEntry]:
        return await self._ask(lambda index: index.page(query))

    async def version(self) -> object:
        """It changes with the index, and when that catches up or falls behind."""
        return await self._ask(Index.version), self.complete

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
        async with self._checking.setdefault(entry.place, asyncio.Lock()):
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
