"""Posts as rows of words. Copies and near copies share a row, so that a flood is a few rows."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, hstack

from sievestream.model.item import Item
from sievestream.objectives.interface import Floats
from sievestream.stories.words import Stems

# Posts as rows of TF-IDF weights. A sample sets the weights, and any post can then be weighed.

Ints = NDArray[np.intp]
Hashes = NDArray[np.uint64]

_RAREST = 200
"""A word that is rarer than one in so many posts weighs no more. Most such are typos or names."""
_LEAST_RARITY = 0.2
"""Of the highest. A story that fills half of the sample must not lose its own words."""
_PAIR = 0.5
"""What two words in a row weigh, beside a single word that is as rare."""


def flat(stems: Sequence[Stems]) -> tuple[Hashes, Ints]:
    """All the posts' stems in turn, and the row of each."""
    rows = np.repeat(np.arange(len(stems)), list(map(len, stems)))
    return np.fromiter(chain.from_iterable(stems), np.uint64, len(rows)), rows


def row_numbers(matrix: csr_array) -> Ints:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def unit_rows(matrix: csr_array) -> csr_array:
    rows = row_numbers(matrix)
    lengths = np.sqrt(np.bincount(rows, matrix.data**2))
    weights = matrix.data / np.maximum(lengths[rows], 1e-30)
    return csr_array((weights.astype(np.float32), matrix.indices, matrix.indptr), matrix.shape)


def _pairs(stems: Hashes, rows: Ints) -> tuple[Hashes, Ints]:
    in_one_post = rows[1:] == rows[:-1]
    pairs = stems[:-1] << np.uint64(32) | stems[1:]
    return pairs[in_one_post], rows[1:][in_one_post]


class _TermWeights:
    """A column for each term that `least` posts use, and a last one for all other terms."""

    def __init__(self, terms: Hashes, posts: int, least: int) -> None:
        distinct, uses = np.unique(terms, return_counts=True)
        self.terms = np.append(distinct[uses >= least], np.iinfo(np.uint64).max)
        # The 5 keeps weight on the words that all of a very few posts share.
        rarities = np.log(np.minimum((posts + 5) / np.append(uses[uses >= least], 1), _RAREST))
        self.weights = np.maximum(rarities, _LEAST_RARITY * rarities[-1])

    def matrix(self, terms: Hashes, rows: Ints, posts: int) -> csr_array:
        columns = np.searchsorted(self.terms, terms)
        columns[self.terms[columns] != terms] = len(self.terms) - 1
        starts = np.searchsorted(rows, np.arange(posts + 1))
        return csr_array((self.weights[columns], columns, starts), (posts, len(self.terms)))


class Vocabulary:
    def __init__(self, stems: Sequence[Stems]) -> None:
        words, rows = flat(stems)
        worded = sum(map(bool, stems))
        self._words = _TermWeights(words, worded, least=1)
        self._pairs = _TermWeights(_pairs(words, rows)[0], worded, least=2)
        self._pairs.weights *= _PAIR
        self._pairs.weights[-1] = 0
        self.stems = self._words.terms[:-1]
        """The stem of each column of `words`."""

    def words(self, stems: Sequence[Stems]) -> csr_array:
        """For the sample's own posts: a row of length 1 for each, in the order of its words."""
        matrix = self._words.matrix(*flat(stems), len(stems))
        parts = matrix.data, matrix.indices, matrix.indptr
        return unit_rows(csr_array(parts, (len(stems), len(self.stems))))

    def terms(self, stems: Sequence[Stems]) -> csr_array:
        """A row for any post, of its words and their pairs. Unknown words only shorten it."""
        words, rows = flat(stems)
        singly = self._words.matrix(words, rows, len(stems))
        paired = self._pairs.matrix(*_pairs(words, rows), len(stems))
        terms = unit_rows(csr_array(hstack([singly, paired], format="csr")))
        terms.data[terms.indices == len(self.stems)] = 0
        terms.eliminate_zeros()
        return terms


_COPY = 0.75
"""The share of their words that near copies have in common."""
_MIXERS = (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)


class Wordings(NamedTuple):
    of: Ints
    """The row of each post."""
    firsts: Ints
    """The first post of each row."""
    vocabulary: Vocabulary
    words: csr_array
    terms: csr_array
    """These two are the rows, as the vocabulary weighs them."""
    tie_breaker: Floats
    """In [0, 1), from a row's words alone, so it is the same in the next sample."""


def _originals(stems: Sequence[Stems]) -> list[int]:
    """For each post, the first that it nearly copies. MinHash finds whom to compare it with."""
    worded = [n for n, words in enumerate(stems) if words]
    hashes, rows = flat([stems[n] for n in worded])
    starts = np.searchsorted(rows, np.arange(len(worded)))
    lowest = [np.minimum.reduceat(hashes * np.uint64(m), starts).tolist() for m in _MIXERS]
    originals = list(range(len(stems)))
    seen: dict[object, int] = {}
    for n, a, b, c in zip(worded, *lowest, strict=True):
        words = frozenset(stems[n])
        keys = (words, (a, b), (b, c), (a, c))
        for key in keys:
            if (other := seen.get(key)) is not None:
                common = len(words.intersection(stems[other]))
                if common >= _COPY * (len(words) + len(stems[other]) - common):
                    originals[n] = seen[words] = other
                    break
        else:
            seen.update(dict.fromkeys(keys, n))
    return originals


def wordings(stems: Sequence[Stems], items: Sequence[Item]) -> Wordings:
    """An item with its own vector has its own row, whatever its words are."""
    by_words = [() if item.direction else words for item, words in zip(items, stems, strict=True)]
    firsts, of = np.unique(_originals(by_words), return_inverse=True)
    distinct = [stems[n] for n in firsts.tolist()]
    vocabulary = Vocabulary(distinct)
    words = vocabulary.words(distinct)
    sums = np.bincount(row_numbers(words), vocabulary.stems[words.indices] % 65521, len(firsts))
    return Wordings(of, firsts, vocabulary, words, vocabulary.terms(distinct), sums % 65521 / 65521)
