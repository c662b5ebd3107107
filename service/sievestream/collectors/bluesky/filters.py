"""Which posts the user wants: by language, and by words."""

import re
from collections.abc import Iterable

from sievestream.model import languages

# Thai is the first script, in Unicode's order, that puts no spaces between words.
_UNSPACED = re.compile("[\u0e00-\u109f\u1780-\u17ff\u2e80-\ud7ff]")


class Filters:
    def __init__(self, langs: Iterable[str] = (), words: Iterable[str] = ()) -> None:
        self._langs = {_language(tag) for tag in langs}
        self._words = "|".join(sorted(_pattern(phrase.casefold()) for phrase in words))
        self._search = re.compile(self._words).search

    def __str__(self) -> str:
        return f"{sorted(self._langs)} {self._words}"

    def accept(self, text: str, tags: object) -> bool:
        if self._langs:
            listed = tags if isinstance(tags, list) else []
            if self._langs.isdisjoint(_language(tag) for tag in listed if isinstance(tag, str)):
                return False
        return not self._words or bool(self._search(text.casefold()))


def _language(tag: str) -> str:
    return languages.code(tag[:40]) or tag.partition("-")[0].casefold()


def _pattern(phrase: str) -> str:
    pattern = r"\s+".join(map(re.escape, phrase.split()))
    return pattern if _UNSPACED.search(phrase) else rf"(?<!\w){pattern}(?!\w)"
