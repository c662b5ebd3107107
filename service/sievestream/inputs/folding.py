"""Folds the retweet rows of a file into their originals, wherever in it those are."""

import pickle
import sqlite3
from collections import OrderedDict, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from itertools import chain, islice
from math import inf, isnan
from tempfile import TemporaryFile
from typing import Any

import numpy as np
from msgspec import json, msgpack

from sievestream.inputs import records
from sievestream.inputs.blocks import Block
from sievestream.inputs.records import Report
from sievestream.model.item import Deletion, Item
from sievestream.objectives.interface import Floats

_ITEM, _ITEMS = msgpack.Decoder(Item), msgpack.Decoder(list[Item])

# Blocks that wait in a temporary file, so that memory stays flat.


class Spool:
    """A list of blocks."""

    def __init__(self) -> None:
        self._file, self._count = TemporaryFile(), 0  # noqa: SIM115

    def extend(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            pickle.dump((block._replace(items=[]), msgpack.encode(block.items)), self._file)
            self._count += 1

    def __iter__(self) -> Iterator[Block]:
        self._file.seek(0)
        for _ in range(self._count):
            block, items = pickle.load(self._file)
            yield block._replace(items=_ITEMS.decode(items))

    def close(self) -> None:
        self._file.close()


_RECENT_BLOCKS, _LIVE_POSTS = 16, 100_000
"""Of a pipe: the blocks that are kept before its first retweet, or if it is live, the posts."""
_HASHES = 2**22
_FOLDED = "retweets are folded into the posts that they repeat."
# `key` is from `_key`, and `name` is the id that the retweets have. `post` is the earliest of them,
# until the original is found. A block's keys are looked up at once, as a JSON list.
_SCHEMA = """PRAGMA journal_mode = OFF; PRAGMA cache_size = -16000;
    CREATE TABLE retweeted (
        key, name, post, time, weight, copies DEFAULT 1, is_original DEFAULT 0, UNIQUE (key, name)
    )"""
_COUNT_COPY = """INSERT INTO retweeted (key, name, post, time, weight) VALUES (?, ?, ?, ?, ?)
    ON CONFLICT (key, name) DO UPDATE SET
        copies = copies + 1,
        weight = max(weight, excluded.weight),
        post = iif(excluded.time < time, excluded.post, post),
        time = min(time, excluded.time)"""
_UNCLAIMED = """SELECT key, rowid, name, weight, copies FROM retweeted
    WHERE key IN (SELECT value FROM json_each(?)) AND NOT is_original"""
_CLAIM = "UPDATE retweeted SET post = ?, weight = ?, copies = ?, is_original = 1 WHERE rowid = ?"
_FOLDED_INTO = """SELECT key, name, post, weight, copies FROM retweeted
    WHERE key IN (SELECT value FROM json_each(?))"""


def folded(
    blocks: Iterator[Block],
    again: Callable[[], Iterator[Block]] | None,
    source: str,
    report: Report,
    waiting: Spool | list[Block],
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
    with closing(sqlite3.connect("", check_same_thread=False)) as table:
        counts, failure = _Retweets(source, table), None
        try:
            waiting.extend(map(counts.note, chain([block], blocks)))
        except Exception as error:
            failure = error
        for one in islice(again(), passed) if again else recent:
            counts.find_originals(one)
        originals = list(map(counts.find_originals, waiting))
        yield from map(counts.fold, waiting, originals)
        # Damage is reported in its turn, after the records before it.
        if failure:
            raise failure


class _Retweets:
    """The posts that were retweeted, in a temporary table, so that memory stays flat."""

    def __init__(self, source: str, table: sqlite3.Connection) -> None:
        self._source, self._table = source, table
        self._table.executescript(_SCHEMA)
        self._hashes = np.zeros(_HASHES, bool)
        """Marks each key, so that most posts need not be looked up."""

    def note(self, block: Block) -> Block:
        rows = []
        for at in block.retweets:
            copy = block.items[at]
            key = _key(copy)
            self._hashes[key % _HASHES] = True
            time = inf if isnan(copy.time) else copy.time
            rows.append((key, copy.id, msgpack.encode(copy), time, copy.weight))
        self._table.executemany(_COUNT_COPY, rows)
        return block

    def find_originals(self, block: Block) -> Floats:
        """Returns a row for each: its place in the block, its weight and its number of copies."""
        ids = [hash(item.id) for item in block.items]
        starts = [hash(records.start(item.text or "")) for item in block.items]
        keys = np.array([ids, starts], np.int64)
        may_match = self._hashes[keys % _HASHES]
        may_match[:, block.retweets] = False
        unclaimed = defaultdict[int, list[Any]](list)
        for key, *row in self._look_up(_UNCLAIMED, keys[may_match].tolist()):
            unclaimed[key].append(row)
        may_match &= np.isin(keys, list(unclaimed))
        originals, claims = [], dict[int, tuple[bytes, float, int, int]]()
        for at in np.flatnonzero(may_match.any(axis=0)).tolist():
            post = block.items[at]
            found = [row for key in {ids[at], starts[at]} for row in unclaimed[key]]
            found = [row for row in found if row[0] not in claims]
            if found and post.source != self._source:
                names = post.id, records.id_by_text(post.source, post.text or "")
                found = [row for row in found if row[1] in names]
            if not found:
                continue
            rows, _, weights, counts = zip(*found, strict=True)
            weight, copies = max(post.weight, *weights), sum(counts)
            for row in rows:
                claims[row] = msgpack.encode(post), weight, copies, row
            originals.append((at, weight, copies))
        self._table.executemany(_CLAIM, claims.values())
        return np.array(originals, float)

    def _look_up(self, query: str, keys: list[int]) -> sqlite3.Cursor:
        return self._table.execute(query, [json.encode(keys).decode()])

    def fold(self, block: Block, originals: Floats) -> Block:
        """With no count of reposts, the number of copies is the count."""

        def counted(post: Item, weight: float, copies: float) -> Item:
            return post.weighing(weight if block.counts_reposts else float(max(weight, copies)))

        for at, weight, copies in originals.tolist():
            block.items[int(at)] = counted(block.items[int(at)], weight, copies)
        keys = [_key(block.items[at]) for at in block.retweets]
        rows = {row[:2]: row[2:] for row in self._look_up(_FOLDED_INTO, keys)}
        for at, key in zip(block.retweets, keys, strict=True):
            post, weight, copies = rows[key, block.items[at].id]
            block.items[at] = counted(_ITEM.decode(post), weight, copies)
        return block


def _key(copy: Item) -> int:
    """The hash of what a retweet names its original by: its id, or else the start of its text."""
    if copy.id.startswith(records.BY_TEXT):
        return hash(records.start(copy.text or ""))
    return hash(copy.id)


def folded_live(blocks: Iterator[Block], report: Report) -> Iterator[Block]:
    """Nothing waits. An original that comes after its retweets replaces what stood in for it."""
    known = OrderedDict[str, Item]()
    for block in blocks:
        copies = set(block.retweets)
        for at, item in enumerate(block.items):
            names = [item.id]
            if at not in copies and item.text and len(item.text) < 4000 and item.packed is None:
                names.append(records.id_by_text(item.source, item.text))
            earlier = next((known[name] for name in names if name in known), None)
            if at in copies:
                report.note(_FOLDED)
                post, count = earlier or item, earlier.weight + 1 if earlier else 1
                weight = max(post.weight, item.weight, 0 if block.counts_reposts else count)
                block.items[at] = known[post.id] = post.weighing(weight)
            elif earlier and earlier.id.startswith(records.BY_TEXT):
                block.items[at] = item.weighing(max(item.weight, earlier.weight))
                block.deletions.append((block.rows[at], Deletion(earlier.id, implied=True)))
            if at in copies or len(names) > 1:
                known.update(dict.fromkeys(names, block.items[at]))
        while len(known) > _LIVE_POSTS:
            known.popitem(last=False)
        yield block
