"""For --trending: how rare words are in their language, by the lists of `wordfreq`."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np
from scipy.sparse import csr_array

from sievestream.model import languages
from sievestream.objectives.interface import Floats
from sievestream.stories.wordings import Ints, Wordings, row_numbers
from sievestream.stories.words import hashed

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


def rarity(worded: Wordings, spoken: Sequence[str]) -> tuple[Floats, Floats]:
    """For each column of `worded`: its rarity, from 0 to about 7, and 1 if a list has it."""
    stems = worded.vocabulary.stems.astype(np.intp)
    # The highest in any language, since that of a short post is often mistaken.
    frequencies = np.zeros(len(stems))
    for table, shares in filter(None, map(_table, spoken)):
        at = np.searchsorted(table, stems).clip(max=len(table) - 1)
        frequencies = np.maximum(frequencies, shares[at] * (table[at] == stems))
    listed = (frequencies > 0).astype(float)
    rarities = np.log(_COMMON / frequencies.clip(_RAREST, _COMMON))
    # Among listed words, an unlisted one is a name. Among others, its language has no list.
    rows, columns = row_numbers(worded.words), worded.words.indices
    known = np.bincount(rows, listed[columns])[rows] / np.bincount(rows)[rows]
    company = np.bincount(columns, known) / np.bincount(columns)
    return rarities * np.maximum(listed, company), listed


_FEW_HOLDERS = 25
"""A word that more wordings hold is shared by chance too often, and needs no help to be found."""
_RARE_TOGETHER = 5.5
"""The sum of rarities that links two posts: two words that each are one in 15,000 reach it."""


def by_rare_words(worded: Wordings, compared: Ints, spoken: Sequence[str]) -> csr_array:
    """For each `compared` wording, its cosines with those that share two or more rare words.

    A story's first few posts are too few to show, by the sample alone, that they belong together.
    """
    words = worded.words
    rarities, listed = rarity(worded, spoken)
    rarities = rarities * listed * (np.bincount(words.indices) <= _FEW_HOLDERS)
    rare = csr_array((rarities[words.indices], words.indices, words.indptr), words.shape).copy()
    rare.eliminate_zeros()
    held = rare.sign()
    shared = (rare[compared] @ held.T > _RARE_TOGETHER).multiply(held[compared] @ held.T > 1)
    rows, columns = shared.nonzero()
    cosines = words[compared[rows]].multiply(words[columns]).sum(axis=1)
    return csr_array((cosines, (rows, columns)), shared.shape)
