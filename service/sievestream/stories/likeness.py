"""Which posts are alike, by their words.

Cosines alone fail among noise, where a long post of common words is a little like everything. So
a low cosine counts only with evidence.
"""

from math import log
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sievestream.objectives.interface import Floats
from sievestream.stories import evidence
from sievestream.stories.evidence import Flags
from sievestream.stories.wordings import Ints, Wordings, row_numbers

_RAMP = (0.05, 0.25)
"""The cosines at which likeness starts, and is full."""
_FEW, _MANY = 10, 1000
_SURE = (0.2, 0.6)
"""The cosine that needs no evidence among few posts, and among many, where chance tries more."""
_ESTABLISHED = 3
"""With more telling links than this, a post is no noise, and its cosines can be trusted."""
_WORK = 6_000_000
"""Multiplications for one graph. It bounds time and memory, whatever the posts are."""


class Graph(NamedTuple):
    centres: Ints
    """The wordings that were compared with all others."""
    links: csr_array
    """A row for each centre and a column for each wording, from 0 to 1."""


def _costs(matrix: csr_array) -> Floats:
    uses = np.bincount(matrix.indices)[matrix.indices]
    return np.bincount(row_numbers(matrix), uses, matrix.shape[0]).astype(float)


def _affordable(costs: Floats, tie_breaker: Floats, kept: Flags) -> Ints:
    """All, if the work allows. If not, crowds are thinned, as any member can stand for one."""
    order = np.argsort(np.where(kept, -1, costs * tie_breaker), kind="stable")
    return np.sort(order[: max(1, int(np.searchsorted(costs[order].cumsum(), _WORK)))])


def _sharing(matrix: csr_array, centres: Ints) -> csr_array:
    shared = matrix[centres] @ matrix.T
    shared.data[:] = 1
    return shared


def ramped(centres: Ints, cosines: csr_array) -> Graph:
    cosines.data = np.clip((cosines.data - _RAMP[0]) / (_RAMP[1] - _RAMP[0]), 0, 1)
    cosines.eliminate_zeros()
    return Graph(centres, cosines)


def by_words(wordings: Wordings, current: Flags, kept: Flags, rising: Flags | None) -> Graph:
    """Centres are `current` wordings, the `kept` first. A `rising` word is evidence alone."""
    among, size = np.flatnonzero(current), len(current)
    if size <= _FEW:
        dense = wordings.words.toarray()
        return ramped(among, csr_array((near := dense[among] @ dense.T) * (near >= _SURE[0])))
    words, pairs = wordings.words.astype(np.float32), evidence.telling_pairs(wordings.words)
    costs = _costs(words) + _costs(pairs)
    centres = among[_affordable(costs[among], wordings.tie_breaker[among], kept[among])]
    cosines = words[centres] @ words.T
    cosines.data[cosines.data <= _RAMP[0]] = 0
    cosines.eliminate_zeros()
    told = _sharing(pairs, centres).multiply(cosines)
    # The centres of a thinned crowd speak for those that were left out.
    degrees = np.bincount(told.indices, minlength=size) * (len(among) / len(centres))
    degrees[centres] = np.diff(told.indptr)
    established = degrees > _ESTABLISHED
    subjects = evidence.subjects(words, established)
    words.data *= (subjects if rising is None else subjects | rising)[words.indices]
    words.eliminate_zeros()
    told = told.maximum(_sharing(words, centres).multiply(cosines))
    trusted = established[centres][row_numbers(cosines)] & established[cosines.indices]
    cosines.data *= trusted | (cosines.data >= np.interp(log(size), np.log([_FEW, _MANY]), _SURE))
    return ramped(centres, cosines.maximum(told))
