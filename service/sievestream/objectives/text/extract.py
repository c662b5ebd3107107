"""Keyword extraction."""

import re
import unicodedata
from itertools import pairwise

import regex

from sievestream.model import languages, limits
from sievestream.model.chunk import most_keywords
from sievestream.objectives.text import detection
from sievestream.objectives.text.detection import detect, unless_clear
from sievestream.objectives.text.markup import unescape, without_links

# Words in text that is not ASCII, where marks belong to letters and spaces may be missing.

_INVISIBLE = regex.compile(r"[[\p{Cf}\p{Variation_Selector}\u0640\u20e3]--\u200b]", regex.V1)
_SOUTH_EAST_ASIAN = r"\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}"
_LETTER = (
    rf"[[\p{{L}}\p{{M}}\p{{N}}]--[\p{{Han}}\p{{Hiragana}}\p{{Katakana}}ー{_SOUTH_EAST_ASIAN}]]"
)
SPACED_WORD = regex.compile(
    rf"(?:[a-z]\.){{2,}}|{_LETTER}+(?:(?:'|(?<=\d)[.,:](?=\d)){_LETTER}+)*", regex.V1
)
_HAS_UNSPACED = regex.compile(rf"[\p{{Han}}\p{{Katakana}}\p{{Hiragana}}{_SOUTH_EAST_ASIAN}]")
# 的 and 了 are particles that would otherwise pair with every word. ー only lengthens a vowel.
_UNSPACED = regex.compile(
    rf"(\p{{Katakana}}[\p{{Katakana}}ー]*)|([\p{{Han}}--[的了]]+|[{_SOUTH_EAST_ASIAN}]+)", regex.V1
)
_CHARACTER = regex.compile(r"\X")


def unspaced_words(text: str) -> list[str]:
    """With no dictionary, each pair of neighbouring characters stands for a word.

    A run of katakana is a word already. Hiragana is mostly grammar, and is a last resort.
    """
    words: list[str] = []
    if _HAS_UNSPACED.search(text):
        runs = _UNSPACED.findall(text)
        for katakana, run in runs or [("", run) for run in regex.findall(r"\p{Hiragana}+", text)]:
            pairs = map("".join, pairwise(_CHARACTER.findall(run)))
            words += [katakana] if katakana else list(pairs) or [run]
    return words


# What a newsroom puts before a post says nothing of its story.
_LABEL = re.compile(
    r"(?:\[thread\])?\W*(?:breaking(?: news)?|just in|watch(?: live)?|live|update[ds]?"
    r"|developing|exclusive|opinion|icymi|video|now)\s*(?::|\||[-–—] )",
    re.IGNORECASE,
)
_NOISE = re.compile(r"(?:https?://|www\.|pic\.twitter\.com/)[!-~]+|@\w+(?:[.@-]\w+)*", re.ASCII)
_KANA, _HAN = re.compile("[\u3041-\u3096\u30a1-\u30fa]{2}"), re.compile("[\u4e00-\u9fff]{4}")
# Most posts have no link but to t.co, which `_NOISE` drops more quickly.
_MAY_LINK = re.compile(r"\.(?<!//t\.)[a-z]{2}")
_WORD = re.compile(r"(?:[^\W\d_]\.){2,}|[^\W_]+(?:(?:'|(?<=\d)[.,:](?=\d))[^\W_]+)*")
_SMALL_NUMBER = re.compile(r"\d{1,2}(?:[.,:]\d{1,2})?")
# Without these, most English posts are ASCII, which is quicker to read.
_COMMON_MARKS = re.compile("[‘“”–—…•\xa0]")
_ELISION = re.compile(r"^(?:[cdjlmnst]|qu|un|[a-z]{1,2}ll)'(?=[aeiouhéèêàâîô])")
_ONLY_ALPHANUMERIC = bytes(byte if bytes([byte]).isalnum() else 32 for byte in range(256))
# Folding case would turn these into stop words.
_NAMES = re.compile(r"\b(?:US|WHO)\b")
_KEPT_NAMES = {"us": "u.s.", "who": "w.h.o."}


def fewer_keywords(text: str) -> int:
    """A tighter bound than `most_keywords`, by counting words. It costs a tenth of `extract`."""
    plain = text if text.isascii() else _COMMON_MARKS.sub("", text.replace("’", ""))
    if "&" in text or not plain.isascii():
        return most_keywords(text)
    return len(text.encode("ascii", "replace").translate(_ONLY_ALPHANUMERIC).split())


def extract(text: str, language: str | None = None) -> tuple[str, ...]:
    """The distinct words of `text`, folded, without links, mentions and stop words."""
    return read(text, language)[0]


def language_for_page(text: str | None, given: str | None) -> str | None:
    """For a page, whose fonts and voices depend on it. Keywords need not tell ja from zh."""
    if not text:
        return None
    if given and not given.endswith(languages.MOSTLY):
        return languages.code(given)
    if _KANA.search(text):
        return "ja"
    if _HAN.search(text):
        return "zh"
    return languages.code(read(text[:500], given)[1])


def read(text: str, language: str | None = None) -> tuple[tuple[str, ...], str]:
    """The keywords of `text`, and its language, which is detected unless it is given.

    A language that ends in `languages.MOSTLY` only settles a doubt.
    """
    most = min(most_keywords(text), limits.KEYWORDS)
    text = unescape(text)
    if not text.isascii():
        text = _COMMON_MARKS.sub(" ", text.replace("’", "'"))
    if not (is_ascii := text.isascii()):
        text = unicodedata.normalize("NFKC", _INVISIBLE.sub("", text).replace("™", " "))
    if _MAY_LINK.search(text):
        text = without_links(text)
    if label := _LABEL.match(text):
        text = text[label.end() :]
    if ("US" in text or "WHO" in text) and not text.isupper():
        text = _NAMES.sub(lambda name: ".".join(name[0]) + ".", text)
    if is_ascii:
        found = _ascii_words(text.lower())
    else:
        folded = _NOISE.sub(" ", text.casefold())
        found = list(map(_bare, SPACED_WORD.findall(folded)))
    if language and not language.endswith(languages.MOSTLY):
        stops = detection.of(language)
    else:
        usual = language and languages.code(language)
        language = detect(text, found, _NOISE)
        if usual:
            language = unless_clear(language, usual, found)
        stops = detection.with_english(language)
    words = [w for w in dict.fromkeys(found) if w not in stops and len(w) > 1]
    if not is_ascii:
        particles = detection.of("zh") if (unspaced := unspaced_words(folded)) else stops
        words += [w for w in dict.fromkeys(unspaced) if w not in stops and w not in particles]
    return tuple(words[:most]), language


def _ascii_words(text: str) -> list[str]:
    """Most of what lies between spaces is a word or a link as it stands, and needs no pattern."""
    words = []
    for token in text.split():
        if token.isalpha():
            words.append(token)
        elif token[-1] in ",.:" and token[:-1].isalpha():
            words.append(token[:-1])
        elif not _NOISE.fullmatch(token):
            words += map(_bare, _WORD.findall(_NOISE.sub(" ", token)))
    return words


def _bare(word: str) -> str:
    if word.isalpha():
        return word
    if word.endswith("."):
        letters = word.replace(".", "")
        return "" if letters in ("am", "pm") else _KEPT_NAMES.get(letters, letters)
    return "" if _SMALL_NUMBER.fullmatch(word) else _ELISION.sub("", word).removesuffix("'s")
