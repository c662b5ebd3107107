"""Which posts count, and on which boards: `--words`, `--mute` and `--board`."""

import re
from collections.abc import Iterable

from msgspec.structs import replace

from sievestream.model.item import Deletion, Item
from sievestream.model.options import Options, listed

# Thai is the first script, in Unicode's order, that puts no spaces between words.
_UNSPACED = re.compile("[\u0e00-\u109f\u1780-\u17ff\u2e80-\ud7ff]")


class Phrases:
    """Each is found as whole words, in any case. The collectors use it too."""

    def __init__(self, phrases: Iterable[str]) -> None:
        self.pattern = "|".join(sorted(_pattern(phrase.casefold()) for phrase in phrases))
        self._compiled = re.compile(self.pattern)

    def found_in(self, text: str) -> bool:
        return bool(self.pattern and self._compiled.search(text.casefold()))


class Narrowing:
    """The three options as one step, which each post takes before any summary sees it."""

    def __init__(self, options: Options) -> None:
        muted = listed(options.mute)
        self._words = Phrases(listed(options.words))
        self._muted_words = Phrases(one for one in muted if not one.startswith("@"))
        self._muted_sources = {_handle(one) for one in muted if one.startswith("@")}
        self._boards = {name: Phrases(listed(words)) for name, words in options.boards.items()}

    def copies(self, item: Item) -> list[Item]:
        """One for each of its boards, or without boards the item itself. None if it is refused."""
        unchanged = item.unchanged or ()
        is_muted = _handle(item.source) in self._muted_sources
        if "text" in unchanged:
            # Such an edit changes only a post that was accepted with its text, on its boards.
            return [] if is_muted and "source" not in unchanged else [item]
        text = item.text or ", ".join(item.keywords or ())
        if is_muted or self._muted_words.found_in(text):
            return []
        if self._words.pattern and not self._words.found_in(text):
            return []
        if not self._boards:
            return [item]
        boards = [name for name, words in self._boards.items() if words.found_in(text)]
        return [replace(item, group=name) for name in boards]


def withdrawal(refused: Item) -> Deletion | None:
    """An edit that is refused must take its post's earlier text out. A later edit can undo that."""
    if refused.edited is None:
        return None
    return Deletion(refused.id, implied=True, time=refused.edited)


def _handle(source: str) -> str:
    return source.removeprefix("@").casefold()


def _pattern(phrase: str) -> str:
    pattern = r"\s+".join(map(re.escape, phrase.split()))
    return pattern if _UNSPACED.search(phrase) else rf"(?<!\w){pattern}(?!\w)"
