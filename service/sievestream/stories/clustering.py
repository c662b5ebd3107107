"""Divides a sample into clusters.

Posts are linked to those that are alike, the links make groups, and the heaviest groups give the
centres of a rule. That rule alone then says which cluster any post is in.
"""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
from scipy.sparse import csr_array, diags_array

from sievestream.model.item import Item
from sievestream.objectives.interface import Floats
from sievestream.stories import clusters, grouping, points, trending
from sievestream.stories.clusters import Clusters
from sievestream.stories.points import Points
from sievestream.stories.rule import Centres, Marks, Rule, SharedLinks
from sievestream.stories.sample import Posts
from sievestream.stories.vectors import Vectors
from sievestream.stories.wordings import Ints, row_numbers, unit_rows, wordings
from sievestream.stories.words import OwnTexts, StemReader, Stems

_CENTRES, _CENTRES_IN_CROWD = 2, 14
"""For each story asked for. Those that are not shown keep their posts out of those that are."""
_NEAR = (0.24, 0.08)
"""The least cosine with a centre: among noise, and where every post has links."""
_NOISY = 0.3
"""A sample is noise if no more than this share of its posts have links."""
_MODEL = 0.5
"""How much a model's vector counts beside the words. An item's own vector counts alone."""
_DENSE, _SPARSE = 0.6, 0.5
"""The power by which its links within its cluster make a post typical, and from what sum on."""


class Readers(NamedTuple):
    """These keep what they have worked out from one sample to the next."""

    texts: OwnTexts
    words: StemReader
    vectors: Vectors


class Clustering:
    """The same arguments always give the same clusters, and the same rule."""

    def __init__(
        self, posts: Posts, past: Posts | None, former: Ints, readers: Readers, k: int, crowd: bool
    ) -> None:
        """`former` is each post's place among the stories shown before. `crowd` is --trending."""
        self._readers, self._crowd = readers, crowd
        size = len(posts.items)
        own = list(map(readers.texts.of, posts.items + (past.items if past else [])))
        stems = readers.words.read(own)
        worded = wordings(stems, own)
        graph = trending.linked(worded, size)
        self.spoken = trending.in_use(readers.words.languages) if crowd else []
        if crowd:
            graph = trending.with_rare_words(graph, worded, self.spoken)

        own, stems, rows = own[:size], stems[:size], worded.of[:size]
        vectors = readers.vectors.of_sample(own)
        self._vocabulary, self._links = worded.vocabulary, SharedLinks(own)
        self._common = points.common_part(vectors)
        marks = self._marks(own, stems, vectors)
        names: dict[str, int] = {}
        sources = np.array([names.setdefault(item.source, len(names)) for item in own])
        masses = clusters.masses(posts)

        groups, links = self._groups(marks, rows, grouping.neighbours(graph), former)
        linked = (np.diff(links.indptr) > 3).sum() / max(len(np.unique(rows[groups >= 0])), 1)
        least = _NEAR[0] if crowd else float(np.interp(linked, (_NOISY, 1), _NEAR))
        most = (_CENTRES_IN_CROWD if crowd else _CENTRES) * max(k, 20)
        # In a centre, n copies of a post weigh as much as √n different posts.
        shares = 1 / np.sqrt(np.bincount(rows)[rows])
        cores = _with_strays(marks.points, groups, shares, masses, most, least)
        centres = Centres(marks.points, cores, shares, least)
        self._rule = Rule(centres, marks)

        of, cosines = self._rule.apply(marks)
        masses *= clusters.belonging(of, cores, cosines)
        masses *= 1 - centres.overlaps(of, masses)
        # A typical post is near its centre, well linked within its cluster, and often copied.
        density = (_links_within(links, of, rows) + _SPARSE) ** _DENSE
        typicality = cosines * density / np.sqrt(shares)
        for row in np.flatnonzero(marks.templates >= 0).tolist():
            typicality[row] = readers.texts.templates.usualness(own[row])
        self.count = int(of.max()) + 1
        of[of < 0] = self.count
        if past and past.items:
            masses *= self._novelty(of, posts, past)[of]
        self.clusters = Clusters(of, masses, typicality, sources, own, stems, worded, rows)

    def clusters_of(self, items: Sequence[Item]) -> tuple[Ints, Floats]:
        """Any posts' clusters, or -1, and their cosines with the centres."""
        own = list(map(self._readers.texts.of, items))
        stems = list(map(self._readers.words.stems, own))
        return self._rule.apply(self._marks(own, stems, self._readers.vectors.of_any(own)))

    def _marks(self, own: Sequence[Item], stems: Sequence[Stems], vectors: Floats) -> Marks:
        is_own = np.array([item.direction is not None for item in own], bool)
        share = np.where(is_own, 1, _MODEL).astype(np.float32) * vectors.any(axis=1)
        directions = points.without(self._common, vectors)
        found = Points(self._vocabulary.terms(stems), directions, cast("Floats", share))
        templates = np.array(list(map(self._readers.texts.template, own)), np.intp)
        pages = np.array(list(map(self._links.number, own)), np.intp)
        return Marks(found, templates, np.where(is_own, -1, pages))

    def _groups(
        self, marks: Marks, rows: Ints, by_words: csr_array, former: Ints
    ) -> tuple[Ints, csr_array]:
        """Each post's group, and the links between posts. Of copies, only the first has links.

        A log's line, and a post that says nothing, have the group -1.
        """
        size = len(rows)
        has_content = (np.diff(marks.points.terms.indptr) > 0) | (marks.points.share > 0)
        grouped = np.flatnonzero(has_content & (marks.templates < 0))
        groups = np.full(size, -1)
        if not len(grouped):
            return groups, csr_array((size, size))
        distinct, places, which = np.unique(rows[grouped], return_index=True, return_inverse=True)
        firsts = grouped[places]
        found, nearest = marks.points.part(firsts), by_words[distinct][:, distinct]
        if found.share.any():
            by_vectors = grouping.neighbours(points.by_vectors(found.vectors))
            nearest = diags_array(1 - found.share) @ nearest + diags_array(found.share) @ by_vectors
        small, links = grouping.gather(csr_array(nearest), former[firsts])
        # Pairs of words would keep apart the parts of a story that differ only in their order.
        singly = found._replace(terms=unit_rows(found.terms[:, : len(self._vocabulary.stems)]))
        joined = grouping.join(small, links, singly, np.bincount(which), in_crowd=self._crowd)
        groups[grouped] = joined[which]
        both = (nearest + nearest.T).tocoo()
        return groups, csr_array((both.data, (firsts[both.row], firsts[both.col])), (size, size))

    def _novelty(self, of: Ints, posts: Posts, past: Posts) -> Floats:
        then, _ = self.clusters_of(past.items)
        then[(then < 0) | (then > self.count)] = self.count
        now = np.bincount(of, posts.counts, self.count + 1).astype(float)
        return trending.novelty(now, np.bincount(then, past.counts, self.count + 1).astype(float))


def _with_strays(
    found: Points, groups: Ints, weights: Floats, masses: Floats, most: int, least: float
) -> Ints:
    """The `most` heaviest groups, after each took in the posts near it that no link had reached."""
    is_large = np.bincount(groups + 1)[groups + 1] > 2
    large = grouping.heaviest(np.where(is_large, groups, -1), masses, most)
    nearest, _ = Centres(found, large, weights, least).nearest(found)
    homes = np.where(large >= 0, large, nearest)
    homes = np.where(homes >= 0, homes, groups + most)
    return grouping.heaviest(np.where(groups >= 0, homes, -1), masses, most)


def _links_within(links: csr_array, of: Ints, rows: Ints) -> Floats:
    """For each post, the sum of its wording's links to its own cluster."""
    starts = row_numbers(links)
    inside = links.data * (of[starts] == of[links.indices])
    return np.bincount(rows[starts], inside, rows.max() + 1).astype(float)[rows]
