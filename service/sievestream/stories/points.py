"""Posts as points to compare: by their words, by a vector, or by both."""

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
    """A row of each for each post, of length 1, or of zeros for a post that has no such thing."""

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

    def centres(self, members: csr_array) -> "Points":
        terms, vectors, share = self.sums(members)
        return Points(unit_rows(terms), unit(vectors), share)

    def cosines(self, others: "Points") -> Floats:
        """A row for each of these, and a column for each of the others."""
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
    return np.asarray(
        mean * min(len(some) / (len(some) + 1), (shared / float(mean @ mean + 1e-9)) ** 0.5)
    )


def without(common: Floats, vectors: Floats) -> Floats:
    return unit(unit(vectors) - common * vectors.any(axis=1, keepdims=True))
