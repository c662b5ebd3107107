"""What is new, and what is rare, beside what is always being said."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np
from scipy.sparse import csr_array

from sievestream.model import languages
from sievestream.objectives.interface import Floats
from sievestream.stories import likeness
from sievestream.stories.likeness import Flags, Graph, surprising
from sievestream.stories.wordings import Ints, Wordings, row_numbers
from sievestream.stories.words import hashed

# How rare words are in their language, by the lists of `wordfreq`.

_COMMON, _RAREST = 1e-3, 1e-6
"""Shares of all words. A common word tells nothing, and the lists end at the rarest."""
_LEAST_POSTS = 0.005
"""The share of the posts from which a language's list is loaded."""
_LIST_NAMES = {"hr": "sh", "no": "nb", "tl": "fil"}


def in_use(tags: Iterable[str]) -> list[str]:
    """The languages that enough posts are in, given the language of each."""
    posts = Counter(map(languages.code, tags))
    return [code for code, count in posts.items() if code and count >= _LEAST_POSTS * posts.total()]


@cache
def _table(language: str) -> tuple[Ints, Floats] | None:
    """The language's stems in order, and the frequency of each. None if it has no list."""
    import wordfreq

    path = wordfreq.available_languages("small").get(_LIST_NAMES.get(language, language))
    if path is None:
        return None
    # Its other readers keep every word for good, which takes ten times the memory.
    bands = wordfreq.read_cBpack(path)
    stems = np.array([stem for band in bands for stem in hashed(band, language)], np.intp)
    shares = np.repeat([wordfreq.cB_to_freq(-n) for n in range(len(bands))], list(map(len, bands)))
    distinct, which = np.unique(stems, return_inverse=True)
    return distinct, np.bincount(which, shares).astype(float)


def _frequencies(stems: Ints, spoken: Sequence[str]) -> Floats:
    """The highest in any language, since that of a short post is often mistaken. 0 if in none."""
    found = np.zeros(len(stems))
    for listed, shares in filter(None, map(_table, spoken)):
        at = np.searchsorted(listed, stems).clip(max=len(listed) - 1)
        found = np.maximum(found, shares[at] * (listed[at] == stems))
    return found


def rarity(worded: Wordings, spoken: Sequence[str]) -> tuple[Floats, Floats]:
    """For each column of `worded`: its rarity, from 0 to about 7, and 1 if a list has it."""
    frequencies = _frequencies(worded.vocabulary.stems.astype(np.intp), spoken)
    listed = (frequencies > 0).astype(float)
    rarities = np.log(_COMMON / frequencies.clip(_RAREST, _COMMON))
    # Among listed words, an unlisted one is a name. Among others, its language has no list.
    rows, columns = row_numbers(worded.words), worded.words.indices
    known = np.bincount(rows, listed[columns])[rows] / np.bincount(rows)[rows]
    company = np.bincount(columns, known) / np.bincount(columns)
    return rarities * np.maximum(listed, company), listed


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
    rarities, listed = rarity(worded, spoken)
    rarities = rarities * listed * (np.bincount(words.indices) <= _FEW_HOLDERS)
    rare = csr_array((rarities[words.indices], words.indices, words.indptr), words.shape).copy()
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
