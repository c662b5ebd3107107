"""Words in text that is not ASCII, where marks belong to letters and spaces may be missing."""

import unicodedata
from itertools import pairwise

import regex

_INVISIBLE = regex.compile(r"[[\p{Cf}\p{Variation_Selector}\u0640\u20e3]--\u200b]", regex.V1)
_SOUTH_EAST_ASIAN = r"\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}"
_LETTER = (
    rf"[[\p{{L}}\p{{M}}\p{{N}}]--[\p{{Han}}\p{{Hiragana}}\p{{Katakana}}ー{_SOUTH_EAST_ASIAN}]]"
)
_SPACED = regex.compile(
    rf"(?:[a-z]\.){{2,}}|{_LETTER}+(?:(?:'|(?<=\d)[.,:](?=\d)){_LETTER}+)*", regex.V1
)
_HAS_UNSPACED = regex.compile(rf"[\p{{Han}}\p{{Katakana}}\p{{Hiragana}}{_SOUTH_EAST_ASIAN}]")
# 的 and 了 are particles that would otherwise pair with every word. ー only lengthens a vowel.
_UNSPACED = regex.compile(
    rf"(\p{{Katakana}}[\p{{Katakana}}ー]*)|([\p{{Han}}--[的了]]+|[{_SOUTH_EAST_ASIAN}]+)", regex.V1
)
_CHARACTER = regex.compile(r"\X")


def normalise(text: str) -> str:
    visible: str = _INVISIBLE.sub("", text).replace("™", " ")
    return unicodedata.normalize("NFKC", visible)


def spaced_words(text: str) -> list[str]:
    words: list[str] = _SPACED.findall(text)
    return words


def unspaced_words(text: str) -> list[str]:
    """With no dictionary, each pair of neighbouring characters stands for a word.

    A run of katakana is a word already. Hiragana is mostly grammar, and is a last resort.
    """
    words: list[str] = []
    if _HAS_UNSPACED.search(text):
        for katakana, run in _UNSPACED.findall(text) or [
            ("", run) for run in regex.findall(r"\p{Hiragana}+", text)
        ]:
            pairs = map("".join, pairwise(_CHARACTER.findall(run)))
            words += [katakana] if katakana else list(pairs) or [run]
    return words
