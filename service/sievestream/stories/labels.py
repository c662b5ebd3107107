"""A story's label: a few of its own words, as its posts spell them.

They are taken only from the posts that are shown, so a label holds no word of a deleted post.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import chain
from math import log
from typing import NamedTuple

from msgspec.structs import replace

from sievestream.model.item import Item
from sievestream.objectives.text.extract import read
from sievestream.stories.words import Reader, Stems

_WORDS = 3
_LONGEST = 40
"""Characters in a word."""
_CHARACTERS, _KEYWORDS = 1_000, 40
"""So much of a post is searched for words."""
_KEEP = 1.5
"""How much better a word must be, to take the place of one that is in the label."""


class _Word(NamedTuple):
    stem: int
    spelling: str


def weigher(story: Sequence[Stems], uses: Counter[int], posts: int) -> Callable[[int], float]:
    """A stem weighs more the more of the `story` holds it, and the fewer of all `posts` do."""
    held = Counter(chain.from_iterable(story))
    return lambda stem: held[stem] * log((posts + 1) / max(uses[stem], 1) + 1)


def label(shown: Sequence[Item], former: str, weigh: Callable[[int], float] | None = None) -> str:
    """Empty for posts without words. With no `weigh`, the words that most of them hold win."""
    words = list(chain.from_iterable(map(_words_of, shown)))
    weigh = weigh or Counter(word.stem for word in words).__getitem__
    kept, spellings = former.split(), dict[int, str]()
    for word in sorted(words, key=lambda word: word.spelling not in kept):
        spellings.setdefault(word.stem, word.spelling)
    merits = {s: weigh(s) * (_KEEP if spellings[s] in kept else 1) for s in spellings}
    best: list[str] = []
    for stem in sorted(merits, key=lambda stem: -merits[stem]):
        if len(best) < _WORDS and spellings[stem] not in best:
            best.append(spellings[stem])
    # The order is that of the label before, or else that of the first post.
    order = kept if set(best) == set(kept) else [spellings[word.stem] for word in words]
    return " ".join(sorted(best, key=order.index))


def _words_of(post: Item) -> list[_Word]:
    return _words((post.text or "")[:_CHARACTERS], (post.keywords or ())[:_KEYWORDS], post.lang)


@lru_cache(512)
def _words(text: str, keywords: tuple[str, ...], lang: str | None) -> list[_Word]:
    found, lang = read(text, lang)
    one, words = Item("", "", 0, lang=lang), []
    for keyword, spelling in _spelled(keywords or found[:_KEYWORDS], text, given=bool(keywords)):
        [stems] = Reader().read([replace(one, keywords=(keyword,))])
        words += [_Word(stem, spelling) for stem in stems[:1]]
    return words


def _spelled(keywords: Sequence[str], text: str, *, given: bool) -> Iterator[tuple[str, str]]:
    """Keywords are folded. One that is not in the text is left out, unless it was `given`."""
    written: dict[str, str] = {}
    for word in re.findall(r"[^\W_]+", text) + re.findall(r"[^\W_]+(?:[.,:'][^\W_]+)+", text):
        written.setdefault(word.casefold(), word)
    for keyword in keywords:
        spelling = written.get(keyword) or (keyword if given or keyword in text else "")
        if 0 < len(spelling) <= _LONGEST:
            yield keyword, spelling
