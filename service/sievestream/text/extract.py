"""Keyword extraction."""

import re

from sievestream import limits
from sievestream.text.stop_words import ENGLISH

_NOISE = re.compile(r"https?://\S+|\bwww\.\S+|@\w+")
_WORD = re.compile(r"[^\W_]+(?:['’][^\W_]+)*")


def most_keywords(text: str) -> int:
    """A bound that `extract` keeps to, so that a light post can be filtered without being read."""
    return (len(text) if text.isascii() else len(text.encode())) // 3 + 1


def extract(text: str) -> tuple[str, ...]:
    """The distinct words of `text`, folded, without links, mentions and stop words."""
    found = _WORD.findall(_NOISE.sub(" ", text.casefold()).replace("’", "'"))
    words = dict.fromkeys(word.removesuffix("'s") for word in found)
    kept = [word for word in words if len(word) > 1 and word not in ENGLISH]
    return tuple(kept[: min(most_keywords(text), limits.KEYWORDS)])
