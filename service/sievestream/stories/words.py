"""What is read from each post: its own text, that text's stems, and how it is written."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple
from zlib import crc32

import regex
import Stemmer
from msgspec.structs import replace

from sievestream.model import languages
from sievestream.model.item import Item
from sievestream.model.severity import severity
from sievestream.objectives.text.boilerplate import Boilerplate
from sievestream.objectives.text.extract import read
from sievestream.stories.templates import Templates
from sievestream.stories.vectors import Vectors

if TYPE_CHECKING:
    from sievestream.stories.embedding import Model

_WORDS = 30
"""Of a long post only so many count, since each further one makes it a little like everything."""
_CHARACTERS = 2_000
_HASHTAG = re.compile(r"#([A-Z][a-z]{2,})([A-Z][a-z]{2,})\b")
"""#HarbourFire is about the harbour fire. A longer tag is a slogan, and stays one word."""
_LETTER_OR_EMOJI = regex.compile(r"[\p{L}\p{Extended_Pictographic}\p{Regional_Indicator}\u20e3]")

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


def _most_used(words: tuple[str, ...], text: str) -> tuple[str, ...]:
    """A long post repeats what it is about. The words stay in their order."""
    if len(words) <= _WORDS:
        return words
    kept = set(sorted(words, key=text.casefold().count, reverse=True)[:_WORDS])
    return tuple(word for word in words if word in kept)


def _stems(item: Item) -> tuple[Stems, str]:
    """With the post's language."""
    words, language = item.keywords, item.lang
    if words is None or not language:
        text = _HASHTAG.sub(r"#\1 \2", (item.text or "")[:_CHARACTERS])
        found, language = read(text, language)
        words = _most_used(found, text) if words is None else words
    if not item.keywords:
        text = (item.text or "")[:_CHARACTERS]
        if not _LETTER_OR_EMOJI.search(text):
            return (), language
        if not words:
            return (crc32(text.encode()),), language  # Like its copies, and like nothing else.
    return tuple(dict.fromkeys(hashed(words[:_WORDS], language))), language


def _content(item: Item) -> object:
    return item.text, item.keywords, item.lang


# How each post is written, whatever its language and subject.

_STYLE_CHARACTERS = 300
_PROSE = 0.9
"""The share of letters in a plain sentence. Tags, figures and symbols lower it."""
_STEEPNESS = 4
_REPLY = 0.3
"""What a post counts for if it is addressed to someone."""

_REPOST = regex.compile(r"^(?:RT @\w+:? *)+")
_LINK = regex.compile(r"https?://\S+")
_TAG = regex.compile(r"[#@]\w+")
_MENTION_OR_NUMBER = regex.compile(r"(?<=@)\w+|\d+")
_RUN_OF_WORDS = regex.compile(r"[\p{L}\p{M}]+(?: [\p{L}\p{M}]+)*")
_PUNCTUATED = 8
"""A shorter outline, such as that of one sentence and a link, is anybody's."""


class Style(NamedTuple):
    prose: float
    """Above 0, and 1 for sentences that are addressed to everyone."""
    opening: int
    """A hash of its first two words."""
    outline: int
    """A hash of its punctuation, and of where its words, numbers and links are."""


def _prose(text: str) -> float:
    text = _LINK.sub("", text)
    letters = len("".join(_RUN_OF_WORDS.findall(_TAG.sub("#", text))).replace(" ", ""))
    share = letters / max(len("".join(text.split())), 1)
    return min(share / _PROSE + 0.01, 1) ** _STEEPNESS * (_REPLY if text.startswith("@") else 1)


def _style(item: Item) -> Style:
    own = crc32(item.id.encode())
    if not item.text:
        return Style(1, own, own)
    text = _REPOST.sub("", item.text[:_STYLE_CHARACTERS])
    masked = _MENTION_OR_NUMBER.sub("0", _LINK.sub("/", text))
    opening, outline = " ".join(masked.split()[:2]), _RUN_OF_WORDS.sub("a", masked)
    shared = len(outline) >= _PUNCTUATED
    return Style(_prose(text), crc32(opening.encode()), crc32(outline.encode()) if shared else own)


_REPEATED = 3
"""So many lines make a template a story of its own. For an error or a warning, one line does."""


class PostReader:
    """One per summary. Its answers depend only on the post, and on the last sample that it learnt.

    It keeps what it has worked out from one sample to the next.
    """

    def __init__(self, model: "Model | None" = None, *, whole: bool = False) -> None:
        """With `whole`, all of a post's text counts, and no sample is a log."""
        self.vectors, self.templates = Vectors(model), Templates()
        self.languages: list[str] = []
        """That of each post that `read` was last given."""
        self._stems: dict[object, tuple[Stems, str]] = {}
        self._boilerplate, self._whole = Boilerplate(), whole
        self._messages: set[int] = set()
        """The templates that are stories."""
        self._styles: dict[tuple[str, str | None], Style] = {}

    def drop_caches(self) -> None:
        """A model's vectors stay, with the texts that they were made from."""
        self.languages, self._stems, self._styles = [], {}, {}
        if not self.vectors.model:
            self.templates, self._boilerplate = Templates(), Boilerplate()

    def learn(self, posts: Sequence[Item]) -> None:
        sample = [] if self._whole else [item for item in posts if item.text and not item.direction]
        self.templates.learn(sample)
        self._boilerplate.learn([] if self.templates.is_log else [i.text or "" for i in sample])
        numbers = list(map(self.templates.number, sample))
        self._messages = {n for n, lines in Counter(numbers).items() if lines >= _REPEATED}
        for item, number in zip(sample, numbers, strict=True):
            if number >= 0 and number not in self._messages and severity(item.text or ""):
                self._messages.add(number)

    def read(self, sample: Sequence[Item]) -> list[Stems]:
        """It remembers the stems of these posts, and of no others."""
        found = list(map(self._recall, sample))
        self._stems = dict(zip(map(_content, sample), found, strict=True))
        self.languages = [language for _, language in found]
        return [stems for stems, _ in found]

    def stems(self, item: Item) -> Stems:
        return self._recall(item)[0]

    def _recall(self, item: Item) -> tuple[Stems, str]:
        return self._stems.get(_content(item)) or _stems(item)

    def template(self, item: Item) -> int:
        """Its number, or -1 if the post is compared with others in the usual way."""
        number = -1 if item.direction else self.templates.number(item)
        return number if number in self._messages else -1

    def own(self, item: Item) -> Item:
        """The same post, with no footer or quoted thread."""
        if not item.text or self._whole or self.templates.is_log:
            return item
        text = self._boilerplate.own_text(item.text)
        return item if text == item.text else replace(item, text=text)

    def embed(self, items: Iterable[Item], *, wait: bool) -> None:
        """A log gets no vectors, since a model finds all its messages alike."""
        is_wanted = self.vectors.model and not self.templates.is_log
        self.vectors.catch_up(list(map(self.own, items)) if is_wanted else [], wait=wait)

    def styles(self, sample: Sequence[Item]) -> list[Style]:
        known = self._styles
        self._styles = {(i.id, i.text): known.get((i.id, i.text)) or _style(i) for i in sample}
        return list(self._styles.values())
