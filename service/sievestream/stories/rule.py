"""The one rule that says which cluster a post is in, whether or not the post is in the sample.

A log's line goes by its template, and a post with a shared link by that link. Any other post goes
to the nearest centre, if that is near enough.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from sievestream.model.item import Item
from sievestream.objectives.interface import Floats
from sievestream.objectives.text import markup
from sievestream.stories.points import UNRELATED, Points, members
from sievestream.stories.wordings import Ints
from sievestream.stories.words import PostReader

_FEW = 0.45
"""The cosine from which a post is about the same thing as a single other. A centre of n posts is
less peculiar, and asks for this over the root of n."""
_ABOVE_CHANCE = 6
"""A post is near a centre at this many times the cosine that the sample has with it on average,"""
_LIKE_MEMBERS = 0.6
"""or at this share of the cosine that the centre's own posts have."""
_AT_ONCE = 1 << 20
"""Cosines, which bounds the memory."""


class Centres:
    """The centres of some groups of posts, and how near to each a post must be."""

    def __init__(self, points: Points, groups: Ints, weights: Floats, least: float) -> None:
        """Groups count from 0, and -1 is none. Below `least`, words are shared only by chance."""
        inside = members(groups, weights)
        self.count = int(inside.shape[0])
        self._points = points.centres(inside)
        floors = np.maximum(least, _FEW / np.sqrt(np.maximum(inside.sum(axis=1), 1)))
        self._bars = floors + self._points.share * np.maximum(UNRELATED - floors, 0)

        nearest, cosines = self.nearest(points)
        near = (nearest >= 0) * weights
        totals = np.bincount(nearest + 1, near, self.count + 1)[1:]
        typical = np.bincount(nearest + 1, near * cosines, self.count + 1)[1:] / totals.clip(1e-30)
        # Each of those posts is a part of the centre, which flatters a small group.
        typical -= 1 / np.maximum(totals * typical, 1)
        everyone = members(np.zeros(len(groups), np.intp), weights / weights.sum())
        chance = self._points.cosines(points.sums(everyone))[:, 0]
        needed = np.minimum(_ABOVE_CHANCE * chance, _LIKE_MEMBERS * typical)
        self._bars = np.maximum(self._bars, needed)

    def nearest(self, points: Points) -> tuple[Ints, Floats]:
        """Each point's group, or -1 if it is not near enough, and its cosine with that centre."""
        size = len(points.share)
        groups, cosines = np.full(size, -1), np.zeros(size)
        if not self.count:
            return groups, cosines
        step = 1 + _AT_ONCE // self.count
        for start in range(0, size, step):
            rows = slice(start, start + step)
            block = points.part(rows).cosines(self._points)
            groups[rows], cosines[rows] = block.argmax(axis=1), block.max(axis=1)
        return np.where(cosines > self._bars[groups], groups, -1), cosines

    def overlaps(self, clusters: Ints, masses: Floats) -> Floats:
        """For each post, from 0 to 1: how much of its cluster a larger one tells already."""
        has_centre = (clusters >= 0) & (clusters < self.count)
        sizes = np.bincount(clusters[has_centre], masses[has_centre], self.count)
        told = self._points.cosines(self._points) * (sizes > sizes[:, None])
        overlaps = np.zeros(len(clusters))
        overlaps[has_centre] = told.max(axis=1, initial=0).clip(max=0.9)[clusters[has_centre]]
        return overlaps


_SIGNATURE = 3
"""A link in this many posts of one source is its signature, and says only who posted."""
_SIGNATURE_ALONE = 10
"""The same where all posts have one source, as they do when the input names no authors."""


def _pages(item: Item) -> set[str]:
    found = set(markup.pages(item.text)) if item.text and "/" in item.text else set()
    if item.url and (own := markup.page(item.url)):
        found.add(own)
    return found


class Rule:
    """Clusters are numbered: those of centres, then those of pages, then those of templates."""

    def __init__(
        self, centres: Centres, reader: PostReader, sample: list[Item], nearest: Ints
    ) -> None:
        """`nearest` is each sampled post's centre, or -1."""
        self._centres, self._reader = centres, reader
        self._known = {(item.text, item.url): _pages(item) for item in sample}
        uses = Counter((page, i.source) for i in sample for page in self._known[i.text, i.url])
        is_alone = len({item.source for item in sample}) == 1
        most = min(_SIGNATURE_ALONE, len(sample)) if is_alone else _SIGNATURE
        self._signatures = {use for use, posts in uses.items() if posts >= most}
        shares = Counter[str]()
        for page, source in sorted(uses.keys() - self._signatures):
            shares[page] += uses[page, source]
        shared = [page for page, posts in shares.most_common() if posts > 1]
        self._numbers = {page: n for n, page in enumerate(shared)}

        self._homes = centres.count + np.arange(len(shared))
        """Each shared page's cluster: where most of its posts are, or else one of its own."""
        votes = (members(np.array(list(map(self._page, sample)))) @ members(nearest).T).tocoo()
        # Of those with as many votes the largest wins, which has the lowest number.
        order = np.lexsort((-votes.col, votes.data))
        self._homes[votes.row[order]] = votes.col[order]

    def _page(self, item: Item) -> int:
        """-1 for none. Of several it is the most shared, so a list of links joins no stories."""
        if item.direction:
            return -1
        found = self._known.get((item.text, item.url)) or _pages(item)
        pages = [page for page in found if (page, item.source) not in self._signatures]
        return min((self._numbers[page] for page in pages if page in self._numbers), default=-1)

    def apply(self, items: Sequence[Item], points: Points) -> tuple[Ints, Floats]:
        """Each post's cluster or -1, and its cosine with the centre, if that is what brought it."""
        nearest, cosines = self._centres.nearest(points)
        clusters = nearest.copy()
        for row, item in enumerate(items):
            if (template := self._reader.template(item)) >= 0:
                clusters[row] = self._centres.count + len(self._homes) + template
            elif (page := self._page(item)) >= 0:
                clusters[row] = self._homes[page]
        return clusters, cosines * (clusters == nearest)
