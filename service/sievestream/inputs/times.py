"""Event times, in the spellings that people and programs use."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from numbers import Real

import msgspec

from sievestream.model import limits
from sievestream.model.errors import DateOrderError, ItemError, quote

YEAR_LAST = re.compile(r"\s*([0-9]{1,2})([/.-])([0-9]{1,2})\2([0-9]{4}|[0-9]{2})(?![0-9])")
_UNIX = re.compile(r"(?!(?:19|20)[0-9]{12}$)[0-9]{9,19}(?:\.[0-9]{1,9})?")
# dateutil reads GMT+2 as POSIX does, two hours west. What follows in brackets repeats the offset.
_ZONE_NOISE = re.compile(r"(?:GMT|UTC)(?=[+-][0-9])|\s*[(\[].*[)\]]$")
_TWEET_TIME = re.compile(r"\w{3} (\w{3}) ([0-9]{2}) ([0-9:]{8}) \+0000 ([0-9]{4})")
_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905


def to_seconds(value: object, order: str | None = None) -> float:
    """Seconds since the Unix epoch. A time with no zone is UTC."""
    try:
        seconds = _seconds(value, order)
    except ItemError:
        raise
    except (ValueError, ArithmeticError):
        seconds = None
    if seconds is None or not seconds >= limits.EARLIEST:
        raise ItemError(f"created_at is {quote(value)}, not a time such as 2021-07-05T08:22:51Z.")
    return seconds


def order_shown(text: str) -> str | None:
    """The order of day and month, if a date with the year last leaves no doubt of it."""
    match = YEAR_LAST.match(text)
    if match and (int(match[1]) > 12) != (int(match[3]) > 12):
        return "dmy" if int(match[1]) > 12 else "mdy"
    return "dmy" if match and match[2] == "." else None


def _seconds(value: object, order: str | None) -> float | None:
    if isinstance(value, str):
        value = _parse(value.strip(), order)
    if isinstance(value, datetime):
        return (value if value.tzinfo else value.replace(tzinfo=UTC)).timestamp()
    if not isinstance(value, Real) or not 1e8 <= (number := float(value)) < 1e20:
        return None
    # Seconds, or their thousandths, millionths or billionths: from 1973 on, only one can be meant.
    while number >= 1e11:
        number /= 1000
    return number


def _parse(text: str, order: str | None) -> datetime | float | None:
    # First by the parser of the fast path, so that the two agree on every digit.
    with suppress(msgspec.ValidationError, UnicodeError):
        return msgspec.convert(text, datetime)
    if _UNIX.fullmatch(text):
        return float(text)
    if len(text) != 14 or not text.isdigit():
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    if (match := _TWEET_TIME.fullmatch(text)) and match[1] in _MONTHS:
        month = _MONTHS.index(match[1]) + 1
        return datetime.fromisoformat(f"{match[4]}-{month:02}-{match[2]}T{match[3]}")
    if match := YEAR_LAST.match(text):
        text = _year_first(match, order or order_shown(text)) + text[match.end() :]
    elif not re.search("[0-9]{4}|[A-Za-z]{3}", text) or re.fullmatch(r"[0-9]{1,13}([.,].*)?", text):
        return None
    return _spelled(text) if len(text) < 80 else None


def _year_first(match: re.Match[str], order: str | None) -> str:
    day, month, year = int(match[1]), int(match[3]), int(match[4])
    if order is None and day != month and day <= 12:
        raise DateOrderError(
            f"in created_at {quote(match.string)}, day and month could be in either order. "
            "Give --date-order dmy or mdy."
        )
    if order == "mdy":
        day, month = month, day
    if year < 100:
        year += 2000 if year < 69 else 1900
    return datetime(year, month, day, tzinfo=UTC).date().isoformat()


def _spelled(text: str) -> datetime | None:
    """Parsed against two defaults, so that a date with a part missing is not made up."""
    from dateutil import parser

    def zone(name: str | None, offset: int | None) -> int | None:
        if name and offset is None:
            raise ItemError(
                f"created_at has the zone {quote(name)}. Write its offset, as in +02:00."
            )
        return offset or 0

    one, other = (
        parser.parse(_ZONE_NOISE.sub("", text), default=datetime(*day, tzinfo=UTC), tzinfos=zone)
        for day in ((2000, 1, 1), (2004, 3, 2))
    )
    return one if one == other else None
