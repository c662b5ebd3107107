"""Tells which story each post is in: for `assign`, and for exact counts.

The sample of `stories` can only estimate counts once it is full. Stories are known only at the end,
and a pipe is read once. So every post waits in a temporary database, which keeps memory flat.
"""

import operator
import sqlite3
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from itertools import groupby
from math import inf
from typing import NamedTuple

import numpy as np
from msgspec import msgpack
from msgspec.structs import replace

from sievestream.coordinator.state import State
from sievestream.model import limits
from sievestream.model.chunk import Chunk
from sievestream.model.item import Item, merged, version
from sievestream.model.summary import Activity, Pick, Summary, moment
from sievestream.protocol.deleted_ids import deleted_sources, deletion_times
from sievestream.protocol.keys import (
    Key,
    key_of,
    keys_of,
    places_by_key,
    shown_key,
    window_of,
    windows_of,
)
from sievestream.stories.shown import bars


class Assigned(NamedTuple):
    record: int
    """The place of the item's record in the stream, from 0."""
    item: Item
    story: str | None


def summary_key(state: State, key: Key) -> Key:
    """A group beyond the limit on groups shares a summary with the others that are.

    With --last, a post before the span keeps the key of its pane, which no summary has.
    """
    if state.options.last and window_of(key) < (state.root.cutoff or 0):
        return key
    key = shown_key(key, state.options)
    return key if key in state.by_key else (window_of(key), limits.OTHER_GROUPS)


class Assigning:
    """Takes the place of the algorithm in a stream of records, and tells each item's story."""

    def __init__(self, state: State, take: Callable[[Iterator[Assigned]], None]) -> None:
        """`take` gets each chunk's items, in their order."""
        self._state, self._take = state, take

    def feed(self, chunk: Chunk) -> None:
        options, items = self._state.options, list(map(chunk.item, range(len(chunk))))
        groups = [item.group or "" for item in items] if options.grouping else None
        keys, which = keys_of(windows_of(chunk.times, options.window_ms), groups)
        stories: dict[int, str | None] = {}
        for key, rows in zip(keys, places_by_key(which, len(keys)), strict=True):
            found = self._stories_of([items[row] for row in rows], key)
            stories.update(zip(rows.tolist(), found, strict=True))
        self._take(Assigned(chunk.arrival(n).offset, i, stories[n]) for n, i in enumerate(items))

    def _stories_of(self, items: list[Item], key: Key) -> list[str | None]:
        summary = self._state.by_key.get(summary_key(self._state, key))
        return summary.stories_of(items) if summary else [None] * len(items)


_BATCH = 1000
"""Posts that are given their stories at once."""
_TABLES = """
    pragma journal_mode = off;

    -- What was read. `record` is a place in the stream, and an id may have many copies.
    create table copies (id text, record, source text, "group" text, item);
    create table deletions (id text, time, record);
    create table withdrawals (source text, record);

    -- What that comes to. `summary` is a key, and `story` is null outside its picks' stories.
    create table posts (id text, "group" text, is_edited, summary text, time, item);
    create table stories (post integer primary key, summary text, story text, time);

    create index deletions_by_id on deletions (id, time, record);
    create index withdrawals_by_source on withdrawals (source, record);
    create index posts_by_id on posts (id);
    create index posts_by_summary on posts (summary);
    create index stories_by_summary on stories (summary, story, time);
"""
_DELETE_WITHDRAWN = """
    insert into deletions select id, :never, 0 from copies
    where record < (select max(record) from withdrawals where source = copies.source)
"""
_LAST_DELETION = "select time, record from deletions where id = ? order by 1 desc, 2 desc limit 1"
_STORY_OF_EACH_COPY = """
    select copies.id, story from copies
    left join posts on posts.id = copies.id and (posts."group" is copies."group" or is_edited)
    left join stories on post = posts.rowid
    group by copies.rowid order by copies.rowid
"""
_OF_STORY = "from stories where summary = :summary and story = :story"

_decode = msgpack.Decoder(Item).decode


class PostTable:
    """Call `add` with each chunk, then `settle`, then `counted` with each summary."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._database = sqlite3.connect("")
        self._database.executescript(_TABLES)
        self._database.create_function("floor_divide", 2, operator.floordiv)
        self._database.create_function("aged", 1, self._aged)

    def close(self) -> None:
        self._database.close()

    def add(self, chunk: Chunk) -> None:
        insert, items = self._database.executemany, map(chunk.item, range(len(chunk)))
        copies = (
            (item.id, chunk.arrival(row).offset, item.source, item.group, msgpack.encode(item))
            for row, item in enumerate(items)
        )
        insert("insert into copies values (?, ?, ?, ?, ?)", copies)
        # A plain id has no time, so it is later than any copy. The other names match no copy.
        deletions = [(item_id, inf, 0) for item_id in chunk.deleted]
        for item_id, time, arrival in deletion_times(chunk.deleted).values():
            deletions.append((item_id, time or inf, arrival.offset if arrival else 0))
        insert("insert into deletions values (?, ?, ?)", deletions)
        withdrawals = [(name, at.offset) for name, at in deleted_sources(chunk.deleted).items()]
        insert("insert into withdrawals values (?, ?)", withdrawals)

    def settle(self) -> None:
        """Brings the copies of each id together, as the sample does."""
        self._database.execute(_DELETE_WITHDRAWN, {"never": inf})
        rows = (
            (
                post.id,
                post.group,
                post.edited is not None,
                repr(summary_key(self._state, key_of(post, self._state.options))),
                post.time,
                msgpack.encode(post),
            )
            for copies in self._copies_by_id()
            for post in _posts_from(copies)
        )
        self._database.executemany("insert into posts values (?, ?, ?, ?, ?, ?)", rows)

    def _copies_by_id(self) -> Iterator[list[Item]]:
        """Those that were not deleted, in the order that they came."""
        found = self._database.execute("select id, record, item from copies order by id, rowid")
        for item_id, rows in groupby(found, operator.itemgetter(0)):
            copies = [(record, _decode(item)) for _, record, item in rows]
            deletion = self._database.execute(_LAST_DELETION, [item_id]).fetchone()
            yield list(_written_after(deletion, copies)) if deletion else [i for _, i in copies]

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
        story = {"summary": repr(key), "story": pick.story or pick.id}
        [posts] = self._database.execute(f"select count(*) {_OF_STORY}", story).fetchone()
        if not posts:
            return pick.model_copy(update={"posts": 0, "similar": 0, "activity": None})
        # The database adds up each bar, so that a story's times are never all in memory.
        step = bars(np.array([first]), np.ones(1), first, now).step
        query = (
            f"select min(time), sum(aged(:now - time)) {_OF_STORY} "
            "group by floor_divide(time, :step)"
        )
        sums = self._database.execute(query, story | {"now": now, "step": step}).fetchall()
        times, counts = np.array(sums).T
        found = bars(times, counts, first, now)
        activity = Activity(start=moment(found.start), step=found.step, posts=found.posts)
        similar = max(1, round(float(counts.sum())))
        return pick.model_copy(
            update={"posts": posts, "similar": similar, "activity": pick.activity and activity}
        )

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


def _written_after(
    deletion: tuple[float, int], copies: Iterable[tuple[int, Item]]
) -> Iterator[Item]:
    """These bring a deleted id back, as edits. At the same time, the later record wins."""
    for record, item in copies:
        written = item.edited or item.inserted
        if written and (written, record) > deletion:
            yield replace(item, edited=written)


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
