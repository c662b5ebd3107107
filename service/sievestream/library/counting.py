"""Tells which story each post is in: for `assign`, and for exact counts.

The sample of `stories` can only estimate counts once it is full. Stories are known only at the end,
and a pipe is read once. So every post waits in a temporary database, which keeps memory flat.
"""

import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from functools import reduce
from itertools import groupby
from math import inf
from operator import itemgetter
from typing import Any

from msgspec import msgpack
from msgspec.structs import replace

from sievestream.coordinator.state import State
from sievestream.model import limits
from sievestream.model.chunk import Chunk
from sievestream.model.item import Item, merged, version
from sievestream.model.summary import Pick, Summary
from sievestream.protocol.deleted_ids import deleted_sources, deletion_times
from sievestream.protocol.keys import Key, key_of, shown_key, window_of
from sievestream.stories.shown import chart


def _summary_key(state: State, item: Item) -> Key:
    """A group beyond the limit on groups shares a summary with the others that are.

    With --last, a post before the span keeps the key of its pane, which no summary has.
    """
    key = key_of(item, state.options)
    if state.options.last and window_of(key) < (state.root.cutoff or 0):
        return key
    key = shown_key(key, state.options)
    return key if key in state.by_key else (window_of(key), limits.OTHER_GROUPS)


def assign(state: State, stories: dict[int, str], chunk: Chunk) -> None:
    """Fills in `stories`, by each record's place in the stream. A page has its first."""
    items = list(map(chunk.item, range(len(chunk))))
    rows_by_key, by_row = defaultdict[Key, list[int]](list), dict[int, str | None]()
    for row, item in enumerate(items):
        rows_by_key[_summary_key(state, item)].append(row)
    for key, rows in rows_by_key.items():
        if summary := state.by_key.get(key):
            by_row.update(zip(rows, summary.stories_of([items[row] for row in rows]), strict=True))
    for row, story in sorted(by_row.items()):
        if story:
            stories.setdefault(chunk.arrival(row).offset, story)


_BATCH = 1000
"""Posts that are given their stories at once."""
_TABLES = """
    pragma journal_mode = off;

    -- What was read: each copy of a post, and each deletion, which has a time and no item.
    -- `record` is a place in the stream.
    create table records (id text, record, "group" text, item, deleted);

    -- What that comes to. `summary` is a key, and `story` is null outside its picks' stories.
    create table posts (id text, "group" text, is_edited, summary text, time, item);
    create table stories (post integer primary key, summary text, story text, time);

    create index posts_by_id on posts (id);
    create index posts_by_summary on posts (summary);
    create index stories_by_summary on stories (summary, story, time);
"""
_STORY_OF_EACH_COPY = """
    select records.id, story from records
    left join posts on posts.id = records.id and (posts."group" is records."group" or is_edited)
    left join stories on post = posts.rowid
    where deleted is null group by records.rowid order by records.rowid
"""

_decode = msgpack.Decoder(Item).decode


class PostTable:
    """Call `add` with each chunk, then `settle`, then `counted` with each summary."""

    def __init__(self, state: State, database: sqlite3.Connection) -> None:
        self._state, self._database = state, database
        self._database.executescript(_TABLES)
        self._database.create_function("aged", 1, self._aged)
        self._withdrawn: dict[str, int] = {}
        """The sources that were withdrawn, each with the last record to do so."""

    def add(self, chunk: Chunk) -> None:
        copies = (
            (item.id, chunk.arrival(row).offset, item.group, msgpack.encode(item))
            for row, item in enumerate(map(chunk.item, range(len(chunk))))
        )
        self._database.executemany("insert into records values (?, ?, ?, ?, null)", copies)
        # A plain id has no time, so it is later than any copy. The other names match no copy.
        deletions = [(item_id, 0, inf) for item_id in chunk.deleted]
        for item_id, time, arrival in deletion_times(chunk.deleted).values():
            deletions.append((item_id, arrival.offset if arrival else 0, time or inf))
        self._database.executemany("insert into records values (?, ?, null, null, ?)", deletions)
        self._withdrawn |= {name: at.offset for name, at in deleted_sources(chunk.deleted).items()}

    def settle(self) -> None:
        """Brings the copies of each id together, as the sample does."""
        query = "select id, record, item, deleted from records order by id, rowid"
        for _, rows in groupby(self._database.execute(query), itemgetter(0)):
            for post in _posts_from(self._not_deleted(list(rows))):
                key, is_edited = repr(_summary_key(self._state, post)), post.edited is not None
                row = post.id, post.group, is_edited, key, post.time, msgpack.encode(post)
                self._database.execute("insert into posts values (?, ?, ?, ?, ?, ?)", row)

    def _not_deleted(self, rows: list[Any]) -> list[Item]:
        """The copies that count, from the records of one id."""
        copies = [(record, _decode(item)) for _, record, item, _ in rows if item]
        deletions = [(time, record) for _, record, item, time in rows if not item]
        if any(record < self._withdrawn.get(item.source, 0) for record, item in copies):
            return []
        if not deletions:
            return [item for _, item in copies]
        # A later copy brings the id back, as an edit. At the same time, the later record wins.
        last = max(deletions)
        return [
            replace(item, edited=written)
            for record, item in copies
            if (written := item.edited or item.inserted) and (written, record) > last
        ]

    def counted(self, summary: Summary, key: Key) -> Summary:
        """The summary with exact counts."""
        posts = self._assign(key)
        query = "select min(time), max(time) from stories where summary = ? and story not null"
        first, last = self._database.execute(query, [repr(key)]).fetchone()
        now = summary.as_of.timestamp() if summary.as_of else last
        items = [self._counted_pick(pick, key, first, now) for pick in summary.items]
        return summary.model_copy(update={"items": items, "posts": posts, "estimated": False})

    def _assign(self, key: Key) -> int:
        """Gives each post of a summary its story, and returns how many there are."""
        if not (sample := self._state.by_key.get(key)):
            return 0
        query = "select rowid, summary, time, item from posts where summary = ?"
        found, count = self._database.execute(query, [repr(key)]), 0
        while rows := found.fetchmany(_BATCH):
            numbers, keys, times, items = zip(*rows, strict=True)
            stories = sample.stories_of(list(map(_decode, items)))
            assigned = zip(numbers, keys, stories, times, strict=True)
            self._database.executemany("insert into stories values (?, ?, ?, ?)", assigned)
            count += len(rows)
        sample.drop_caches()
        return count

    def _counted_pick(self, pick: Pick, key: Key, first: float, now: float) -> Pick:
        """Its chart runs from `first` to `now`."""
        story = {"summary": repr(key), "story": pick.story or pick.id, "now": now}
        of_story = "from stories where summary = :summary and story = :story"
        query = f"select count(*), total(aged(:now - time)) {of_story}"
        posts, aged = self._database.execute(query, story).fetchone()
        activity = None
        if posts and pick.activity:
            each = self._database.execute(f"select time, aged(:now - time) {of_story}", story)
            activity = chart(each, first, now).published()
        similar = max(round(aged), 1) if posts else 0
        return pick.model_copy(update={"posts": posts, "similar": similar, "activity": activity})

    def span(self, key: Key) -> tuple[float, float]:
        """The first and the last time of a counted summary's posts."""
        query = "select ifnull(min(time), 0), ifnull(max(time), 0) from stories where summary = ?"
        first, last = self._database.execute(query, [repr(key)]).fetchone()
        return first, last

    def times(self, key: Key) -> Iterator[tuple[str | None, float, float]]:
        """For each story of a counted summary, each of its times, and its posts at that time."""
        query = "select story, time, count(*) from stories where summary = ? group by story, time"
        return self._database.execute(query, [repr(key)])

    def _aged(self, seconds: float) -> float:
        """What a post of this age counts for."""
        return float(0.5 ** (max(seconds, 0) / (self._state.options.half_life or inf)))

    def assignments(self) -> Iterator[tuple[str, str | None]]:
        """Each copy's id, in the order that they came, with the story that its post counts in."""
        return self._database.execute(_STORY_OF_EACH_COPY)


def _posts_from(copies: list[Item]) -> list[Item]:
    """An id is one post in each group that it was sent to, until an edit names other groups."""
    if all(copy.edited is None for copy in copies):
        by_group = defaultdict[str | None, list[Item]](list)
        for copy in copies:
            by_group[copy.group].append(copy)
        return [reduce(merged, some) for some in by_group.values()]
    latest = replace(reduce(merged, sorted(copies, key=version)), time=copies[0].time)
    if "text" in (latest.unchanged or ()):
        return []
    named = [copy for copy in copies if copy.group is not None]
    newest = max(map(version, named), default=-inf)
    groups = {copy.group for copy in named if version(copy) == newest}
    return [replace(latest, group=group) for group in sorted(groups, key=str)] or [latest]
