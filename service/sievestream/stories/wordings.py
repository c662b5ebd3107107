"""Posts as rows of words. Copies and near copies share a row, so that a flood is a few rows."""

from collections import Counter
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from sievestream.model.item import Item
from sievestream.objectives.interface import Floats
from sievestream.stories.words import Stems

Ints = NDArray[np.intp]

_COPY = 0.75
"""The share of their words that near copies have in common."""
_TEMPLATE = 20
"""How many posts must share a frame of words for it to be a template."""
_LONG_FRAME = 6
_LEAST_RARITY = 0.2
"""Of the highest. A story that fills half of the sample must not lose its own words."""
_MOST_RARITY = 3
"""Times the median of its post. One odd word must not outweigh all that a post shares."""
_MIXERS = (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)


class Wordings(NamedTuple):
    of: Ints
    """The row of each post."""
    words: csr_array
    """Each row's words, in the order of its first post, weighed by rarity to a length of 1."""
    tie_breaker: Floats
    """In [0, 1), from a row's words alone, so it is the same in the next sample."""
    stems: NDArray[np.uint64]
    """The stem of each column of `words`."""


def _flat(stems: Sequence[Stems]) -> tuple[NDArray[np.uint64], Ints]:
    starts = np.cumsum([0, *map(len, stems)])
    return np.fromiter(chain.from_iterable(stems), np.uint64, starts[-1]), starts


def row_numbers(matrix: csr_array) -> Ints:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def _medians(counts: Ints, rows: Ints, starts: Ints) -> Ints:
    """For each of the `counts`, the median of its row. Of two in the middle, it is the higher."""
    ordered = np.sort(rows.astype(np.int64) << 32 | counts) & 0xFFFFFFFF
    return np.asarray(ordered[((starts[:-1] + starts[1:]) // 2)[rows]], np.intp)


def _without_blanks(stems: Sequence[Stems], items: Sequence[Item]) -> Sequence[Stems]:
    """Cuts a filled-in template down to its frame. Its blanks are rare, and would outweigh that."""
    hashes, starts = _flat(stems)
    _, columns, uses = np.unique(hashes, return_inverse=True, return_counts=True)
    uses, rows = uses[columns], np.repeat(np.arange(len(stems)), np.diff(starts))
    medians = _medians(uses, rows, starts)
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
    hashes, starts = _flat([stems[n] for n in worded])
    lowest = [np.minimum.reduceat(hashes * np.uint64(m), starts[:-1]).tolist() for m in _MIXERS]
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
    stems = _without_blanks(stems, items)
    originals = _originals(stems)
    wordless: dict[str, int] = {}
    for n, item in enumerate(items):
        if item.text and not stems[n]:
            originals[n] = wordless.setdefault(item.text, n)
    firsts, of = np.unique(originals, return_inverse=True)
    hashes, starts = _flat([stems[n] for n in firsts.tolist()])
    vocabulary, columns, uses = np.unique(hashes, return_inverse=True, return_counts=True)
    rows = np.repeat(np.arange(len(firsts)), np.diff(starts))
    # The 5 keeps weight on the words that all of a very few posts share.
    rarest = np.log(len(firsts) + 5)
    rarity = np.maximum(rarest - np.log(uses), _LEAST_RARITY * rarest)[columns]
    medians = rarity[np.lexsort((rarity, rows))][((starts[:-1] + starts[1:]) // 2)[rows]]
    rarity = np.minimum(rarity, _MOST_RARITY * medians)
    rarity /= np.sqrt(np.bincount(rows, rarity**2))[rows]
    words = csr_array((rarity, columns, starts), shape=(len(firsts), len(uses)))
    tie_breaker = np.bincount(rows, hashes.astype(float), len(firsts)) % 65521 / 65521
    return Wordings(of, words, tie_breaker, vocabulary)
