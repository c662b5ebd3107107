"""From a sample to its stories."""

from collections import Counter
from collections.abc import Sequence, Set
from itertools import chain
from typing import NamedTuple

import numpy as np

from sievestream.model.item import Item
from sievestream.objectives.interface import Floats
from sievestream.stories import activity, clusters, frequencies, labels, news, ranking, telling
from sievestream.stories.centres import WordCentres
from sievestream.stories.grouping import KEEP
from sievestream.stories.names import Named, Names, update
from sievestream.stories.regrouping import regrouped
from sievestream.stories.sample import Posts
from sievestream.stories.shown import Shown, Story
from sievestream.stories.styles import StyleReader
from sievestream.stories.wordings import Ints
from sievestream.stories.words import Reader, Stems

_SAME_WORDS = 0.4
"""The cosine from which a cluster goes on with a story whose posts have all left the sample."""


class _Clustered(NamedTuple):
    """The sample, and for each of its posts these."""

    posts: Posts
    stems: Sequence[Stems]
    cluster: Ints
    merit: Floats

    def rows(self, cluster: int) -> list[int]:
        """The places of its posts, with the one that tells it best first."""
        inside = np.flatnonzero(self.cluster == cluster)
        return list(inside[np.argsort(-self.merit[inside], kind="stable")].tolist())

    def items(self, cluster: int) -> list[Item]:
        return [self.posts.items[row] for row in self.rows(cluster)]


class Chooser:
    """One per summary. It keeps what it has read of each post from one call to the next."""

    def __init__(self, k: int, names: Names | None = None, *, trending: bool = False) -> None:
        self._k, self._names, self._trending = k, names or Names(), trending
        self._reader, self._styles = Reader(), StyleReader()

    def choose(
        self,
        posts: Posts,
        past: Posts | None,
        vectors: Floats | None,
        shown: Set[str],
        last: Shown | None = None,
    ) -> list[Story]:
        """Up to k stories, best first. `last` is the choice before, and `shown` its picks' ids."""
        items, last = posts.items, last or Shown()
        stems = self._reader.read(items + (past.items if past else []))
        if not items:
            self._names.known.clear()
            return []
        was_shown = np.array([item.id in shown for item in items])
        styles = self._styles.read(items)
        spoken = None
        # News is told by its words, so a sample of bare vectors has none.
        if self._trending and any(stems):
            posts = news.weighed(posts, stems[: len(items)], styles)
            spoken = frequencies.in_use(self._reader.languages())
        found = clusters.find(posts, past, stems, was_shown, self._k, spoken)
        if vectors is not None:
            found = regrouped(found, items, vectors, self._k, trending=self._trending)
        gains = clusters.sizes(found) if spoken is None else news.gains(found, styles, spoken, past)
        unit = float(posts.masses.max())
        merits = telling.merits(items, found, styles) * np.where(was_shown, KEEP, 1)
        sample = _Clustered(posts, stems[: len(items)], found.of, merits)
        named = self._recognise(sample, last)
        kept = _kept(named, last) or found.of[was_shown].tolist()
        sizes = ranking.sizes(found.of, posts.masses)
        best = ranking.best(gains, found.overlaps, sizes, set(kept), self._k)
        return self._tell(sample, [(cluster, gain * unit) for cluster, gain in best], named, last)

    def _recognise(self, sample: _Clustered, last: Shown) -> dict[int, Named]:
        """The clusters that go on with a story that has a name."""
        items, known = sample.posts.items, self._names.known
        cluster_of = dict(zip((item.id for item in items), sample.cluster.tolist(), strict=True))
        named = self._names.follow(cluster_of, {story.name for story in last.stories})
        if lost := [s for s in last.stories if s.name in known and not known[s.name].members]:
            centres, every = WordCentres(sample.stems, sample.cluster), np.unique(sample.cluster)
            for story in lost:
                near = centres.nearest(Reader().read(last.posts_of(story)), every, _SAME_WORDS)
                [(cluster, _)] = Counter(near).most_common(1)
                if cluster is not None:
                    named.setdefault(cluster, known[story.name])
        for cluster, one in named.items():
            update(one, sample.items(cluster), cluster_of.keys())
        self._names.forget_others({one.name for one in named.values()}, room=len(items))
        return named

    def _tell(
        self,
        sample: _Clustered,
        best: list[tuple[int, float]],
        named: dict[int, Named],
        last: Shown,
    ) -> list[Story]:
        """Says what each of the `best` clusters is. One that is new gets its name."""
        items, uses = sample.posts.items, Counter(chain.from_iterable(sample.stems))
        times, former = np.array([i.time for i in items]), {s.name: s.label for s in last.stories}
        now, stories = float(times.max()), []
        for cluster, gain in best:
            rows = sample.rows(cluster)
            ranked, counts = {items[row].id: items[row] for row in rows}, sample.posts.counts[rows]
            posts = list(ranked.values())
            one = named.get(cluster) or self._names.add(posts, now)
            also = telling.others(posts)
            weigh = labels.weigher([sample.stems[row] for row in rows], uses, len(items))
            told = [posts[0], *map(ranked.__getitem__, also)]
            label = labels.label(told, former.get(one.name, ""), weigh)
            similar = max(1, round(float(counts.sum())))
            bars = activity.bars(times[rows], counts, now)
            stories.append(
                Story(posts[0].id, gain, similar, also, one.name, label, one.since, bars)
            )
        return stories


def _kept(named: dict[int, Named], last: Shown) -> list[int]:
    """The clusters of the stories that were shown."""
    names = {story.name for story in last.stories}
    return [cluster for cluster, story in named.items() if story.name in names]
