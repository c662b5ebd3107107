"""Links each post to the few that are most like it, by their words or by their vectors.

Cosines of words alone fail among noise, where a long post of common words is a little like
everything. So a low one counts only with evidence: something shared that chance would not give.
"""

from math import log

import numpy as np
from scipy.sparse import csr_array, vstack

from sievestream.objectives.interface import Floats
from sievestream.stories import points
from sievestream.stories.wordings import Flags, Ints, Wordings, row_numbers

_PAIRED_WORDS = 20
_TOGETHER = 3
_SUBJECT_POSTS = 5
_DOUBT = 0.45
RISE = 2
"""A subject is news once its share of the posts is this many times what it was."""


def _surprising(seen: Floats, expected: Floats, trials: int) -> Flags:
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
    telling = (seen >= _TOGETHER) & _surprising(seen.astype(float), expected, size)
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


def _rising(words: csr_array, current: Flags, old: Flags) -> Flags:
    """The words that far more of the new wordings hold than the `old` ones would suggest."""
    rows, new = row_numbers(words), current & ~old
    seen = np.bincount(words.indices, new[rows]).astype(float)
    expected = (np.bincount(words.indices, old[rows]) + 1) * (max(new.sum(), 1) / old.sum())
    return np.asarray((seen > RISE * expected) & _surprising(seen, expected, len(old)))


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
_FEW_HOLDERS = 25
"""A word that more wordings hold is shared by chance too often, and needs no help to be found."""
_RARE_TOGETHER = 5.5
"""The sum of rarities that links two posts: two words that each are one in 15,000 reach it."""
_NEIGHBOURS = 30
_SHARPNESS = 3.5
"""A link weighs this power of its cosine, so a few shared filler words count for very little."""
_STEPS = 128
_CANDIDATES, _AT_ONCE = 100, 500


def _affordable(wordings: Wordings, among: Ints) -> Ints:
    """The wordings to compare with all others: the cheapest, until `_WORK` is spent.

    A wording costs more the more others share its words. So those left out have many near
    copies. A hash of their words keeps a few of them in, and the same few in the next sample.
    """
    terms, words, size = wordings.terms, wordings.words, wordings.words.shape[0]
    costs = np.bincount(row_numbers(terms), np.bincount(terms.indices)[terms.indices], size)[among]
    sums = np.bincount(row_numbers(words), wordings.vocabulary.stems[words.indices] % 65521, size)
    order = np.argsort(costs * (sums[among] % 65521), kind="stable")
    return among[np.sort(order[: max(1, int(np.searchsorted(costs[order].cumsum(), _WORK)))])]


def _with_evidence(
    cosines: csr_array, compared: Ints, words: csr_array, current: Flags, old: Flags
) -> csr_array:
    """The cosines that are high, or have evidence. There is a row for each `compared` wording."""

    def sharing(matrix: csr_array) -> csr_array:
        return (matrix[compared] @ matrix.T).astype(bool).multiply(cosines)

    told, size = sharing(_telling_pairs(words)), len(current)
    # Those that were compared speak for those that were left out.
    degrees = np.bincount(told.indices, minlength=size) * (current.sum() / len(compared))
    degrees[compared] = np.diff(told.indptr)
    established = degrees > _ESTABLISHED
    telling = _subject_words(words, established)
    if old.any():
        telling |= _rising(words, current, old)
    told = told.maximum(sharing(words[:, telling]))
    trusted = established[compared][row_numbers(cosines)] & established[cosines.indices]
    cosines.data *= trusted | (cosines.data >= np.interp(log(size), np.log([_FEW, _MANY]), _SURE))
    return cosines.maximum(told)


def _by_rare_words(wordings: Wordings, compared: Ints) -> csr_array:
    """For each `compared` wording, its cosines with those that share two or more rare words.

    A story's first few posts are too few to show, by the sample alone, that they belong together.
    """
    words = wordings.words
    rarities = wordings.rarities * wordings.is_listed * (np.bincount(words.indices) <= _FEW_HOLDERS)
    rare = csr_array((rarities[words.indices], words.indices, words.indptr), words.shape).copy()
    rare.eliminate_zeros()
    held = rare.sign()
    shared = (rare[compared] @ held.T > _RARE_TOGETHER).multiply(held[compared] @ held.T > 1)
    rows, columns = shared.nonzero()
    cosines = words[compared[rows]].multiply(words[columns]).sum(axis=1)
    return csr_array((cosines, (rows, columns)), shared.shape)


def by_words(wordings: Wordings, posts: int) -> csr_array:
    """The first so many `posts` are of the sample, and any others of its past."""
    words, size = wordings.words, wordings.words.shape[0]
    current = np.bincount(wordings.of[:posts], minlength=size) > 0
    old = np.bincount(wordings.of[posts:], minlength=size) > 0
    compared = _affordable(wordings, np.flatnonzero(current))
    cosines = wordings.terms[compared] @ wordings.terms.T
    cosines.data[cosines.data <= _FAINT] = 0
    cosines.eliminate_zeros()
    if np.bincount(words.indices, minlength=1).max() <= max(_ONE_SUBJECT * size, _FEW):
        cosines = _with_evidence(cosines, compared, words, current, old)
    if wordings.is_listed.any():
        cosines = cosines.maximum(_by_rare_words(wordings, compared))
    return _nearest(cosines, compared)


def by_vectors(vectors: Floats) -> csr_array:
    compared, blocks = points.compared(vectors), []
    others, most = vectors[compared].T, min(_CANDIDATES, len(compared))
    for start in range(0, len(vectors), _AT_ONCE):
        cosines = vectors[start : start + _AT_ONCE] @ others
        least = np.partition(cosines, -most, axis=1)[:, -most, None]
        blocks.append(csr_array(cosines * (cosines >= np.maximum(least, points.UNRELATED))))
    return _nearest(csr_array(vstack(blocks).T), compared)


def _nearest(found: csr_array, compared: Ints) -> csr_array:
    """A row for each post, with its links. `found` has a row of cosines for each `compared` one."""
    others, posts = compared[row_numbers(found)], found.indices.astype(np.intp)
    cosines, size = found.data * (others != posts), found.shape[1]
    # Counting them in steps is far quicker than sorting each post's links.
    steps = np.maximum((1 - cosines) * (_STEPS - 1), 0).astype(np.intp)
    counts = np.bincount(posts * _STEPS + steps, minlength=size * _STEPS).reshape(size, _STEPS)
    last_steps = (counts.cumsum(axis=1) < _NEIGHBOURS).sum(axis=1)
    near = (steps <= last_steps[posts]) & (cosines > 0)
    return csr_array((cosines[near] ** _SHARPNESS, (posts[near], others[near])), (size, size))
