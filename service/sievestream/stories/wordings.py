"""Posts as rows of words. Copies and near copies share a row, so that a flood is a few rows."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sievestream.model.item import Item
from sievestream.objectives.interface import Floats
from sievestream.stories.vocabulary import Ints, Vocabulary, flat, row_numbers
from sievestream.stories.words import Stems

_COPY = 0.75
"""The share of their words that near copies have in common."""
_TEMPLATE = 20
"""How many posts must share a frame of words for it to be a template."""
_LONG_FRAME = 6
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


def _medians(counts: Ints, rows: Ints) -> Ints:
    """For each of the `counts`, the median of its row. Of two in the middle, it is the higher."""
    ordered = np.sort(rows.astype(np.int64) << 32 | counts) & 0xFFFFFFFF
    lengths = np.bincount(rows)
    middles = lengths.cumsum() - (lengths + 1) // 2
    return np.asarray(ordered[middles[rows]], np.intp)


def _without_blanks(stems: Sequence[Stems], items: Sequence[Item]) -> Sequence[Stems]:
    """Cuts a filled-in template down to its frame. Its blanks are rare, and would outweigh that."""
    hashes, rows = flat(stems)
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
    stems = _without_blanks(stems, items)
    by_words = [() if item.direction else words for item, words in zip(items, stems, strict=True)]
    firsts, of = np.unique(_originals(by_words), return_inverse=True)
    distinct = [stems[n] for n in firsts.tolist()]
    vocabulary = Vocabulary(distinct)
    words = vocabulary.words(distinct)
    sums = np.bincount(row_numbers(words), vocabulary.stems[words.indices] % 65521, len(firsts))
    return Wordings(of, firsts, vocabulary, words, vocabulary.terms(distinct), sums % 65521 / 65521)
