"""The language that most of a file is in, from a sample of its texts."""

import re
from collections import Counter
from collections.abc import Sequence

from sievestream.model import languages
from sievestream.objectives.text import detection
from sievestream.objectives.text.detection import ONLY_ENGLISH

_TEXTS = 200
_CHARACTERS = 300
_NOT_PROSE = re.compile(r"(?:https?://|www\.|[@#])\S+")
_PUNCTUATION = ".,;:!?¿¡\"'()«»“”„…،؟।"
_FEWEST_WORDS = 4
"""Different stop words. Fewer may be a name or a phrase that the texts repeat."""


def usual_language(texts: Sequence[str]) -> str | None:
    """A tag such as `es-x-mostly`, for `Item.lang`. None if English, mixed or in doubt.

    The language is the one whose stop words make up most of the sample. Chinese, Japanese and
    Thai give None, since they have no spaces to find such words by.
    """
    step = len(texts) // _TEXTS + 1
    posts = [words for text in texts[::step] if (words := _words(text))]
    if _has_much_english(posts):
        return None

    counts = Counter(word for words in posts for word in words - detection.ENGLISH)
    found = {code: detection.of(code) & counts.keys() for code in languages.known()}

    def uses(words: frozenset[str]) -> int:
        return sum(counts[word] for word in words)

    best = max(found, key=lambda code: uses(found[code]))
    own = found.pop(best)
    in_most_posts = 2 * sum(not own.isdisjoint(words) for words in posts) > len(posts)
    if len(own) < _FEWEST_WORDS or 10 * uses(own) < counts.total() or not in_most_posts:
        return None
    # Neighbours such as Danish and Norwegian are told apart by the words that they do not share.
    if any(uses(own - other) <= 2 * uses(other - own) for other in found.values()):
        return None
    return best + languages.MOSTLY


def _has_much_english(posts: Sequence[set[str]]) -> bool:
    """This spares most English files the loading of the other languages' lists."""
    unaccented = [words for words in posts if "".join(words).isascii()]
    english = sum(not ONLY_ENGLISH.isdisjoint(words) for words in unaccented)
    # Danish has `at` and `for` too, so a sample with accents needs more such posts.
    share = 0.2 if len(unaccented) == len(posts) else 0.5
    return english >= share * len(posts)


def _words(text: str) -> set[str]:
    tokens = _NOT_PROSE.sub(" ", text[:_CHARACTERS]).casefold().split()
    words = {token.strip(_PUNCTUATION) for token in tokens}
    # Many lists hold every letter of the alphabet, and some hold numbers.
    return {word for word in words if len(word) > 1 and word[0].isalpha()}
