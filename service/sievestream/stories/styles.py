"""How each post is written, whatever its language and subject."""

from collections.abc import Sequence
from typing import NamedTuple
from zlib import crc32

import numpy as np
import regex

from sievestream.model.item import Item
from sievestream.objectives.interface import Floats
from sievestream.stories.vocabulary import Ints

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
