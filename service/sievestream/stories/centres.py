"""Which of some groups of posts another post is nearest to, by its words or by its vector."""

from collections.abc import Sequence
from itertools import chain

import numpy as np
from scipy.sparse import csr_array

from sievestream.objectives.interface import Floats
from sievestream.stories.wordings import Ints
from sievestream.stories.words import Stems

_NEAR = 0.2
"""The cosine with a group's words from which a post is about the same thing."""
_AT_ONCE = 256


def _unit_rows(matrix: csr_array) -> csr_array:
    lengths = np.sqrt(matrix.multiply(matrix).sum(axis=1))
    matrix.data /= np.repeat(lengths, np.diff(matrix.indptr))
    return matrix


def _sums(groups: Ints) -> csr_array:
    """Multiplying by it adds up each group's rows."""
    return csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))


class WordCentres:
    """Each group's mean TF-IDF vector. Groups are numbered from 0."""

    def __init__(self, stems: Sequence[Stems], groups: Ints) -> None:
        words, uses = np.unique(np.fromiter(chain(*stems), np.uint64), return_counts=True)
        self._columns = {word: column for column, word in enumerate(words.tolist())}
        # The last column is for the words that no post has.
        self._rarities = np.log((len(stems) + 5) / np.append(uses, 1))
        self._centres = _unit_rows(_sums(groups) @ self._rows(stems)).T.tocsr()

    def _rows(self, stems: Sequence[Stems]) -> csr_array:
        unknown = len(self._columns)
        columns = np.array([self._columns.get(word, unknown) for word in chain(*stems)], np.intp)
        starts, shape = np.cumsum([0, *map(len, stems)]), (len(stems), unknown + 1)
        weights = self._rarities[columns]
        rows = np.repeat(np.arange(len(stems)), np.diff(starts))
        weights /= np.sqrt(np.bincount(rows, weights**2))[rows]
        return csr_array((weights, columns, starts), shape=shape)

    def nearest(self, stems: Sequence[Stems], among: Ints, near: float = _NEAR) -> list[int | None]:
        """For each post, the nearest of the groups `among`, or None if none is near."""
        centres, found = self._centres[:, among], list[int | None]()
        for start in range(0, len(stems), _AT_ONCE):
            cosines = (self._rows(stems[start : start + _AT_ONCE]) @ centres).toarray()
            found += _best(cosines - near, among)
        return found


class VectorCentres:
    """Each group's mean direction. Every model has its own scale, so a group sets its own bar."""

    def __init__(self, vectors: Floats, groups: Ints) -> None:
        directions = _directions(vectors)
        self._centres = _directions(_sums(groups) @ directions)
        self._least = np.ones(len(self._centres))
        """The cosine of the member that is farthest from the centre."""
        np.minimum.at(self._least, groups, (directions * self._centres[groups]).sum(axis=1))

    def nearest(self, vectors: Floats, among: Ints) -> list[int | None]:
        cosines = _directions(vectors) @ self._centres[among].T
        return _best(np.where(cosines >= self._least[among] - 1e-9, cosines, -1), among)


def _directions(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300))


def _best(margins: Floats, groups: Ints) -> list[int | None]:
    if not len(groups):
        return [None] * len(margins)
    pairs = zip(groups[margins.argmax(axis=1)].tolist(), margins.max(axis=1).tolist(), strict=True)
    return [group if margin > 0 else None for group, margin in pairs]
