"""Event times, in the spellings that people and programs use."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, tzinfo
from numbers import Real

import msgspec
import numpy as np
from numpy.typing import NDArray

from sievestream.model import limits, zones
from sievestream.model.errors import DateOrderError, ItemError, quote

YEAR_LAST = re.compile(r"\s*([0-9]{1,2})([/.-])([0-9]{1,2})\2([0-9]{4}|[0-9]{2})(?![0-9])")
_UNIX = re.compile(r"(?!(?:19|20)[0-9]{12}$)[0-9]{9,19}(?:\.[0-9]{1,9})?")
# dateutil reads GMT+2 as POSIX does, two hours west. What follows in brackets repeats the offset.
_ZONE_NOISE = re.compile(r"(?:GMT|UTC)(?=[+-][0-9])|\s*[(\[].*[)\]]$")
_TWEET_TIME = re.compile(r"\w{3} (\w{3}) ([0-9]{2}) ([0-9:]{8}) (\+0000|[A-Z]{3,4}) ([0-9]{4})")
_MAIL_TIME = re.compile(
    r"(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun), ([0-9]{1,2}) (\w{3}) ((?:19|20)[0-9]{2}) "
    r"([0-9]{2}:[0-9]{2}:[0-9]{2}(?: [+-][0-9]{4})?)"
)
_ZONE_LAST = re.compile(
    r"(.*:[0-9]{2}(?:\.[0-9]{1,6})?(?: ?[AaPp][Mm])?(?: [+-][0-9]{4})?) "
    r"([A-Z]{2,5}|[A-Z][a-z]+/[\w/-]+|[A-Z][A-Za-z. ]+ Time)"
)
_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905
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


def timestamps(moments: Sequence[datetime]) -> NDArray[np.float64]:
    """`timestamp()` of each, which must have a zone. Calling that took a tenth of a worker's time.

    From 1970 to 2106, MessagePack writes a time in 6 bytes, or in 10 if it has a fraction, and
    the last four are its Unix seconds.
    """
    years = {moment.year for moment in moments}
    if not years or min(years) <= 1970 or max(years) >= 2106:
        return np.array([moment.timestamp() for moment in moments], float)
    micros = np.fromiter([moment.microsecond for moment in moments], np.int64, len(moments))
    packed, ends = msgspec.msgpack.encode(moments), np.where(micros, 10, 6).cumsum()
    words = np.ndarray(len(packed) - 3, ">u4", packed, strides=(1,))
    seconds = words[ends - ends[-1] - 1].astype(np.int64)
    return np.asarray((seconds * 10**6 + micros) / 1e6)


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
    if match and (int(match[1]) > 12) != (int(match[3]) > 12):
        return "dmy" if int(match[1]) > 12 else "mdy"
    return "dmy" if match and match[2] == "." else None


def _seconds(value: object, order: str | None, zone: str | None) -> float | None:
    if isinstance(value, str):
        value = _parse(value.strip(), order, zone)
    elif isinstance(value, np.datetime64):
        value = _parse(str(value.astype("datetime64[us]")), order, zone)
    elif isinstance(value, date) and not isinstance(value, datetime):
        value = datetime.combine(value, datetime.min.time())
    if isinstance(value, datetime):
        return (value if value.tzinfo else value.replace(tzinfo=_given(zone) or UTC)).timestamp()
    if not isinstance(value, Real) or not 1e8 <= (number := float(value)) < 1e20:
        return None
    # Seconds, or their thousandths, millionths or billionths: from 1973 on, only one can be meant.
    while number >= 1e11:
        number /= 1000
    return number


def _given(zone: str | None) -> tzinfo | None:
    if zone and not is_zone(zone):
        raise _unsettled(zone)
    return zones.find(zone) if zone else None


def _in_zone(local: datetime, name: str, zone: str | None) -> datetime:
    if (meant := zones.meant(name, local, _given(zone))) is None:
        raise _unsettled(name, zone)
    return local.replace(tzinfo=meant)


def _unsettled(name: str, zone: str | None = None) -> ZoneError:
    if places := zones.AMBIGUOUS.get(name):
        cause = f"is not used in {zone}" if zone else "has several meanings"
        *others, last = places
        advice = f"{', '.join(others)} or {last}"
    else:
        cause, advice = "is not known", "with a name such as Europe/Paris, or an offset"
    return ZoneError(
        f"created_at has the zone {quote(name)}, which {cause}. Give --timezone {advice}."
    )


def _parse(text: str, order: str | None, zone: str | None) -> datetime | float | None:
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
        local = datetime.fromisoformat(f"{match[5]}-{month:02}-{match[2]}T{match[3]}")
        return local.replace(tzinfo=UTC) if match[4] == "+0000" else _in_zone(local, match[4], zone)
    if (match := _MAIL_TIME.fullmatch(text)) and match[2] in _MONTHS:
        day = f"{match[3]}-{_MONTHS.index(match[2]) + 1:02}-{match[1]:0>2}"
        return datetime.fromisoformat(f"{day}T{match[4].replace(' ', '')}")
    # What is not known as a zone may be PM, or the day of the week.
    if (
        len(text) < 80
        and (match := _ZONE_LAST.fullmatch(text))
        and (match[2] in zones.AMBIGUOUS or " " in match[2] or is_zone(match[2]))
    ):
        before = _parse(match[1], order, zone)
        if isinstance(before, datetime):
            return before if before.tzinfo else _in_zone(before, match[2], zone)
    if match := YEAR_LAST.match(text):
        text = _year_first(match, order or order_shown(text)) + text[match.end() :]
    elif not re.search("[0-9]{4}|[A-Za-z]{3}", text) or re.fullmatch(r"[0-9]{1,13}([.,].*)?", text):
        return None
    return _spelled(text, zone) if len(text) < 80 else None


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


def _spelled(text: str, zone: str | None) -> datetime | None:
    """Parsed against two defaults, so that a date with a part missing is not made up."""
    from dateutil import parser

    names = []

    def offset_of(name: str | None, offset: int | None) -> int | None:
        if name and offset is None:
            names.append(name)
        return offset

    one, other = (
        parser.parse(_ZONE_NOISE.sub("", text), default=default, tzinfos=offset_of)
        for default in map(datetime.fromisoformat, ("2000-01-01", "2004-03-02"))
    )
    if one != other:
        return None
    return _in_zone(one, names[0], zone) if names else one
