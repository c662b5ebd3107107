"""Posts as rows of words. Copies and near copies share a row, so that a flood is a few rows."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import chain

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from sievestream.model import languages
from sievestream.model.item import Item
from sievestream.objectives.interface import Floats
from sievestream.stories.words import Stems, hashed

Flags = NDArray[np.bool_]
Ints = NDArray[np.intp]
Hashes = NDArray[np.uint64]

_RAREST = 200
"""A word that is rarer than one in so many posts weighs no more. Most such are typos or names."""
_LEAST_RARITY = 0.2
"""Of the highest. A story that fills half of the sample must not lose its own words."""
_PAIR = 0.5
"""What two words in a row weigh, beside a single word that is as rare."""
_FIRST_PAIR = 1 << 32
"""A stem is a number below this, and a pair of stems is one above."""


def _flat(stems: Sequence[Stems]) -> tuple[Hashes, Ints]:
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


def _terms(stems: Sequence[Stems]) -> tuple[Hashes, Ints]:
    """Each post's stems and then their pairs, and the row of each."""
    words, rows = _flat(stems)
    in_one_post = rows[1:] == rows[:-1]
    pairs = words[:-1] * np.uint64(_FIRST_PAIR) + words[1:]
    rows = np.append(rows, rows[1:][in_one_post])
    order = np.argsort(rows, kind="stable")
    return np.append(words, pairs[in_one_post])[order], rows[order]


class Vocabulary:
    """TF-IDF. A sample sets the weights, and any post can then be weighed."""

    def __init__(self, stems: Sequence[Stems]) -> None:
        terms, uses = np.unique(_terms(stems)[0], return_counts=True)
        self.stems = terms[terms < _FIRST_PAIR]
        """Those of the first columns. Then come the pairs that two posts have."""
        is_kept = (terms < _FIRST_PAIR) | (uses > 1)
        # The last entry stands for any unknown term.
        self._terms = np.append(terms[is_kept], np.iinfo(np.uint64).max)
        # The 5 keeps weight on the words that all of a very few posts share.
        ratios = (sum(map(bool, stems)) + 5) / np.append(uses[is_kept], 1)
        rarities = np.log(np.minimum(ratios, _RAREST))
        self._weights = np.maximum(rarities, _LEAST_RARITY * rarities[-1])
        self._weights[len(self.stems) : -1] *= _PAIR

    def terms(self, stems: Sequence[Stems]) -> csr_array:
        """A row of length 1 for any post, in its words' order. Unknown words only shorten it."""
        terms, rows = _terms(stems)
        columns = np.searchsorted(self._terms, terms)
        is_known = self._terms[columns] == terms
        columns[~is_known] = len(self._terms) - 1
        weights = self._weights[columns] * (is_known | (terms < _FIRST_PAIR))
        starts = np.searchsorted(rows, np.arange(len(stems) + 1))
        matrix = csr_array((weights, columns, starts), (len(stems), len(self._terms)))
        return unit_rows(matrix)[:, :-1]

    def words(self, terms: csr_array) -> csr_array:
        """The same rows without the pairs."""
        return unit_rows(terms[:, : len(self.stems)])


_COPY = 0.75
"""The share of their words that near copies have in common."""
_TEMPLATE = 20
"""How many posts must share a frame of words for it to be a template."""
_LONG_FRAME = 6
_MIXERS = (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)


def _medians(counts: Ints, rows: Ints) -> Ints:
    """For each of the `counts`, the median of its row. Of two in the middle, it is the higher."""
    ordered = np.sort(rows.astype(np.int64) << 32 | counts) & 0xFFFFFFFF
    lengths = np.bincount(rows)
    middles = lengths.cumsum() - (lengths + 1) // 2
    return np.asarray(ordered[middles[rows]], np.intp)


def _without_blanks(stems: Sequence[Stems], items: Sequence[Item]) -> Sequence[Stems]:
    """Cuts a filled-in template down to its frame. Its blanks are rare, and would outweigh that."""
    hashes, rows = _flat(stems)
    _, columns, uses = np.unique(hashes, return_inverse=True, return_counts=True)
    uses = uses[columns]
    medians = _medians(uses, rows)
    in_frame = (medians >= _TEMPLATE) & (uses >= np.maximum(_TEMPLATE, medians / 4))
    lengths = np.bincount(rows[in_frame], minlength=len(stems))
    words, ends = hashes[in_frame].tolist(), lengths.cumsum().tolist()
    frames = {
        n: words[ends[n] - size : ends[n]] for n, size in enumerate(lengths.tolist()) if size > 2
    }
    # Many sources share a few words by chance, or by topic.
    keys = {
        n: (frozenset(frame), items[n].source if len(frame) < _LONG_FRAME else None)
        for n, frame in frames.items()
    }
    filled, cut = Counter(keys.values()), list(stems)
    for n, key in keys.items():
        if filled[key] >= _TEMPLATE:
            cut[n] = tuple(frames[n])
    return cut


def _originals(stems: Sequence[Stems]) -> list[int]:
    """For each post, the first that it nearly copies. MinHash finds whom to compare it with."""
    worded = [n for n, words in enumerate(stems) if words]
    hashes, rows = _flat([stems[n] for n in worded])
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


# How rare words are in their language, by the lists of `wordfreq`.

_COMMON, _UNLISTED = 1e-3, 1e-6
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


class Wordings:
    """A wording is a post with its near copies. An item with its own vector is one by itself."""

    def __init__(self, stems: Sequence[Stems], items: Sequence[Item], spoken: list[str]) -> None:
        """`spoken` are the languages whose lists of words are used."""
        stems = _without_blanks(stems, items)
        by_words = [() if item.direction else one for item, one in zip(items, stems, strict=True)]
        firsts, self.of = np.unique(_originals(by_words), return_inverse=True)
        """Each post's row in `terms` and `words`."""
        distinct = [stems[n] for n in firsts.tolist()]
        self.vocabulary = Vocabulary(distinct)
        self.terms = self.vocabulary.terms(distinct)
        self.words = self.vocabulary.words(self.terms)

        # The highest in any language, since that of a short post is often mistaken.
        hashes = self.vocabulary.stems.astype(np.intp)
        frequencies = np.zeros(len(hashes))
        for table, shares in filter(None, map(_table, spoken)):
            at = np.searchsorted(table, hashes).clip(max=len(table) - 1)
            frequencies = np.maximum(frequencies, shares[at] * (table[at] == hashes))
        self.is_listed = frequencies > 0
        # Among listed words, an unlisted one is a name. Among others, its language has no list.
        rows, columns = row_numbers(self.words), self.words.indices
        known = np.bincount(rows, self.is_listed[columns])[rows] / np.bincount(rows)[rows]
        company = np.bincount(columns, known) / np.bincount(columns)
        self.rarities = np.log(_COMMON / frequencies.clip(_UNLISTED, _COMMON))
        """Of each word in its language, from 0 to about 7."""
        self.rarities *= np.maximum(self.is_listed, company)
