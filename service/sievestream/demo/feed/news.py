"""Decides when stories break, which outlets cover them, and how far each post travels."""

import heapq
import struct
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from functools import partial
from math import log2
from random import Random
from typing import NamedTuple

from sievestream.demo.feed.names import OUTLETS
from sievestream.demo.feed.story_kinds import StoryKind, story_kinds

# A story is over once this many more have broken. That also bounds the posts held in memory.
LIFETIME = 16.0
# How far through its life a story draws the most attention.
PEAK = 0.25
# The Pareto shape of story sizes. Below 2 the variance is infinite: a few stories dwarf the rest.
SIZE_SHAPE = 1.5
# The retweets of a typical post about the smallest story, at its peak.
BASE_RETWEETS = 25
# The spread, in natural logarithms, between posts about one story.
LUCK = 0.9


class MadeUpPost(NamedTuple):
    """`due` is on the newsroom's clock, which ticks once per story."""

    due: float
    source: str
    text: str
    retweets: int


def made_up_news(seed: int = 0, *, start: float, interval: float) -> Iterator[dict[str, object]]:
    """An endless stream of items, the n-th created at Unix time `start + n * interval`.

    The seed alone decides the outlets, texts and retweets. Ids also hold the exact bits of
    `start`, so a feed that is started again is not mistaken for a replay.
    """
    rng = Random(seed)
    posts = in_order(rng, story_kinds(), partial(_coverage, rng))
    return as_items(posts, seed, start=start, interval=interval)


def as_items(
    posts: Iterable[MadeUpPost], seed: int, *, start: float, interval: float
) -> Iterator[dict[str, object]]:
    prefix = f"{struct.pack('>d', start).hex()}-{seed}"
    for n, post in enumerate(posts):
        created = datetime.fromtimestamp(start + n * interval, UTC)
        yield {
            "id": f"{prefix}-{n}",
            "source": post.source,
            "created_at": created.isoformat(timespec="milliseconds").replace("+00:00", "Z"),
            "text": post.text,
            "retweets": post.retweets,
        }


def in_order(
    rng: Random,
    kinds: list[StoryKind],
    coverage: Callable[[StoryKind, float], Iterable[MadeUpPost]],
) -> Iterator[MadeUpPost]:
    """The coverage of overlapping stories, merged in order of time."""
    waiting: list[MadeUpPost] = []
    now = 0
    while True:
        # Dealt like cards, so that even a short run has news of every kind.
        for kind in rng.sample(kinds, len(kinds)):
            for post in coverage(kind, now):
                heapq.heappush(waiting, post)
            now += 1
            while waiting and waiting[0].due < now:
                yield heapq.heappop(waiting)


def _coverage(rng: Random, kind: StoryKind, breaks: float) -> Iterator[MadeUpPost]:
    """One story's posts. A larger story gets more outlets, and more retweets for each."""
    size = rng.paretovariate(SIZE_SHAPE)
    texts = kind.tell(rng, times=min(3 + int(2 * log2(size)), len(OUTLETS)))
    for outlet, text in zip(rng.sample(OUTLETS, len(texts)), texts, strict=True):
        yield report(rng, outlet, text, BASE_RETWEETS * size, breaks=breaks, lifetime=LIFETIME)


def report(
    rng: Random, source: str, text: str, peak_retweets: float, *, breaks: float, lifetime: float
) -> MadeUpPost:
    """A post at some point in the life of its story."""
    age = rng.triangular(0, 1, PEAK)
    attention = min(age / PEAK, (1 - age) / (1 - PEAK))
    retweets = peak_retweets * attention * rng.lognormvariate(0, LUCK)
    return MadeUpPost(breaks + age * lifetime, source, text, int(retweets))
