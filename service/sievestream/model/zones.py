"""The words of a date: months, weekdays, and time zones by name or offset."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache, lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from sievestream.model import languages

# The names of months and weekdays, in each language that has a list of stop words.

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
        others = [word for word in words if word not in self.weekdays]
        if len(others) > 1:
            return set()
        return {number for name, number in self.months if name in (others or words)}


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


_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])(0?[0-9]|1[0-4])(?::?([0-5][0-9]))?", re.IGNORECASE)

# Manila also writes PST and Havana CDT, but RFC 5322 gives both to North America. To refuse them
# would refuse half of each year in a file whose other half says PDT.
_HOURS = {
    "Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MET": 1,
    "MEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "TRT": 3, "MSD": 4, "IDT": 3,
    "WAT": 1, "CAT": 2, "SAST": 2, "EAT": 3, "PKT": 5, "NPT": 5.75, "ICT": 7, "WIB": 7,
    "WITA": 8, "WIT": 9, "HKT": 8, "SGT": 8, "MYT": 8, "PHT": 8, "JST": 9, "KST": 9,
    "AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
    "HST": -10, "HDT": -9, "AKST": -9, "AKDT": -8, "PST": -8, "PDT": -7, "MST": -7, "MDT": -6,
    "CDT": -5, "EST": -5, "EDT": -4, "ADT": -3, "NST": -3.5, "NDT": -2.5,
    "BRT": -3, "BRST": -2, "ART": -3, "CLT": -4, "CLST": -3, "COT": -5, "PET": -5,
    # Windows spells them out.
    "PACIFIC STANDARD TIME": -8, "PACIFIC DAYLIGHT TIME": -7, "MOUNTAIN STANDARD TIME": -7,
    "MOUNTAIN DAYLIGHT TIME": -6, "CENTRAL STANDARD TIME": -6, "CENTRAL DAYLIGHT TIME": -5,
    "EASTERN STANDARD TIME": -5, "EASTERN DAYLIGHT TIME": -4, "GMT STANDARD TIME": 0,
    "INDIA STANDARD TIME": 5.5, "CHINA STANDARD TIME": 8, "TOKYO STANDARD TIME": 9,
}  # fmt: skip
_FIXED = {name: timezone(timedelta(hours=hours)) for name, hours in _HOURS.items()}
_PLACES = {
    "ET": "America/New_York",
    "CT": "America/Chicago",
    "MT": "America/Denver",
    "PT": "America/Los_Angeles",
    "MSK": "Europe/Moscow",
}
AMBIGUOUS: dict[str, dict[str, float]] = {
    "IST": {"Asia/Kolkata": 5.5, "Asia/Jerusalem": 2, "Europe/Dublin": 1},
    "CST": {"America/Chicago": -6, "Asia/Shanghai": 8},
    "BST": {"Europe/London": 1, "Asia/Dhaka": 6, "Pacific/Bougainville": 11},
    "AST": {"America/Halifax": -4, "Asia/Riyadh": 3},
    "GST": {"Asia/Dubai": 4, "Atlantic/South_Georgia": -2},
    "SST": {"Asia/Singapore": 8, "Pacific/Pago_Pago": -11},
    "AMT": {"America/Manaus": -4, "Asia/Yerevan": 4},
}
"""For each meaning, a place that uses it, and its hours east of Greenwich."""


@cache
def _iana_names() -> dict[str, str]:
    # `localtime` would differ from one worker to the next.
    return {name.upper(): name for name in available_timezones() - {"localtime", "Factory"}}


@lru_cache(1024)
def find(text: str) -> tzinfo | None:
    """The zone that `text` names, if it names just one. UTC+2 is east of Greenwich."""
    name = text.strip().upper()
    if name in ("UTC", "GMT", "Z"):
        return UTC
    if match := _OFFSET.fullmatch(name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(offset if match[1] == "+" else -offset)
    if key := _iana_names().get(_PLACES.get(name, name).upper()):
        return ZoneInfo(key)
    return _FIXED.get(name)


def meant(name: str, local: datetime, given: tzinfo | None) -> tzinfo | None:
    """What `name` means after the time `local`. `given` settles a doubt, if it can."""
    if given:
        # In the hour that is repeated when summer time ends, the name tells which one is meant.
        for fold in (0, 1):
            there = local.replace(tzinfo=given, fold=fold)
            if there.tzname() == name:
                return timezone(there.utcoffset() or timedelta())
    if name not in AMBIGUOUS:
        return _FIXED.get(name.upper()) or find(name) or given
    # People write CST all year round, and the database has no letters for Dhaka or Dubai.
    days = (local, *(local.replace(month=month, day=15) for month in (1, 7)))
    used = {given.utcoffset(day) for day in days} if given else set()
    meanings = (timedelta(hours=hours) for hours in AMBIGUOUS[name].values())
    return next((timezone(offset) for offset in meanings if offset in used), None)
