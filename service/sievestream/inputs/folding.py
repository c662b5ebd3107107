"""Folds the retweet rows of a file into their originals, wherever in it those are."""

import json
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from itertools import chain, islice

from msgspec import msgpack

from sievestream.inputs import retweets
from sievestream.inputs.blocks import Block, Spool
from sievestream.inputs.records import Report
from sievestream.model.item import Deletion, Item

_RECENT_BLOCKS, _LIVE_POSTS = 16, 100_000
"""Of a pipe: the blocks that are kept before its first retweet, or if it is live, the posts."""
_FOLDED = "retweets are folded into the posts that they repeat."


def folded(
    blocks: Iterator[Block],
    again: Callable[[], Iterator[Block]] | None,
    source: str,
    report: Report,
) -> Iterator[Block]:
    """From the first retweet on, blocks wait until all are read. `again` gives the earlier ones.

    `source` is that of a post with no author.
    """
    recent, passed = deque[Block](maxlen=0 if again else _RECENT_BLOCKS), 0
    for block in blocks:
        if block.retweets:
            break
        recent.append(block._replace(written=()))
        passed += 1
        yield block
    else:
        return
    report.note(_FOLDED)
    with closing(Spool()) as spool, closing(_Retweets(source)) as counts:
        failure = None
        try:
            spool.extend(map(counts.note, chain([block], blocks)))
        except Exception as error:
            failure = error
        earlier: Iterable[Block] = islice(again(), passed) if again else recent
        for one in earlier:
            counts.find_originals(one, -1)
        for number, one in enumerate(spool):
            counts.find_originals(one, number)
        yield from (counts.fold(one, number) for number, one in enumerate(spool))
        # Damage is reported in its turn, after the records before it.
        if failure:
            raise failure


class _Retweets:
    """In a temporary database, of which a few megabytes are in memory."""

    def __init__(self, source: str) -> None:
        import sqlite3

        self._source, self._blocks, self._has_authors = source, 0, False
        self._database = sqlite3.connect("", check_same_thread=False)
        self._database.executescript("""
            pragma journal_mode = off;
            -- Each post that is retweeted. Until its original is found, `item` is the first copy.
            create table posts (name primary key, start, item, time, weight, copies, is_original);
            create index starts on posts (start);
            -- Where a block has such a post, or a copy of it.
            create table places (block, place, name, primary key (block, place)) without rowid;
        """)

    def close(self) -> None:
        self._database.close()

    def note(self, block: Block) -> Block:
        copies = [block.items[at] for at in block.retweets]
        self._database.executemany(
            """insert into posts values (?1, ?2, ?3, coalesce(?4, 9e99), ?5, 1, 0)
            on conflict do update set copies = copies + 1, weight = max(weight, ?5),
                item = iif(?4 < time, ?3, item), time = iif(?4 < time, ?4, time)""",
            [(i.id, _start(i), msgpack.encode(i), i.time, i.weight) for i in copies],
        )
        places = [(self._blocks, at, block.items[at].id) for at in block.retweets]
        self._database.executemany("insert into places values (?, ?, ?)", places)
        self._blocks += 1
        return block

    def find_originals(self, block: Block, number: int) -> None:
        """A retweet names its original by id, or by its author and the start of its text."""
        copies = set(block.retweets)
        posts = [(at, item) for at, item in enumerate(block.items) if at not in copies]
        by_id = {item.id: at for at, item in reversed(posts)}
        by_start: dict[str | None, list[int]] = {}
        for at, item in posts:
            by_start.setdefault(retweets.start(item.text or ""), []).append(at)
        found = self._database.execute(
            """select name, start, weight, copies from posts where not is_original and
            (name in (select value from json_each(?))
            or start in (select value from json_each(?)))""",
            [
                json.dumps(list(by_id), ensure_ascii=False),
                json.dumps(list(by_start), ensure_ascii=False),
            ],
        )
        matches: dict[int, list[tuple[str, float, int]]] = {}
        for name, start, weight, count in found.fetchall():
            alike = (at for at in by_start.get(start, ()) if self._is_by(block.items[at], name))
            if (place := by_id.get(name, next(alike, None))) is not None:
                matches.setdefault(place, []).append((name, weight, count))
        changes = [
            (
                msgpack.encode(item),
                max(item.weight, *(w for _, w, _ in some)),
                sum(c for *_, c in some),
                name,
            )
            for at, some in matches.items()
            for item in [block.items[at]]
            for name, _, _ in some
        ]
        self._database.executemany(
            "update posts set item = ?, weight = ?, copies = ?, is_original = 1 where name = ?",
            changes,
        )
        places = [(number, at, some[0][0]) for at, some in matches.items() if number >= 0]
        self._database.executemany("insert into places values (?, ?, ?)", places)

    def _is_by(self, post: Item, name: str) -> bool:
        return (
            post.source == self._source or retweets.id_by_text(post.source, post.text or "") == name
        )

    def fold(self, block: Block, number: int) -> Block:
        """With no count of reposts, the number of copies is the count."""
        query = (
            "select place, item, weight, copies from places join posts using (name) where block = ?"
        )
        for at, item, weight, copies in self._database.execute(query, [number]):
            post = _DECODER.decode(item)
            block.items[at] = post.weighing(
                float(weight if block.counts_reposts else max(weight, copies))
            )
        return block


_DECODER = msgpack.Decoder(Item)


def _start(copy: Item) -> str | None:
    return retweets.start(copy.text or "") if copy.id.startswith(retweets.BY_TEXT) else None


def folded_live(blocks: Iterator[Block], report: Report) -> Iterator[Block]:
    """Nothing waits. An original that comes after its retweets replaces what stood in for it."""
    known = OrderedDict[str, Item]()
    for block in blocks:
        copies = set(block.retweets)
        for at, item in enumerate(block.items):
            names = [item.id]
            if at not in copies and item.text and len(item.text) < 4000 and item.packed is None:
                names.append(retweets.id_by_text(item.source, item.text))
            earlier = next((known[name] for name in names if name in known), None)
            if at in copies:
                report.note(_FOLDED)
                post, count = earlier or item, earlier.weight + 1 if earlier else 1
                weight = max(post.weight, item.weight, 0 if block.counts_reposts else count)
                block.items[at] = known[post.id] = post.weighing(weight)
            elif earlier and earlier.id.startswith(retweets.BY_TEXT):
                block.items[at] = item.weighing(max(item.weight, earlier.weight))
                block.deletions.append((block.rows[at], Deletion(earlier.id, implied=True)))
            if at in copies or len(names) > 1:
                known.update(dict.fromkeys(names, block.items[at]))
        while len(known) > _LIVE_POSTS:
            known.popitem(last=False)
        yield block
