"""`stories` as the coordinator and the workers see it, and as it is stored.

A worker knows only the bars, and sends what is above them. So a batch has one round.
"""

from collections import ChainMap
from collections.abc import Mapping, Sequence, Set
from math import inf
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
from msgspec import Struct, field, msgpack

from sievestream.model.chunk import Chunk
from sievestream.model.item import Item
from sievestream.model.options import Options
from sievestream.model.summary import Pick
from sievestream.objectives.interface import Floats, Indices, Needs
from sievestream.protocol.keys import Key
from sievestream.protocol.messages import Answer, Bars, Change
from sievestream.protocol.selector import (
    Filtered,
    Sampled,
    SummaryBatch,
    SummaryReplica,
    SummaryState,
)
from sievestream.stories import choosing
from sievestream.stories.clustering import Clustering
from sievestream.stories.exemplars import Exemplars
from sievestream.stories.names import Names, StoredNames
from sievestream.stories.sample import Posts, Priorities, Sample
from sievestream.stories.shown import Shown, Story
from sievestream.stories.vectors import WordsOrVector, with_direction
from sievestream.stories.words import PostReader

if TYPE_CHECKING:
    from sievestream.stories.embedding import Model

_PAUSE_PER_POST = 4e-4
"""In seconds: the least pause between choices. The coordinator lengthens it if they are slow."""
_PATIENCE = 60.0
"""How long a choice waits for posts to be embedded."""
_COORDINATES = 32
"""For exemplars, a vector of up to so many numbers is a position, and not only a direction."""


def _prepared(item: Item, options: Options) -> Item:
    is_position = options.objective == "exemplars" and len(item.packed or b"") <= 8 * _COORDINATES
    return item if is_position else with_direction(item)


class WorkerSample(SummaryReplica):
    def __init__(self, priorities: Priorities) -> None:
        self.items: dict[str, Item] = {}
        self.bars = [-inf] * len(priorities.rates)

    def apply(self, change: Change) -> None:
        if not isinstance(change.thresholds, dict):
            raise TypeError("a sample has bars, not sieves")
        self.bars = np.reshape(change.thresholds["bars"], len(self.bars)).tolist()


class _StoredSample(Struct):
    bars: list[float]
    stories: list[Story]
    shown: list[Item]
    """The posts that `stories` name. Only those that the sample has let go, or changed, since."""
    outdated: bool
    k: int
    embed: str | None
    """These two can change at a restart."""
    names: StoredNames = field(default_factory=StoredNames)
    total: int | None = None
    former: list[int] = []
    """These two are new in format 4."""


class CoordinatorSample(SummaryState, SummaryBatch):
    def __init__(self, options: Options, model: "Model | None", key: Key) -> None:
        self.sample = Sample(options)
        self.items = self.sample.items
        self.newest: float | None = None
        self._options, self._key = options, key
        self._told: list[float] | None = None
        """During a batch, the bars that the workers know."""
        self._names = Names(str(key))
        self._reader = PostReader(model, whole=options.objective == "exemplars")
        self._former: list[int] = []
        """Each post of the last choice by its place among the stories shown before it, or -1."""
        self._division: Clustering | Exemplars | None = None
        """That of the last choice. It can be made again from the sample and `_former`."""
        self._shown = Shown()
        self._total: int | None = None
        """How many posts those were chosen from."""
        self._outdated = self._urgent = False
        self._changed = False
        """Whether the picks have changed since `take_change` was last called."""

    def begin(self, key: Key, *, known: bool) -> SummaryBatch:
        self._told = self.sample.bars if known else None
        return self

    def open(self, answers: Mapping[str, Answer], deleted: Set[str]) -> None:
        self.withdraw(deleted)
        for answer in answers.values():
            self._outdated |= self.sample.offer(answer.items)
            if self._shown.edit(answer.items):
                self._outdated = self._urgent = self._changed = True
            if answer.newest is not None and (self.newest is None or answer.newest > self.newest):
                self.newest = answer.newest

    def change(self) -> Change | None:
        told, self._told = self._told, self.sample.bars
        return None if told == self._told else Change(self._key, False, [], Bars(bars=self._told))

    def merge(
        self, other: "CoordinatorSample", items: Mapping[str, Item], deleted: Set[str]
    ) -> None:
        self.open({"": Answer.of_all(other.newest, items.values())}, deleted)
        self.sample.raise_bars(other.sample.bars)
        self._names.merge(other._names, {old: item.id for old, item in items.items()})
        self._outdated = True

    def become(self, merged: Any, panes: Sequence[SummaryState]) -> SummaryState:
        """Its stories keep their names, and their places until the next choice."""
        held = ChainMap(*(pane.items for pane in reversed(panes)))
        known = [*self.items.values(), *self._shown.posts.values()]
        copies = [(post, merged.items.get(post.id) or held.get(post.id)) for post in known]
        self.withdraw({post.id for post, copy in copies if not copy or copy.time != post.time})
        self._outdated |= (self.items, self.sample.bars) != (merged.items, merged.sample.bars)
        self.sample, self.items, self.newest = merged.sample, merged.items, merged.newest
        if self._shown.edit([held[i] for i in self._shown.posts]):
            self._outdated = self._urgent = self._changed = True
        return self

    def withdraw(self, ids: Set[str]) -> None:
        self._outdated |= self.mentions(ids)
        self.sample.withdraw(ids)
        self._names.withdraw(ids)
        if gone := len(ids & self._shown.posts.keys()):
            self._shown = self._shown.without(ids, self.posts_of)
            self._total = self._total and max(self._total - gone, len(self._shown.stories))
            self._urgent = self._changed = True

    def mentions(self, ids: Set[str]) -> bool:
        return any(item_id in self.items or item_id in self._shown.posts for item_id in ids)

    def ids_from(self, sources: Set[str]) -> list[str]:
        return [i.id for i in (self._shown.posts | self.items).values() if i.source in sources]

    def layout(self) -> bytes:
        shown = [post for post in self._shown.posts.values() if self.items.get(post.id) != post]
        layout = _StoredSample(
            bars=self.sample.bars,
            stories=self._shown.stories,
            shown=shown,
            outdated=self._outdated,
            k=self._options.k,
            embed=self._options.embed,
            names=self._names.stored(self.items),
            total=self._total,
            former=self._former,
        )
        return msgpack.encode(layout)

    def restore(self, layout: bytes) -> None:
        stored = msgpack.decode(layout, type=_StoredSample)
        self.sample.restore(stored.bars)
        same = (stored.k, stored.embed) == (self._options.k, self._options.embed)
        self._shown = Shown(stored.stories, self.items | {item.id: item for item in stored.shown})
        self._names.restore(stored.names, self.items)
        self._total, self._former = stored.total, stored.former
        # Formats 2 and 3 lack counts, which a new choice gives.
        self._outdated = stored.outdated or not same or stored.total is None

    def pause(self) -> float | None:
        if not self._outdated or self._urgent:
            return 0.0 if self._urgent else None
        self._reader.embed(self.items.values(), wait=False)
        return _PATIENCE if self._reader.vectors.is_busy else _PAUSE_PER_POST * len(self.items)

    def take_change(self) -> bool:
        changed, self._changed = self._changed, False
        return changed

    def choose(self, *, wait: bool) -> None:
        if not self._outdated:
            return
        last, posts = self._shown, self.sample.current(self.newest or 0.0)
        if self._options.objective == "stories":
            names = [story.name for story in last.stories]
            places = {post.id: n for n, name in enumerate(names) for post in self.posts_of(name)}
            self._former = [places.get(item.id, -1) for item in posts.items]
        self._division = self._divide(posts, wait=wait) if posts.items else None
        if isinstance(self._division, Clustering):
            stories = choosing.choose(self._division, self._names, last, self._options)
        elif self._division:
            stories = self._division.choose(is_first=not self._total)
        else:
            stories, self._names.known = [], {}
        self._shown = Shown(stories, self.items)
        self._total = round(posts.unaged.sum())
        self._outdated, self._urgent = bool(posts.items) and self._reader.vectors.is_busy, False
        self._changed |= (stories, self._shown.posts) != (last.stories, last.posts)

    def _divide(self, posts: Posts, *, wait: bool) -> Clustering | Exemplars:
        self._reader.learn(posts.items)
        self._reader.embed(posts.with_past, wait=wait)
        if self._options.objective == "exemplars":
            return Exemplars(posts, self._reader, self._options)
        return Clustering(posts, self._reader, self._options, self._former)

    def chosen(self) -> dict[str, float]:
        return {one.shown: self._shown.posts[one.shown].weight for one in self._shown.stories}

    def picks(self) -> tuple[list[Pick], None]:
        return self._shown.picks(), None

    def coverage(self) -> tuple[int, bool] | None:
        total = self._total if self.items else 0
        return None if total is None else (total, self.sample.bars[0] > -inf)

    def posts_of(self, story: str) -> list[Item]:
        named = self._names.known.get(story)
        return [self.items[i] for i in named.members if i in self.items] if named else []

    def sampled(self) -> list[Sampled]:
        current = self.sample.current(self.newest or 0.0)
        counts = dict(zip((i.id for i in current.items), current.unaged.tolist(), strict=True))
        names = [story.name for story in self._shown.stories]
        stories: dict[str, str | None] = {p.id: name for name in names for p in self.posts_of(name)}
        stories |= {item_id: None for item_id in counts if item_id not in stories}
        return [
            Sampled(self.items[i], name, counts[i]) for i, name in stories.items() if i in counts
        ]

    def stories_of(self, items: Sequence[Item]) -> list[str | None]:
        self.choose(wait=True)
        if not self._shown.stories:
            return [None] * len(items)
        if not self._division:
            self._division = self._divide(self.sample.current(self.newest or 0.0), wait=True)
        return self._division.stories_of([_prepared(i, self._options) for i in items], self._shown)

    def is_short(self) -> bool:
        has_let_go = self.sample.bars[0] > -inf
        return has_let_go and len(self.items) < min(self._options.k, self._options.sample_size)

    def drop_caches(self) -> None:
        self._division = None
        self._reader.drop_caches()


class StorySelector:
    def __init__(self, options: Options) -> None:
        self.options = options
        self.needs: Needs = WordsOrVector(refuses_zeros=options.objective == "exemplars")
        self._priorities = Priorities(options)
        self._known = WeakKeyDictionary[Chunk, Floats]()
        self._model: Model | None = None
        if options.embed:
            from sievestream.stories import embedding

            self._model = embedding.Model(options.embed)

    def priorities(self, chunk: Chunk) -> Floats:
        return np.asarray(self._priorities_of(chunk)[0])

    def _priorities_of(self, chunk: Chunk) -> Floats:
        """A chunk is filtered in several stretches."""
        if chunk not in self._known:
            self._known[chunk] = self._priorities.of(chunk.ids, chunk.weights, chunk.times)
        return self._known[chunk]

    def prepare(self, item: Item) -> Item:
        return _prepared(item, self.options)

    def filter(
        self, chunk: Chunk, rows: Indices, summaries: Sequence[WorkerSample], which: Indices
    ) -> Filtered:
        priorities = self._priorities_of(chunk)[:, rows]
        bars = np.array([summary.bars for summary in summaries])[which].T
        above = np.flatnonzero((priorities > bars).any(axis=0))
        items = map(self.prepare, map(chunk.item, rows[above].tolist()))
        return Filtered(list(zip(above.tolist(), items, strict=True)), {}, 0)

    def replica(self, key: Key) -> WorkerSample:
        return WorkerSample(self._priorities)

    def state(self, key: Key) -> CoordinatorSample:
        return CoordinatorSample(self.options, self._model, key)
