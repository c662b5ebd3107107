"""`--words`: whether a text has one of some words or phrases. Summaries and collectors share it."""

import re
from collections.abc import Iterable

from sievestream.model.item import Deletion, Item

# Thai is the first script, in Unicode's order, that puts no spaces between words.
_UNSPACED = re.compile("[\u0e00-\u109f\u1780-\u17ff\u2e80-\ud7ff]")


class Phrases:
    """Each is found as whole words, in any case."""

    def __init__(self, phrases: Iterable[str]) -> None:
        self.pattern = "|".join(sorted(_pattern(phrase.casefold()) for phrase in phrases))
        self._compiled = re.compile(self.pattern)

    @classmethod
    def of(cls, words: str | None) -> "Phrases | None":
        """From the option's value."""
        return cls(words.split(",")) if words else None

    def found_in(self, text: str) -> bool:
        return bool(self._compiled.search(text.casefold()))

    def accept(self, item: Item) -> bool:
        """By its text, or with none by its keywords."""
        if "text" in (item.unchanged or ()):
            return True  # Such an edit changes only a post that was accepted with its text.
        return self.found_in(item.text or ", ".join(item.keywords or ()))


def withdrawal(refused: Item) -> Deletion | None:
    """An edit that is refused must take its post's earlier text out. A later edit can undo that."""
    return (
        None if refused.edited is None else Deletion(refused.id, implied=True, time=refused.edited)
    )


def _pattern(phrase: str) -> str:
    pattern = r"\s+".join(map(re.escape, phrase.split()))
    return pattern if _UNSPACED.search(phrase) else rf"(?<!\w){pattern}(?!\w)"
