"""Posts as rows of words. Copies and near copies share a row, so that a flood is a few rows."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from sievestream.objectives.interface import Floats
from sievestream.stories.words import Stems

Ints = NDArray[np.intp]

_COPY = 0.75
"""The share of their words that near copies have in common."""
_MIXERS = (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)


class Wordings(NamedTuple):
    of: Ints
    """The row of each post."""
    words: csr_array
    """Each row's words, in the order of its first post, weighed by rarity to a length of 1."""
    luck: Floats
    """In [0, 1), from a row's words alone, so it is the same in the next sample."""


def _flat(stems: Sequence[Stems]) -> tuple[NDArray[np.uint64], Ints]:
    starts = np.cumsum([0, *map(len, stems)])
    return np.fromiter(chain.from_iterable(stems), np.uint64, starts[-1]), starts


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


def wordings(stems: Sequence[Stems], texts: Sequence[str | None]) -> Wordings:
    originals = _originals(stems)
    wordless: dict[str, int] = {}
    for n, text in enumerate(texts):
        if text and not stems[n]:
            originals[n] = wordless.setdefault(text, n)
    firsts, of = np.unique(originals, return_inverse=True)
    hashes, starts = _flat([stems[n] for n in firsts.tolist()])
    _, columns, uses = np.unique(hashes, return_inverse=True, return_counts=True)
    rows = np.repeat(np.arange(len(firsts)), np.diff(starts))
    rarity = np.log((len(firsts) + 1) / uses)[columns] + 0.0
    rarity /= np.sqrt(np.bincount(rows, rarity**2))[rows]
    words = csr_array((rarity, columns, starts), shape=(len(firsts), len(uses)))
    luck = np.bincount(rows, hashes.astype(float), len(firsts)) % 65521 / 65521
    return Wordings(of, words, luck)
