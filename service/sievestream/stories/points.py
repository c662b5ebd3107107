"""Posts as points, by their words, by a vector or by both, and the centres of groups."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sievestream.objectives.interface import Floats
from sievestream.stories.wordings import Ints, unit_rows

UNRELATED = 0.3
"""Vectors with a lower cosine have nothing to do with each other."""
_ALIKE = (0.05, 0.25)
"""The cosines from which two vectors start to count as the same, and do so in full."""
_COMPARED = 2_500
"""Each vector is compared with at most so many, which bounds time and memory."""
_PAIRED = 100


def unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-9))


def members(groups: Ints, weights: Floats | None = None) -> csr_array:
    """A row for each group, with the weights of its members. The group -1 is left out."""
    rows = np.flatnonzero(groups >= 0)
    values = np.ones(len(rows)) if weights is None else weights[rows]
    shape = groups.max(initial=-1) + 1, len(groups)
    return csr_array((values.astype(np.float32), (groups[rows], rows)), shape)


class Points(NamedTuple):
    """A row of each for each post, which is zeros for a post that has no such thing."""

    terms: csr_array
    vectors: Floats
    share: Floats
    """How much its vector counts, from 0 to 1. Its words count for the rest."""

    def part(self, rows: Ints | slice) -> "Points":
        return Points(self.terms[rows], self.vectors[rows], self.share[rows])

    def sums(self, members: csr_array) -> "Points":
        """`members` has a row for each group, with the weights of its posts."""
        share = members @ self.share / np.maximum(members.sum(axis=1), 1e-30)
        return Points(members @ self.terms, members @ self.vectors, share)

    def cosines(self, others: "Points") -> Floats:
        """A row for each of these, and a column for each of the others."""
        if (self.share == 1).all():
            return self.vectors @ others.vectors.T
        by_words = (self.terms @ others.terms.T).toarray()
        if not self.share.any():
            return np.asarray(by_words)
        by_vector = self.vectors @ others.vectors.T
        return np.asarray(by_words + self.share[:, None] * (by_vector - by_words))


def compared(vectors: Floats) -> Ints:
    """The rows that all others are compared with."""
    rows = np.flatnonzero(vectors.any(axis=1))
    return rows[:: 1 + len(rows) // (_COMPARED + 1)]


def common_part(vectors: Floats) -> Floats:
    """What all the vectors share. Without it, one scale suits any model and any topic."""
    some = unit(vectors[compared(vectors)])
    if not len(some):
        return np.zeros(vectors.shape[1], vectors.dtype)
    # A post that is like many counts for less, or a large story would cancel itself out.
    apart = unit(some - some.mean(axis=0))
    copies = ((apart @ apart.T).clip(*_ALIKE) - _ALIKE[0]).sum(axis=1) + 1e-6
    mean = np.average(some, axis=0, weights=1 / copies)
    # The mean of a very few posts is those posts. They share no more than a usual pair does.
    pairs = (some[:_PAIRED] @ some[:_PAIRED].T)[np.triu_indices(min(len(some), _PAIRED), 1)]
    shared = max(float(np.median(pairs)), 0) if len(pairs) else 0
    scale = min(len(some) / (len(some) + 1), (shared / float(mean @ mean + 1e-9)) ** 0.5)
    return np.asarray(mean * scale)


def without(common: Floats, vectors: Floats) -> Floats:
    return unit(unit(vectors) - common * vectors.any(axis=1, keepdims=True))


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
        terms, vectors, share = points.sums(inside)
        self._points = Points(unit_rows(terms), unit(vectors), share)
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
