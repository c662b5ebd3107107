"""The names of months and weekdays, in each language that has a list of stop words."""

import re
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from sievestream.model import languages

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
# What joins the parts of a date, as in `le 1er avril à`, `15 de abril a las` or `2024 г. в`.
_JOINING = """a al alle as at d de del den der el er feira h hs jam kl klo la las le nd o of om on
    ore pukul r rd saat st t th uhr um uur в г года о р року"""
_IGNORED = frozenset(_JOINING.split())
_WORD = re.compile(r"[^0-9\s.,،/:()\[\]'’·|-]+")


class _DateNames(NamedTuple):
    months: frozenset[tuple[str, int]]
    weekdays: frozenset[str]

    def months_meant(self, words: Sequence[str]) -> set[int]:
        """One of `words` must name a month, and any other a weekday: `mar` can be either."""
        return {
            number
            for name, number in self.months
            if name in words and self.weekdays.issuperset(_without(name, words))
        }


def _without(word: str, words: Sequence[str]) -> list[str]:
    others = list(words)
    others.remove(word)
    return others


def _and_short(name: str) -> tuple[str, str]:
    return name, name[:3]


_ENGLISH_MONTHS = {
    form: number for number, name in enumerate(_MONTHS.split(), 1) for form in _and_short(name)
} | {"sept": 9}
ENGLISH = _DateNames(
    frozenset(_ENGLISH_MONTHS.items()),
    frozenset(form for name in _WEEKDAYS.split() for form in _and_short(name)),
)


def words_of(date: str) -> list[str]:
    """In lower case, without accents, and without the words that only join its parts."""
    return [word for word in _WORD.findall(languages.folded(date)) if word not in _IGNORED]


def months_meant(words: Sequence[str]) -> set[int]:
    """In any language. There may be two: `listopad` is October in Croatia, November in Poland."""
    # Some programs cut every name to three letters, whatever the language's own custom is.
    for letters in (None, 3):
        if found := {one for names in _languages(letters) for one in names.months_meant(words)}:
            break
    return found


def are_weekdays(words: Sequence[str]) -> bool:
    return any(names.weekdays.issuperset(words) for names in _languages(None))


@cache
def _languages(letters: int | None) -> list[_DateNames]:
    """The first call takes a third of a second."""
    return [_names(code, letters) for code in languages.known()]


def _names(code: str, letters: int | None) -> _DateNames:
    """With the English ones, since a feed may translate only the month or only the weekday."""
    from babel import Locale

    locale = Locale.parse(code)
    months, weekdays = set(ENGLISH.months), set(ENGLISH.weekdays)
    # Russian and Polish inflect a month's name in a date, which CLDR calls the format context.
    for context in ("format", "stand-alone"):
        for width in ("wide", "abbreviated"):
            for number, name in locale.months[context][width].items():
                if len(words := words_of(name)) == 1:
                    months.add((words[0][:letters], number))
            for name in locale.days[context][width].values():
                weekdays.update(form for word in words_of(name) for form in _and_short(word))
    # An English name keeps its English meaning, though `mar` begins November in Finnish.
    kept = {(name, month) for name, month in months if _ENGLISH_MONTHS.get(name, month) == month}
    return _DateNames(frozenset(kept), frozenset(weekdays))
