"""What is said of a story: the posts that tell it best, its label, and its counts."""

from collections import Counter, defaultdict
from itertools import chain
from math import log

import numpy as np

from sievestream.model.item import Item
from sievestream.objectives.interface import Floats
from sievestream.stories import labels, shown
from sievestream.stories.clusters import KEEP, Clusters
from sievestream.stories.names import Named
from sievestream.stories.news import Styles
from sievestream.stories.sample import Posts
from sievestream.stories.shown import Shown, Story

_ALSO = 3
_ENOUGH = 12
"""So many content words can say what happened, and more are no merit."""
_POPULAR = 0.05
"""The power of its weight that favours a post to be shown."""
_ALONE = 0.8
"""Taken off the posts that hold a word, since a word of one post says little of the story."""
_QUOTABLE = 30
"""A label is from one of so many of a story's best posts."""


class Teller:
    def __init__(self, posts: Posts, clusters: Clusters, styles: Styles, last: Shown) -> None:
        self._posts, self._clusters = posts, clusters
        self._before = {story.name: story for story in last.stories}
        self._uses = Counter(chain.from_iterable(clusters.stems))
        self._times = np.array([item.time for item in posts.items])
        self.now = float(self._times.max())
        picked = {story.shown for story in last.stories}
        favour = np.where([item.id in picked for item in posts.items], KEEP, 1)
        order = np.lexsort((-_merits(clusters, styles) * favour, clusters.of))
        ends = np.bincount(clusters.of).cumsum()
        self.rows: list[list[int]] = [part.tolist() for part in np.split(order, ends[:-1])]
        """For each cluster, the places of its posts, with the one that tells it best first."""

    def first_time(self, clusters: list[int]) -> float:
        return float(self._times[np.isin(self._clusters.of, clusters)].min(initial=self.now))

    def story(self, cluster: int, gain: float, named: Named, first: float) -> Story:
        """`first` is where the charts of all the stories begin."""
        rows, before = self.rows[cluster], self._before.get(named.name)
        members, counts = [self._posts.items[row] for row in rows], self._posts.counts[rows]
        label, quoted = self._label(rows, before.label if before else "")
        entered = self.now
        if before:
            entered = named.born if before.entered is None else before.entered
        return Story(
            shown=members[0].id,
            gain=gain,
            similar=max(1, round(float(counts.sum()))),
            also=_others(members),
            name=named.name,
            label=label,
            since=named.since,
            activity=shown.chart(
                zip(self._times[rows].tolist(), counts.tolist(), strict=True), first, self.now
            ),
            posts=round(float(self._posts.unaged[rows].sum())),
            sources=len({member.source for member in members}),
            entered=entered,
            quoted=quoted,
        )

    def _label(self, rows: list[int], former: str) -> tuple[str, str]:
        """A stem weighs more the more of the story holds it, and the less of the sample does."""
        held = Counter(chain.from_iterable(self._clusters.stems[row] for row in rows))
        weights = defaultdict[int, float](float)
        for stem, posts in held.items():
            weights[stem] = (posts - _ALONE) * log((len(self._times) + 1) / self._uses[stem] + 1)
        quotable = [self._clusters.own[row] for row in rows[:_QUOTABLE]]
        return labels.label(quotable, former, weights.__getitem__)


def _merits(clusters: Clusters, styles: Styles) -> Floats:
    """How well each post would stand for its cluster: typical, long enough, and in sentences."""
    # A post without words can be shown, but says less than any that has some.
    lengths = np.diff(clusters.wordings.words.indptr)[clusters.rows]
    popularity = 1 + np.array([item.weight for item in clusters.own])
    fullness = np.sqrt(np.minimum(lengths, _ENOUGH) + 1e-9) * styles.prose
    return np.asarray((clusters.typicality + 1e-9) * fullness * popularity**_POPULAR)


def _others(ranked: list[Item]) -> list[str]:
    """The best tellings after the first, from new sources and in new words where there are any."""
    ids, sources, texts = [ranked[0].id], {ranked[0].source}, {ranked[0].text}
    for new_source, new_text in ((True, True), (True, False), (False, True), (False, False)):
        for item in ranked:
            if len(ids) > _ALSO:
                break
            heard = (new_source and item.source in sources) or (new_text and item.text in texts)
            if not heard and item.id not in ids:
                ids.append(item.id)
                sources.add(item.source)
                texts.add(item.text)
    return ids[1:]
