"""Event times, in the spellings that people and programs use."""

import re
import unicodedata
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import lru_cache
from numbers import Real

import msgspec
import numpy as np

from sievestream.model import limits, zones
from sievestream.model.errors import DateOrderError, ItemError, Option, Remark, quote

# 15/04/2024, 4-15-24 or 15. 4. 2024, but not the start of a phone number such as 01.02.03.04.05.
# A day of the week or a clock may come first.
YEAR_LAST = re.compile(
    r"(?:\D|[0-9]{1,2}(?::[0-9]{2})+){0,30}?(?<!\S)"
    r"([0-9]{1,2})([/-]|\. ?| (?=[0-9]{1,2} [0-9]{4}\b))"
    r"([0-9]{1,2})\2([0-9]{4}|[0-9]{2}(?!\2[0-9]{2}\2))(?![0-9])"
)
_UNIX = re.compile(r"(?!0|(?:19|20)[0-9]{12}$)[0-9]{9,19}(?:\.[0-9]{1,9})?")
_ZONE_AGAIN = r"(?: ?[(\[].*[)\]]$)?"
"""JavaScript and Java end a time with its zone's name in brackets."""
# 8:15, 8h15, 8.15 or 8 PM. With a dot it must follow a space, or it could be part of a date.
_CLOCK = re.compile(
    r"(?:(?P<before>午前|午後|上午|下午|오전|오후) ?)?"
    r"(?:(?<= )|(?<!\d)(?!\d+\.))(?P<hour>\d\d?)(?:(?= ?[AaPp]\.?[Mm]\b)|"
    r"(?P<mark>[:h.])(?P<minute>\d\d?)"
    r"(?:(?P=mark)(?P<second>\d\d?)(?:[.,](?P<fraction>\d+))?)?(?![:.]?\d))"
    r"(?: ?(?P<after>[AaPp])\.? ?[Mm]\b\.?| Uhr)?"
    rf"(?: ?\(?(?:GMT|UTC)? ?(?P<offset>[+-]\d\d?(?::?\d\d)?)(?!\d){_ZONE_AGAIN})?"
    r"(?: ?\(?(?P<zone>[A-Z][a-z]+/[A-Z][\w/-]+|[A-Z][A-Za-z. ]+ Time|[A-Z]{1,5}|z)\b"
    rf"{_ZONE_AGAIN})?"
)
# Rarer spellings, each with a usual one for it. In the first, Git's, the year follows the clock.
_RESPELLED = {
    re.compile(r"( [0-9]+:[0-9:.]+)( [0-9]{4})(?= [+A-Z-])"): r"\2\1",
    re.compile(r"\b([0-9]{4})([0-9]{2})([0-9]{2})(?![0-9])"): r"\1-\2-\3",
    re.compile(r" ([0-9]{2})h?([0-9]{2})m?([0-9]{2})s?(?= [+A-Z-]|$)"): r" \1:\2:\3",
    re.compile(r"(-[0-9]{2} [0-9]{2})([0-9]{2})(?= [A-Z])"): r"\1:\2",
    re.compile(r" ([0-9]{1,2})h$"): r" \1:00",
    re.compile(r"(:[0-9]{2}[ap])$"): r"\1m",
}
_AFTERNOON = ("P", "p", "午後", "下午", "오후")
_YEAR = re.compile("(?:1[0-9]|20)[0-9]{2}")
_SERIAL_EPOCH = datetime.fromisoformat("1899-12-30")
_SERIALS = (29_221, 73_051)
"""From 1980 to 2100."""


class ZoneError(ItemError):
    """A time's zone is unknown, or has several meanings."""


def to_seconds(value: object, order: str | None = None, zone: str | None = None) -> float:
    """Seconds since the Unix epoch. A time with no zone is in `zone`, or else UTC.

    A local time that daylight saving skips or repeats has the offset from before the change.
    """
    try:
        seconds = _seconds(value, order, zone)
    except ItemError:
        raise
    except (ValueError, ArithmeticError):
        seconds = None
    if seconds is None or not seconds >= limits.EARLIEST:
        raise ItemError(f"created_at is {quote(value)}, not a time such as 2021-07-05T08:22:51Z.")
    return seconds


def is_zone(text: str) -> bool:
    """Whether `text` is an IANA name, an offset, or a zone's name that has one meaning."""
    return len(text) < 80 and zones.find(text) is not None


def from_serial(number: float) -> datetime | None:
    """The local time that a spreadsheet stores as a count of days, if it is a likely one."""
    if not _SERIALS[0] <= number < _SERIALS[1]:
        return None
    return _SERIAL_EPOCH + timedelta(milliseconds=round(number * 86_400_000))


def order_shown(text: str) -> str | None:
    """The order of day and month, if a date with the year last leaves no doubt of it."""
    match = YEAR_LAST.match(text)
    if not match:
        return None
    if (int(match[1]) > 12) != (int(match[3]) > 12):
        return "dmy" if int(match[1]) > 12 else "mdy"
    return "dmy" if "." in match[2] else None


def _seconds(value: object, order: str | None, zone: str | None) -> float | None:
    if isinstance(value, str):
        value = _parse(value.replace("\0", "").strip(), order, zone)
    elif isinstance(value, np.datetime64):
        value = _parse(str(value.astype("datetime64[us]")), order, zone)
    elif isinstance(value, date) and not isinstance(value, datetime):
        value = datetime.combine(value, datetime.min.time())
    if isinstance(value, datetime):
        return (value if value.tzinfo else value.replace(tzinfo=_given(zone) or UTC)).timestamp()
    if not isinstance(value, Real) or not 1e8 <= float(value) < 1e20:
        return None
    number = float(value)
    # Seconds, or their thousandths, millionths or billionths: from 1973 on, only one can be meant.
    while number >= 1e11:
        number /= 1000
    return number


def _given(zone: str | None) -> tzinfo | None:
    if zone and not is_zone(zone):
        raise _unsettled(zone)
    return zones.find(zone) if zone else None


def _unsettled(name: str, zone: str | None = None) -> ZoneError:
    if name in zones.AMBIGUOUS:
        cause = f"is not used in {zone}" if zone else "has several meanings"
        *others, last = zones.AMBIGUOUS[name]
        advice = f"{', '.join(others)} or {last}"
    else:
        cause, advice = "is not known", "with a name such as Europe/Paris, or an offset"
    problem = f"created_at has the zone {quote(name)}, which {cause}."
    return ZoneError(Remark(problem, " Give ", Option("timezone"), f" {advice}."))


def _parse(text: str, order: str | None, zone: str | None) -> datetime | float | None:
    if len(text) >= 80 or not re.search(r"\d", text):
        return None
    if not text.isascii():
        text = _plain(text)
    # First by the parser of the fast path, so that the two agree on every digit.
    with suppress(msgspec.ValidationError, UnicodeError):
        return msgspec.convert(text, datetime)
    if _UNIX.fullmatch(text):
        return float(text)
    if re.fullmatch("(19|20)[0-9]{12}", text):
        text = f"{text[:8]}T{text[8:]}"
    # Python would take an id for a date, and the minutes of 08.22 for a fraction.
    is_id = text.isdigit() and not (len(text) == 8 and _YEAR.match(text))
    if not is_id and text[13:14] != ".":
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    match = YEAR_LAST.match(text)
    if match:
        start, end = text[: match.start(1)], text[match.end() :]
        clock = start if ":" in start else ""
        text = clock + _year_first(match, order or order_shown(text)) + end
    for rare, usual in _RESPELLED.items():
        text = rare.sub(usual, text)
    return _date_and_clock(text, zone)


def _plain(text: str) -> str:
    """With ASCII digits and spaces, and with 2024年4月15日 8時15分 as 2024 4 15 8:15."""
    text = re.sub("[\u200e\u200f]", "", unicodedata.normalize("NFKC", text))
    text = re.sub(r"(?![0-9])\d", lambda digit: str(int(digit[0])), text)
    text = re.sub("(?<=[0-9])[時时点시分분] ?(?=[0-9])", ":", text)
    return re.sub("(?<=[0-9]) ?[年月日分秒년월일분초] ?", " ", text).strip()


def _date_and_clock(text: str, zone: str | None) -> datetime | None:
    """A date in any language, with a time of day before, after or inside it."""
    clock = _CLOCK.search(text)
    if not clock:
        return _midnight(text)
    day = _midnight(f"{text[: clock.start()]} {text[clock.end() :]}")
    if not day:
        return None
    before, hours, _, minutes, seconds, fraction, after, offset, name = clock.groups("")
    hour, micros = int(hours), int(fraction[:6].ljust(6, "0"))
    if (before or after) and hour <= 12:
        hour = hour % 12 + (12 if (before or after) in _AFTERNOON else 0)
    local = datetime.combine(day, time(hour, int(minutes or 0), int(seconds or 0), micros))
    if offset:
        found = zones.find(offset)
        return local.replace(tzinfo=found) if found else None
    if not name:
        return local
    # Other capitals after a clock may be another language's PM. Zones' names end with "time".
    is_zone_name = is_zone(name) or re.fullmatch(".{2,}T|.* Time", name)
    if not is_zone_name:
        return None
    meant = zones.meant(name, local, _given(zone))
    if meant is None:
        raise _unsettled(name, zone)
    return local.replace(tzinfo=meant)


@lru_cache(4096)
def _midnight(text: str) -> datetime | None:
    """The start of the day that `text` names, if it holds nothing else."""
    numbers, words = re.findall("[0-9]+", text), zones.words_of(text.replace(";", " "))
    if len(numbers) not in (2, 3) or len(words) > 3:
        return None
    if len(numbers) == 3:
        year, month, day = numbers
        others = set(words) - zones.ENGLISH.weekdays
        if not _YEAR.fullmatch(year) or any(word.isascii() for word in others):
            return None
        if others and not zones.are_weekdays(words):
            return None
    else:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        is_joined = re.search(r"[0-9][/-][^\W\d]+\.?[/-][0-9]", text)
        if len(year) == 2 and (is_joined or zones.ENGLISH.months_meant(words)):
            year = str(_full_year(int(year)))
        if not (words and _YEAR.fullmatch(year) and len(day) <= 2 and int(day) <= 31):
            return None
        month = _month(words, text)
    return datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}") if month else None


def _month(words: list[str], text: str) -> str | None:
    months = zones.ENGLISH.months_meant(words)
    # Other languages are slow to load, so not for AB-12-2024 or "Expo 2024, day 3".
    if not months and re.search(r"(?:^| )\d\d?\b.*\d\d|^1er |^\d{4}\. ", text):
        months = zones.months_meant(words)
    if len(months) > 1:
        raise ItemError(
            f"in created_at, the month of {quote(text.strip())} could be "
            f"{' or '.join(map(str, sorted(months)))}, by its language. Write it as a number."
        )
    return str(months.pop()) if months else None


def _full_year(year: int) -> int:
    if year >= 100:
        return year
    return year + (2000 if year < 69 else 1900)


def _year_first(match: re.Match[str], order: str | None) -> str:
    day, month, year = int(match[1]), int(match[3]), int(match[4])
    if order is None and day != month and day <= 12:
        problem = f"in created_at {quote(match.string)}, day and month could be in either order."
        raise DateOrderError(Remark(problem, " Give ", Option("date_order", "dmy or mdy"), "."))
    if order == "mdy":
        day, month = month, day
    return date(_full_year(year), month, day).isoformat()
