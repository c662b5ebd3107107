"""Folds the retweet rows of a file into their originals, wherever in it those are."""

import pickle
import sqlite3
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from itertools import chain, islice
from math import inf, isnan
from tempfile import TemporaryFile

import numpy as np
from msgspec import msgpack

from sievestream.inputs import records
from sievestream.inputs.blocks import Block
from sievestream.inputs.records import Report
from sievestream.model.item import Deletion, Item
from sievestream.objectives.interface import Floats, Indices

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
            yield block._replace(items=msgpack.decode(items, type=list[Item]))

    def close(self) -> None:
        self._file.close()


_RECENT_BLOCKS, _LIVE_POSTS = 16, 100_000
"""Of a pipe: the blocks that are kept before its first retweet, or if it is live, the posts."""
_HASHES = 2**22
_FOLDED = "retweets are folded into the posts that they repeat."
# `name` is the id that the retweets have. `post` is the earliest, until the original is found.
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
_UNCLAIMED = """SELECT rowid, name, weight, copies FROM retweeted
    WHERE (key = ? OR key = ?) AND NOT is_original"""
_CLAIM = "UPDATE retweeted SET post = ?, weight = ?, copies = ?, is_original = 1 WHERE rowid = ?"
_FOLDED_INTO = "SELECT post, weight, copies FROM retweeted WHERE key = ? AND name = ?"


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
    with closing(_Retweets(source)) as counts:
        failure = None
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

    def __init__(self, source: str) -> None:
        self._source = source
        self._table = sqlite3.connect("", check_same_thread=False)
        self._table.executescript(_SCHEMA)
        self._hashes = np.zeros(_HASHES, bool)
        """Marks the hash of each key, so that most posts need not be looked up."""

    def close(self) -> None:
        self._table.close()

    def note(self, block: Block) -> Block:
        rows = []
        for at in block.retweets:
            copy = block.items[at]
            key = _key(copy)
            self._hashes[hash(key) % _HASHES] = True
            time = inf if isnan(copy.time) else copy.time
            rows.append((key, copy.id, msgpack.encode(copy), time, copy.weight))
        self._table.executemany(_COUNT_COPY, rows)
        return block

    def find_originals(self, block: Block) -> Floats:
        """Returns a row for each: its place in the block, its weight and its number of copies."""
        ids = [item.id for item in block.items]
        starts = [records.start(item.text or "") for item in block.items]
        may_match = self._hashes[_hashed(ids)] | self._hashes[_hashed(starts)]
        may_match[block.retweets] = False
        originals = []
        for at in np.flatnonzero(may_match).tolist():
            post = block.items[at]
            found = self._table.execute(_UNCLAIMED, (ids[at], starts[at])).fetchall()
            if found and post.source != self._source:
                names = post.id, records.id_by_text(post.source, post.text or "")
                found = [row for row in found if row[1] in names]
            if not found:
                continue
            rows, _, weights, counts = zip(*found, strict=True)
            weight, copies = max(post.weight, *weights), sum(counts)
            for row in rows:
                self._table.execute(_CLAIM, (msgpack.encode(post), weight, copies, row))
            originals.append((at, weight, copies))
        return np.array(originals, float)

    def fold(self, block: Block, originals: Floats) -> Block:
        """With no count of reposts, the number of copies is the count."""

        def counted(post: Item, weight: float, copies: float) -> Item:
            return post.weighing(weight if block.counts_reposts else float(max(weight, copies)))

        for at, weight, copies in originals.tolist():
            block.items[int(at)] = counted(block.items[int(at)], weight, copies)
        for at in block.retweets:
            copy = block.items[at]
            post, weight, copies = self._table.execute(
                _FOLDED_INTO, (_key(copy), copy.id)
            ).fetchone()
            block.items[at] = counted(msgpack.decode(post, type=Item), weight, copies)
        return block


def _key(copy: Item) -> str:
    """A retweet names its original by its id, or else by the start of its text."""
    return records.start(copy.text or "") if copy.id.startswith(records.BY_TEXT) else copy.id


def _hashed(keys: list[str]) -> Indices:
    return np.fromiter(map(hash, keys), np.intp, len(keys)) % _HASHES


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
