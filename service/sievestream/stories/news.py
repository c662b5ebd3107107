"""How each post is written, and with --trending how much it and its cluster count as news.

News is what many people say, each in their own sentences, with words that are rare in the language.
"""

from collections.abc import Sequence
from typing import NamedTuple
from zlib import crc32

import numpy as np
import regex

from sievestream.model.item import Item
from sievestream.objectives.interface import Floats
from sievestream.stories import trending
from sievestream.stories.clusters import Clusters
from sievestream.stories.sample import Posts
from sievestream.stories.wordings import Ints, row_numbers
from sievestream.stories.words import Stems

# How each post is written, whatever its language and subject.

_CHARACTERS = 300
_PROSE = 0.9
"""The share of letters in a plain sentence. Tags, figures and symbols lower it."""
_STEEPNESS = 4
_REPLY = 0.3
"""What a post counts for if it is addressed to someone."""

_REPOST = regex.compile(r"^(?:RT @\w+:? *)+")
_LINK = regex.compile(r"https?://\S+")
_TAG = regex.compile(r"[#@]\w+")
_MENTION_OR_NUMBER = regex.compile(r"(?<=@)\w+|\d+")
_WORDS = regex.compile(r"[\p{L}\p{M}]+(?: [\p{L}\p{M}]+)*")
_PUNCTUATED = 8
"""A shorter outline, such as that of one sentence and a link, is anybody's."""


class Styles(NamedTuple):
    """The arrays have an entry for each post."""

    prose: Floats
    """Above 0, and 1 for sentences that are addressed to everyone."""
    openings: Ints
    """A hash of its first two words."""
    outlines: Ints
    """A hash of its punctuation, and of where its words, numbers and links are."""


def _prose(text: str) -> float:
    text = _LINK.sub("", text)
    letters = len("".join(_WORDS.findall(_TAG.sub("#", text))).replace(" ", ""))
    share = letters / max(len("".join(text.split())), 1)
    return min(share / _PROSE + 0.01, 1) ** _STEEPNESS * (_REPLY if text.startswith("@") else 1)


def _style(item: Item) -> tuple[float, int, int]:
    own = crc32(item.id.encode())
    if not item.text:
        return 1, own, own
    text = _REPOST.sub("", item.text[:_CHARACTERS])
    masked = _MENTION_OR_NUMBER.sub("0", _LINK.sub("/", text))
    opening, outline = " ".join(masked.split()[:2]), _WORDS.sub("a", masked)
    shared = len(outline) >= _PUNCTUATED
    return _prose(text), crc32(opening.encode()), crc32(outline.encode()) if shared else own


class StyleReader:
    """Remembers the posts of the last call, and no others."""

    def __init__(self) -> None:
        self._known: dict[tuple[str, str | None], tuple[float, int, int]] = {}

    def read(self, items: Sequence[Item]) -> Styles:
        known = self._known
        styles = [known.get((item.id, item.text)) or _style(item) for item in items]
        self._known = {(i.id, i.text): style for i, style in zip(items, styles, strict=True)}
        prose, openings, outlines = np.reshape(styles, (-1, 3)).T
        return Styles(prose, openings.astype(np.intp), outlines.astype(np.intp))


_FULL = 7
"""A post with fewer content words counts for less."""
_BEST_WORDS = 3
_SPECIFIC = (0.05, 2.5)
"""The bounds of a cluster's specificity. Among clusters that are surely news, size decides."""


def _worth(stems: Sequence[Stems], styles: Styles) -> Floats:
    """How much each post counts as news, from 0 to 1."""
    fullness = np.minimum((np.array(list(map(len, stems))) + 0.01) / _FULL, 1) ** 2
    return np.asarray(fullness * styles.prose)


def gains(clusters: Clusters, styles: Styles, spoken: Sequence[str], past: Posts | None) -> Floats:
    """For each cluster. `spoken` are the languages of the sample."""
    votes = clusters.masses * _worth(clusters.stems, styles) * _independence(clusters, styles, past)
    sizes = np.bincount(clusters.of, votes)
    return np.asarray(sizes * _specificity(clusters, spoken).clip(*_SPECIFIC))


def _independence(clusters: Clusters, styles: Styles, past: Posts | None) -> Floats:
    """Each post's share of a vote. It is less for copies, for one account and for a bot's frame."""
    copies = np.bincount(clusters.rows)[clusters.rows]

    def wordings_with_same(marks: Ints) -> Floats:
        _, which = np.unique(clusters.of.astype(np.int64) << 32 | marks, return_inverse=True)
        return np.asarray(np.maximum(np.bincount(which, 1 / copies)[which], 1))

    frame = np.maximum(wordings_with_same(styles.openings), wordings_with_same(styles.outlines))
    if past and past.items:
        # The past shows which are bots. What is left may be headlines that open with one name.
        frame = frame / (1 + np.log(frame))
    account = np.sqrt(wordings_with_same(clusters.sources))
    return np.asarray((1 + np.log(copies)) / copies / frame / account)


def _specificity(clusters: Clusters, spoken: Sequence[str]) -> Floats:
    """The mean of a cluster's best words: their rarity, times the share of it that repeats them."""
    _, firsts = np.unique(clusters.rows, return_index=True)
    words, groups = clusters.wordings.words[clusters.rows[firsts]], clusters.of[firsts]
    cells = groups[row_numbers(words)].astype(np.int64) * words.shape[1] + words.indices
    cells, holders = np.unique(cells, return_counts=True)
    cluster, word = np.divmod(cells, words.shape[1])
    rarity, _ = trending.rarity(clusters.wordings, spoken)
    scores = rarity[word] * (holders - 1) / np.bincount(groups)[cluster]
    order = np.lexsort((-scores, cluster))
    best = order[np.arange(len(order)) - np.searchsorted(cluster, cluster) < _BEST_WORDS]
    return np.bincount(cluster[best], scores[best], clusters.of.max() + 1) / _BEST_WORDS
