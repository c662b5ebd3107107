"""Keyword extraction."""

import html
import re

from sievestream import limits
from sievestream.text.stop_words import ENGLISH

# What a newsroom puts before a post says nothing of its story.
_LABEL = re.compile(
    r"(?:\[thread\])?\W*(?:breaking(?: news)?|just in|watch(?: live)?|live|update[ds]?"
    r"|developing|exclusive|opinion|icymi|video|now)\s*(?::|\||[-–—] )",
    re.IGNORECASE,
)
_NOISE = re.compile(r"https?://\S+|www\.\S+|pic\.twitter\.com/\S+|@\w+")
_WORD = re.compile(r"(?:[^\W\d_]\.){2,}|[^\W_]+(?:(?:'|(?<=\d)[.,:](?=\d))[^\W_]+)*")
_SMALL_NUMBER = re.compile(r"\d{1,2}(?:[.,:]\d{1,2})?")
# Folding case would turn these into stop words.
_NAMES = re.compile(r"\b(?:US|WHO)\b")
_KEPT_NAMES = {"us": "u.s.", "who": "w.h.o."}


def most_keywords(text: str) -> int:
    """A bound that `extract` keeps to, so that a light post can be filtered without being read."""
    return (len(text) if text.isascii() else len(text.encode())) // 3 + 1


def extract(text: str) -> tuple[str, ...]:
    """The distinct words of `text`, folded, without links, mentions and stop words."""
    most = min(most_keywords(text), limits.KEYWORDS)
    if label := _LABEL.match(text):
        text = text[label.end() :]
    if "&" in text:
        text = html.unescape(text)
    if ("US" in text or "WHO" in text) and not text.isupper():
        text = _NAMES.sub(lambda name: ".".join(name[0]) + ".", text)
    found = _WORD.findall(_NOISE.sub(" ", text.casefold()).replace("’", "'"))
    words = dict.fromkeys(map(_bare, found))
    return tuple([word for word in words if len(word) > 1 and word not in ENGLISH][:most])


def _bare(word: str) -> str:
    if word.isalpha():
        return word
    if word.endswith("."):
        letters = word.replace(".", "")
        return "" if letters in ("am", "pm") else _KEPT_NAMES.get(letters, letters)
    return "" if _SMALL_NUMBER.fullmatch(word) else word.removesuffix("'s")
