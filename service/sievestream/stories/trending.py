"""Tells what is new from what is always being said."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from sievestream.objectives.interface import Floats
from sievestream.stories import frequencies, likeness
from sievestream.stories.evidence import Flags, surprising
from sievestream.stories.likeness import Graph
from sievestream.stories.vocabulary import row_numbers
from sievestream.stories.wordings import Wordings

_RISE = 2
"""A subject is news once its share of the posts is this many times what it was."""
_LEAST = 0.01
"""When nothing is new, the usual subjects still come in order of size."""
_FEW_HOLDERS = 25
"""A word that more wordings hold is shared by chance too often, and needs no help to be found."""
_RARE_TOGETHER = 5.5
"""The sum of rarities that links two posts: two words that each are one in 15,000 reach it."""


def with_rare_words(graph: Graph, worded: Wordings, spoken: Sequence[str]) -> Graph:
    """Also links wordings that share two or more words which are rare in the language.

    A story's first few posts are too few to show, by the sample alone, that they belong together.
    """
    words = worded.words
    rarity, listed = frequencies.rarity(worded, spoken)
    rarity = rarity * listed * (np.bincount(words.indices) <= _FEW_HOLDERS)
    rare = csr_array((rarity[words.indices], words.indices, words.indptr), words.shape, copy=True)
    rare.eliminate_zeros()
    held, centres = rare.sign(), graph.centres
    shared = (rare[centres] @ held.T > _RARE_TOGETHER).multiply(held[centres] @ held.T > 1)
    rows, columns = shared.nonzero()
    cosines = words[centres[rows]].multiply(words[columns]).sum(axis=1)
    added = csr_array((cosines, (rows, columns)), graph.links.shape)
    return Graph(centres, graph.links.maximum(added))


def rising(words: csr_array, current: Flags, old: Flags) -> Flags:
    """The words that far more of the new wordings hold than the `old` ones would suggest."""
    rows, new = row_numbers(words), current & ~old
    seen = np.bincount(words.indices, new[rows]).astype(float)
    expected = (np.bincount(words.indices, old[rows]) + 1) * (max(new.sum(), 1) / old.sum())
    return np.asarray((seen > _RISE * expected) & surprising(seen, expected, len(old)))


def novelty(now: Floats, then: Floats) -> Floats:
    """A factor for each cluster's mass. `now` and `then` are its counts in the two samples."""
    if not (now.sum() > 0 and then.sum() > 0):
        return np.ones(len(now))
    now, then = now / now.sum(), then / then.sum()
    usual = np.minimum(_RISE * then, now) / np.maximum(now, 1e-300)
    return np.asarray(np.maximum(1 - usual, _LEAST))


def linked(worded: Wordings, posts: int) -> Graph:
    """The first so many `posts` are of the sample, and any others of its past."""
    count = len(worded.firsts)
    current = np.bincount(worded.of[:posts], minlength=count) > 0
    old = np.bincount(worded.of[posts:], minlength=count) > 0
    new_words = rising(worded.words, current, old) if old.any() else None
    return likeness.by_words(worded, current, new_words)
