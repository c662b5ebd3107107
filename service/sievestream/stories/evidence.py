"""What two posts can share that chance would not give them."""

from math import log

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from sievestream.objectives.interface import Floats
from sievestream.stories.vocabulary import row_numbers

Flags = NDArray[np.bool_]

_PAIRED_WORDS = 20
_TOGETHER = 3
_SUBJECT_POSTS = 5
_DOUBT = 0.45


def surprising(seen: Floats, expected: Floats, trials: int) -> Flags:
    """Whether a Poisson count this high has a chance below 1 / `trials`, by Chernoff's bound."""
    surprise = seen * np.log(np.maximum(seen, 1) / expected) - (seen - expected)
    return np.asarray((seen > expected) & (surprise > log(trials)))


def telling_pairs(words: csr_array) -> csr_array:
    """A column for each pair of words that is together far more often than chance would have it.

    Neighbouring words are no pair: "year-old" and "good morning" are one word in effect.
    """
    size, vocabulary = words.shape
    places = np.flatnonzero(np.bincount(words.indices)[words.indices] >= _TOGETHER)
    rows = row_numbers(words)[places]
    early = np.arange(len(rows)) - np.searchsorted(rows, rows) < _PAIRED_WORDS
    rows, places = rows[early], places[early]
    columns = words.indices[places].astype(np.int64)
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


def subjects(words: csr_array, established: Flags) -> Flags:
    """The words that are evidence alone, because the posts that hold them are seldom noise.

    The more of the whole sample is noise, the less of a word's posts may be.
    """
    uses = np.bincount(words.indices)
    sound = np.bincount(words.indices, established[row_numbers(words)])
    doubt = (1 - sound / uses) * (1 - established.mean())
    return np.asarray((sound >= _SUBJECT_POSTS) & (doubt <= _DOUBT))
