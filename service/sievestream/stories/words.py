"""The stems of each post, read once."""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from zlib import crc32

import Stemmer

from sievestream.model import languages
from sievestream.model.item import Item
from sievestream.objectives.text.extract import read

_WORDS = 40
"""A post says what it is about early, and every later word makes it a little like everything."""
_CHARACTERS = 2_000
_HASHTAG = re.compile(r"#([A-Z][a-z]{2,})([A-Z][a-z]{2,})\b")
"""#HarbourFire is about the harbour fire. A longer tag is a slogan, and stays one word."""

Stems = tuple[int, ...]
"""Distinct, in the post's order. They are hashes, so that no vocabulary grows with the stream."""


@lru_cache(256)
def _stemmer(language: str) -> Callable[[Sequence[str]], list[str]]:
    try:
        stem: Callable[[Sequence[str]], list[str]]
        stem = Stemmer.Stemmer(languages.code(language) or "", 0).stemWords
    except (KeyError, UnicodeError):
        return list
    return stem


def hashed(words: Sequence[str], language: str) -> list[int]:
    """The stem of each word."""
    return list(map(crc32, map(str.encode, _stemmer(language)(words))))


def _stems(item: Item) -> tuple[Stems, str]:
    """With the post's language."""
    words, language = item.keywords, item.lang
    if words is None or not language:
        text = _HASHTAG.sub(r"#\1 \2", (item.text or "")[:_CHARACTERS])
        found, language = read(text, language)
        words = found if words is None else words
    return tuple(dict.fromkeys(hashed(words[:_WORDS], language))), language


class Reader:
    """Remembers the posts of the last call, and no others."""

    def __init__(self) -> None:
        self._known: dict[str, tuple[Item, Stems, str]] = {}

    def read(self, items: Sequence[Item]) -> list[Stems]:
        self._known = {item.id: (item, *self._recall(item)) for item in items}
        return [self._known[item.id][1] for item in items]

    def languages(self) -> list[str]:
        """That of each post of the last call."""
        return [language for _, _, language in self._known.values()]

    def _recall(self, item: Item) -> tuple[Stems, str]:
        if known := self._known.get(item.id):
            old, stems, language = known
            if old.text is item.text and old.keywords is item.keywords and old.lang == item.lang:
                return stems, language
        return _stems(item)
