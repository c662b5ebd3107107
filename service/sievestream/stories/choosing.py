"""From a sample to its stories."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from sievestream.model.item import Item
from sievestream.model.severity import Severity, severity
from sievestream.stories import clusters, news, telling
from sievestream.stories.clustering import Clustering, Readers
from sievestream.stories.names import Named, Names, update
from sievestream.stories.news import StyleReader
from sievestream.stories.sample import Posts
from sievestream.stories.shown import Shown, Story
from sievestream.stories.vectors import Vectors, with_direction
from sievestream.stories.words import OwnTexts, StemReader

if TYPE_CHECKING:
    from sievestream.stories.embedding import Model

_SAME_WORDS = 0.4
"""The cosine from which a cluster goes on with a story whose posts have all left the sample."""


class Chooser:
    """One per summary. It keeps what it has read of each post from one call to the next."""

    def __init__(
        self, k: int, names: Names, model: "Model | None" = None, *, trending: bool = False
    ) -> None:
        self._k, self._names, self._model, self._trending = k, names, model, trending
        self._readers = Readers(OwnTexts(), StemReader(), Vectors(model))
        self._styles = StyleReader()
        self.former: list[int] = []
        """Each post of the last sample by its place among the stories shown before, or -1."""
        self.clustering: Clustering | None = None
        """That of the last sample. It can be made again from that sample and `former`."""
        self.is_complete = True
        """False if some of that sample still waited for the model."""

    prepare = staticmethod(with_direction)

    def drop_caches(self) -> None:
        """The model's vectors stay, with the texts that they were made from."""
        texts = self._readers.texts if self._model else OwnTexts()
        self._readers = Readers(texts, StemReader(), self._readers.vectors)
        self._styles, self.clustering = StyleReader(), None

    def embed(self, items: Iterable[Item], *, wait: bool) -> bool:
        """True when no post waits for the model. A log gets none: it finds all messages alike."""
        texts = self._readers.texts
        is_wanted = self._model and not texts.templates.is_log
        own = list(map(texts.of, items)) if is_wanted else []
        return self._readers.vectors.catch_up(own, wait=wait)

    def cluster(self, posts: Posts, past: Posts | None, *, wait: bool) -> Clustering:
        self._readers.texts.learn(posts.items)
        self.is_complete = self.embed(posts.items + (past.items if past else []), wait=wait)
        former = np.array(self.former)
        self.clustering = Clustering(posts, past, former, self._readers, self._k, self._trending)
        return self.clustering

    def stories_of(self, items: Sequence[Item], shown: Shown) -> list[str | None]:
        """By the last sample's rule. `shown` are the stories that were chosen from that sample."""
        assert self.clustering
        picks, _ = self.clustering.clusters_of([shown.posts[one.shown] for one in shown.stories])
        names = dict(zip(picks.tolist(), (one.name for one in shown.stories), strict=True))
        return list(map(names.get, self.clustering.clusters_of(items)[0].tolist()))

    def choose(self, posts: Posts, past: Posts | None, last: Shown, *, wait: bool) -> list[Story]:
        """Up to k stories, best first. `last` is the choice before."""
        if not posts.items:
            self._names.known.clear()
            self.former, self.clustering, self.is_complete = [], None, True
            return []
        places = self._names.places([story.name for story in last.stories])
        self.former = [places.get(item.id, -1) for item in posts.items]
        clustering = self.cluster(posts, past, wait=wait)
        found = clustering.clusters
        styles = self._styles.read(found.own)
        # News is told by its words, so a sample of bare vectors has none.
        if self._trending and any(found.stems):
            gains = news.gains(found, styles, clustering.spoken, past)
        else:
            gains = clusters.sizes(found)

        teller = telling.Teller(posts, found, styles, last)
        rows = teller.rows[: clustering.count]
        named = self._recognise(clustering, posts.items, rows, last)
        were_shown = {story.name for story in last.stories}
        kept = {cluster for cluster, one in named.items() if one.name in were_shown}
        severities = self._severities(found.own, rows)
        reserved = clusters.alarming(gains, severities, self._k)
        best = clusters.best(
            gains, clusters.effective_posts(found.of, posts.counts), kept, reserved, self._k
        )
        stories, first = [], teller.first_time(best)
        for cluster in best:
            members = [posts.items[row] for row in rows[cluster]]
            one = named.get(cluster) or self._names.add(members, teller.now)
            story = teller.story(cluster, float(gains[cluster]), one, first)
            stories.append(story._replace(severity=severities.get(cluster)))
        return stories

    def _severities(self, own: list[Item], rows: list[list[int]]) -> dict[int, Severity | None]:
        if not self._readers.texts.templates.is_log:
            return {}
        return {n: severity(own[inside[0]].text or "") for n, inside in enumerate(rows) if inside}

    def _recognise(
        self, clustering: Clustering, items: list[Item], rows: list[list[int]], last: Shown
    ) -> dict[int, Named]:
        """The clusters that go on with a story that has a name."""
        known = self._names.known
        cluster_of = {items[row].id: n for n, inside in enumerate(rows) for row in inside}
        named = self._names.follow(cluster_of, {story.name for story in last.stories})
        for story in last.stories:
            if story.name in known and not known[story.name].members:
                near, cosines = clustering.clusters_of(last.posts_of(story))
                near[(cosines > 0) & (cosines < _SAME_WORDS)] = -1
                [(cluster, _)] = Counter(near.tolist()).most_common(1)
                if 0 <= cluster < len(rows) and rows[cluster]:
                    named.setdefault(cluster, known[story.name])
        sampled = {item.id for item in items}
        for cluster, one in named.items():
            update(one, [items[row] for row in rows[cluster]], sampled)
        self._names.forget_others({one.name for one in named.values()}, room=len(items))
        return named
