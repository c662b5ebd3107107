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
from sievestream.stories.vocabulary import Ints, row_numbers
from sievestream.stories.wordings import Wordings

_FAINT = 0.05
"""Posts with a lower cosine are never linked."""
_FEW, _MANY = 10, 1000
_SURE = (0.2, 0.6)
"""Above this cosine, two posts are linked with no other test. It rises from the first figure among
few posts to the second among many, since chance matches do."""
_ONE_SUBJECT = 0.2
"""If one word is in this share of the posts, the sample has a subject, and so it is not noise."""
_ESTABLISHED = 3
"""With more telling links than this, a post is no noise, and its cosines can be trusted."""
_WORK = 6_000_000
"""Multiplications for one graph. It bounds time and memory, whatever the posts are."""


class Graph(NamedTuple):
    centres: Ints
    """The wordings that were compared with all others."""
    links: csr_array
    """Cosines, with a row for each centre and a column for each wording."""


def _costs(matrix: csr_array) -> Floats:
    uses = np.bincount(matrix.indices)[matrix.indices]
    return np.bincount(row_numbers(matrix), uses, matrix.shape[0]).astype(float)


def _affordable(costs: Floats, tie_breaker: Floats) -> Ints:
    """Every wording, if the work allows. Otherwise a crowd of like ones is thinned."""
    order = np.argsort(costs * tie_breaker, kind="stable")
    return np.sort(order[: max(1, int(np.searchsorted(costs[order].cumsum(), _WORK)))])


def _sharing(matrix: csr_array, centres: Ints) -> csr_array:
    shared = matrix[centres] @ matrix.T
    shared.data[:] = 1
    return shared


def _has_one_subject(words: csr_array) -> bool:
    most = np.bincount(words.indices, minlength=1).max()
    return bool(most > max(_ONE_SUBJECT * words.shape[0], _FEW))


def by_words(wordings: Wordings, current: Flags, rising: Flags | None) -> Graph:
    """Centres are `current` wordings. A `rising` word is evidence alone."""
    among, words, terms = np.flatnonzero(current), wordings.words, wordings.terms
    centres = among[_affordable(_costs(terms)[among], wordings.tie_breaker[among])]
    cosines = terms[centres] @ terms.T
    cosines.data[cosines.data <= _FAINT] = 0
    cosines.eliminate_zeros()
    if _has_one_subject(words):
        return Graph(centres, cosines)

    size = len(current)
    told = _sharing(evidence.telling_pairs(words), centres).multiply(cosines)
    # The centres of a thinned crowd speak for those that were left out.
    degrees = np.bincount(told.indices, minlength=size) * (len(among) / len(centres))
    degrees[centres] = np.diff(told.indptr)
    established = degrees > _ESTABLISHED
    telling = evidence.subjects(words, established)
    if rising is not None:
        telling |= rising
    subjects = words.copy()
    subjects.data *= telling[words.indices]
    subjects.eliminate_zeros()
    told = told.maximum(_sharing(subjects, centres).multiply(cosines))
    trusted = established[centres][row_numbers(cosines)] & established[cosines.indices]
    cosines.data *= trusted | (cosines.data >= np.interp(log(size), np.log([_FEW, _MANY]), _SURE))
    return Graph(centres, cosines.maximum(told))
