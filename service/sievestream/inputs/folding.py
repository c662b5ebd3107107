"""Folds the retweet rows of a file into their originals, wherever in it those are."""

from collections import OrderedDict, deque
from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import chain, islice
from math import isnan

import numpy as np
from msgspec import Struct

from sievestream.inputs import retweets
from sievestream.inputs.blocks import Block
from sievestream.inputs.records import Report
from sievestream.inputs.spilling import Lists, Spool
from sievestream.model.item import Deletion, Item
from sievestream.objectives.interface import Floats, Indices

_RECENT_BLOCKS, _LIVE_POSTS = 16, 100_000
"""Of a pipe: the blocks that are kept before its first retweet, or if it is live, the posts."""
_HASHES = 2**22
_FOLDED = "retweets are folded into the posts that they repeat."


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


class _Retweeted(Struct, array_like=True, gc=False):
    name: str
    """The id that its retweets have."""
    post: Item
    """The earliest copy, until the original is found."""
    weight: float = 0
    copies: int = 0
    is_original: bool = False


class _Retweets:
    """A retweet names its original by a key: its id, or else the start of its text."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._by_key = Lists(list[_Retweeted])
        self._hashes = np.zeros(_HASHES, bool)
        """Marks the hash of each key, so that most posts need not be looked up."""

    def close(self) -> None:
        self._by_key.close()

    def _retweeted(self, copy: Item) -> _Retweeted:
        key = retweets.start(copy.text or "") if copy.id.startswith(retweets.BY_TEXT) else copy.id
        for one in (known := self._by_key[key]):
            if one.name == copy.id:
                return one
        self._hashes[hash(key) % _HASHES] = True
        known.append(_Retweeted(copy.id, copy))
        return known[-1]

    def note(self, block: Block) -> Block:
        for copy in map(block.items.__getitem__, block.retweets):
            one = self._retweeted(copy)
            one.weight, one.copies = max(one.weight, copy.weight), one.copies + 1
            if copy.time < one.post.time or isnan(one.post.time) > isnan(copy.time):
                one.post = copy
        return block

    def find_originals(self, block: Block) -> Floats:
        """Returns a row for each: its place in the block, its weight and its number of copies."""
        ids = [item.id for item in block.items]
        starts = [retweets.start(item.text or "") for item in block.items]
        by_id, by_text = self._hashes[_hashed(ids)], self._hashes[_hashed(starts)]
        by_id[block.retweets] = by_text[block.retweets] = False
        originals = []
        for at in np.flatnonzero(by_id | by_text).tolist():
            post, keys = (
                block.items[at],
                [ids[at]] * int(by_id[at]) + [starts[at]] * int(by_text[at]),
            )
            if found := [(o.weight, o.copies) for key in keys for o in self._unclaimed(key, post)]:
                weight, copies = max(post.weight, max(found)[0]), sum(count for _, count in found)
                for one in (one for key in keys for one in self._unclaimed(key, post)):
                    one.post, one.weight, one.copies, one.is_original = post, weight, copies, True
                originals.append((at, weight, copies))
        return np.array(originals, float)

    def _unclaimed(self, key: str, post: Item) -> list[_Retweeted]:
        found = [one for one in self._by_key[key] if not one.is_original]
        if not found or key == post.id or post.source == self._source:
            return found
        name = retweets.id_by_text(post.source, post.text or "")
        return [one for one in found if one.name == name]

    def fold(self, block: Block, originals: Floats) -> Block:
        """With no count of reposts, the number of copies is the count."""

        def counted(post: Item, weight: float, copies: float) -> Item:
            return post.weighing(weight if block.counts_reposts else float(max(weight, copies)))

        for at, weight, copies in originals.tolist():
            block.items[int(at)] = counted(block.items[int(at)], weight, copies)
        for at in block.retweets:
            one = self._retweeted(block.items[at])
            block.items[at] = counted(one.post, one.weight, one.copies)
        return block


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
