"""Which posts the user wants: by language, and by words."""

from collections.abc import Iterable

from sievestream.model import languages
from sievestream.model.phrases import Phrases


class Filters:
    def __init__(self, langs: Iterable[str] = (), words: Iterable[str] = ()) -> None:
        self._langs = {_language(tag) for tag in langs}
        self._phrases = Phrases(words)

    def __str__(self) -> str:
        return f"{sorted(self._langs)} {self._phrases.pattern}"

    def accept(self, text: str, tags: object) -> bool:
        if self._langs:
            listed = tags if isinstance(tags, list) else []
            if self._langs.isdisjoint(_language(tag) for tag in listed if isinstance(tag, str)):
                return False
        return not self._phrases.pattern or self._phrases.found_in(text)


def _language(tag: str) -> str:
    return languages.code(tag[:40]) or tag.partition("-")[0].casefold()
