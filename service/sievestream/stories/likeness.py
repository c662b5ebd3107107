"""Which posts are alike, by their words.

Cosines alone fail among noise, where a long post of common words is a little like everything. So
a low cosine counts only with evidence.
"""

from math import log
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from sievestream.objectives.interface import Floats
from sievestream.stories.wordings import Ints, Wordings, row_numbers

# What two posts can share that chance would not give them.

Flags = NDArray[np.bool_]

_PAIRED_WORDS = 20
_TOGETHER = 3
_SUBJECT_POSTS = 5
_DOUBT = 0.45


def surprising(seen: Floats, expected: Floats, trials: int) -> Flags:
    """Whether a Poisson count this high has a chance below 1 / `trials`, by Chernoff's bound."""
    surprise = seen * np.log(np.maximum(seen, 1) / expected) - (seen - expected)
    return np.asarray((seen > expected) & (surprise > log(trials)))


def _telling_pairs(words: csr_array) -> csr_array:
    """A column for each pair of words that is together far more often than chance would have it.

    Neighbouring words are no pair: "year-old" and "good morning" are one word in effect.
    """
    size, vocabulary = words.shape
    places = np.flatnonzero(np.bincount(words.indices)[words.indices] >= _TOGETHER)
    rows = row_numbers(words)[places]
    early = np.arange(len(rows)) - np.searchsorted(rows, rows) < _PAIRED_WORDS
    rows, places = rows[early], places[early]
    columns = words.indices[places].astype(np.int64)
    # One number for each pair in each post, so that a sort brings a pair's posts together.
    found = []
    for gap in range(1, _PAIRED_WORDS):
        at = np.flatnonzero((rows[gap:] == rows[:-gap]) & (places[gap:] - places[:-gap] > 1))
        a, b = columns[at], columns[at + gap]
        found.append((np.minimum(a, b) * vocabulary + np.maximum(a, b)) * size + rows[at])
    pairs, holders = np.divmod(np.sort(np.concatenate(found)), size)
    starts = np.flatnonzero(np.diff(pairs, prepend=-1))
    seen, uses = np.diff(starts, append=len(pairs)), np.bincount(columns)
    a, b = np.divmod(pairs[starts], vocabulary)
    # Long posts hold more pairs, so chance is reckoned by pairs and not by posts.
    expected = uses[a] * uses[b] * (2 * len(pairs) / max(len(rows), 1) ** 2)
    telling = (seen >= _TOGETHER) & surprising(seen.astype(float), expected, size)
    holders = holders[np.repeat(telling, seen)]
    by_pair = (np.ones(len(holders), np.float32), holders, np.append(0, seen[telling].cumsum()))
    return csr_array(by_pair, shape=(telling.sum(), size)).T.tocsr()


def _subject_words(words: csr_array, established: Flags) -> Flags:
    """The words that are evidence alone, because the posts that hold them are seldom noise.

    The more of the whole sample is noise, the less of a word's posts may be.
    """
    uses = np.bincount(words.indices)
    sound = np.bincount(words.indices, established[row_numbers(words)])
    doubt = (1 - sound / uses) * (1 - established.mean())
    return np.asarray((sound >= _SUBJECT_POSTS) & (doubt <= _DOUBT))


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
    """The wordings to compare with all others: the cheapest, until `_WORK` is spent.

    A wording costs more the more others share its words. So those left out have many near
    copies, and the tie breaker keeps a random few of them in.
    """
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
    told = _sharing(_telling_pairs(words), centres).multiply(cosines)
    # The centres of a thinned crowd speak for those that were left out.
    degrees = np.bincount(told.indices, minlength=size) * (len(among) / len(centres))
    degrees[centres] = np.diff(told.indptr)
    established = degrees > _ESTABLISHED
    telling = _subject_words(words, established)
    if rising is not None:
        telling |= rising
    subjects = words.copy()
    subjects.data *= telling[words.indices]
    subjects.eliminate_zeros()
    told = told.maximum(_sharing(subjects, centres).multiply(cosines))
    trusted = established[centres][row_numbers(cosines)] & established[cosines.indices]
    cosines.data *= trusted | (cosines.data >= np.interp(log(size), np.log([_FEW, _MANY]), _SURE))
    return Graph(centres, cosines.maximum(told))
