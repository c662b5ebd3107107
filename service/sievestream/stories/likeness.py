"""Which posts are alike.

Cosines alone fail among noise, where a long post of common words is a little like everything. So
a weak likeness counts only with evidence: a *telling pair* of words, which the sample has together
far more often than chance would.
"""

from math import log
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from sievestream.objectives.interface import Floats
from sievestream.stories.wordings import Ints, Wordings

_RAMP = (0.05, 0.3)
"""The cosines at which likeness starts, and is full."""
_PAIRED_WORDS = 20
_TOGETHER = 3
_ESTABLISHED = 5
"""With this many telling links, a post is no noise, and its cosines can be trusted."""
_WORK = 6_000_000
"""Multiplications for one graph. It bounds time and memory, whatever the posts are."""
_SURE = 0.5


class Graph(NamedTuple):
    centres: Ints
    """The wordings that were compared with all others."""
    links: csr_array
    """A row for each centre and a column for each wording, from 0 to 1."""


def row_numbers(matrix: csr_array) -> Ints:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def _telling_pairs(words: csr_array) -> csr_array:
    """A column for each telling pair, with a 1 for each wording that has it."""
    size, vocabulary = words.shape
    common = np.bincount(words.indices)[words.indices] >= _TOGETHER
    rows, columns = row_numbers(words)[common], words.indices[common].astype(np.int64)
    early = np.arange(len(rows)) - np.searchsorted(rows, rows) < _PAIRED_WORDS
    rows, columns = rows[early], columns[early]
    uses = np.bincount(columns)
    found = []
    for gap in range(1, _PAIRED_WORDS):
        at = np.flatnonzero(rows[gap:] == rows[:-gap])
        a, b = columns[at], columns[at + gap]
        found.append((np.minimum(a, b) * vocabulary + np.maximum(a, b)) * size + rows[at])
    pairs, holders = np.divmod(np.sort(np.concatenate(found)), size)
    starts = np.flatnonzero(np.diff(pairs, prepend=-1))
    seen = np.diff(starts, append=len(pairs))
    a, b = np.divmod(pairs[starts], vocabulary)
    # Long posts hold more pairs, so chance is reckoned by pairs and not by posts.
    expected = uses[a] * uses[b] * (2 * len(pairs) / max(len(rows), 1) ** 2)
    telling = (seen >= _TOGETHER) & (seen > expected)
    telling &= seen * np.log(seen / expected) - (seen - expected) > log(size)
    holders = holders[np.repeat(telling, seen)]
    by_pair = (np.ones(len(holders), np.float32), holders, np.append(0, seen[telling].cumsum()))
    return csr_array(by_pair, shape=(telling.sum(), size)).T.tocsr()


def _costs(matrix: csr_array) -> Floats:
    uses = np.bincount(matrix.indices)[matrix.indices]
    return np.bincount(row_numbers(matrix), uses, matrix.shape[0]).astype(float)


def _centres(costs: Floats, luck: Floats, kept: NDArray[np.bool_]) -> Ints:
    """All, if the work allows. If not, crowds are thinned, as any member can stand for one."""
    order = np.argsort(np.where(kept, -1, costs * luck), kind="stable")
    return np.sort(order[: max(1, np.searchsorted(costs[order].cumsum(), _WORK))])


def by_words(wordings: Wordings, current: NDArray[np.bool_], kept: NDArray[np.bool_]) -> Graph:
    """Centres are among the `current` wordings, and include the `kept`."""
    words, size = wordings.words.astype(np.float32), len(current)
    pairs = _telling_pairs(wordings.words)
    among = np.flatnonzero(current)
    costs = _costs(words) + _costs(pairs)
    centres = among[_centres(costs[among], wordings.luck[among], kept[among])]
    cosines = words[centres] @ words.T
    cosines.data[cosines.data <= _RAMP[0]] = 0
    cosines.eliminate_zeros()
    told = pairs[centres] @ pairs.T
    told.data[:] = 1
    told = told.multiply(cosines)
    # A centre of a thinned crowd speaks for those that were left out.
    degrees = np.bincount(told.indices, minlength=size) * (len(among) / len(centres))
    degrees[centres] = np.diff(told.indptr)
    established = degrees > _ESTABLISHED
    trusted = established[centres][row_numbers(cosines)] & established[cosines.indices]
    # The fewer the posts, the less often chance makes two alike.
    sure = np.interp(log(size), (log(10), log(1000)), (0.1, _SURE))
    cosines.data *= trusted | (cosines.data >= sure)
    links = cosines.maximum(told)
    links.data = np.clip((links.data - _RAMP[0]) / (_RAMP[1] - _RAMP[0]), 0, 1)
    links.eliminate_zeros()
    return Graph(centres, links)
