"""The dates of a feed's entries, read as any other time is."""

import re
from collections.abc import Iterable

from sievestream.inputs.values import times

# Feeds write 1970, or the year 0 or 1, for a time that they do not know.
_UNKNOWN = re.compile(r"(?<![\d:.+-])(?:1969|1970|000[01])[ /T-]|-0001 |(?:1969|1970)$|^0?$")
# Loose forms of RFC 822: a weekday such as "Thurs", a zone in lower case, an offset with no sign.
_WEEKDAY = re.compile(r"^[^\W\d]+\.?, ?(?=\d\d? [^\W\d])")
_LAST_WORD = re.compile(r"(?<=:\d\d )[a-z]{2,4}$")
_UNSIGNED = re.compile(r"(?<=:\d\d )0000$")
# The place meant by a zone's name that has several: the usual one, and by the feed's language.
_USUAL_PLACES = {"CST": "America/Chicago", "AST": "America/Halifax", "BST": "Europe/London"}
_LOCAL_PLACES = {
    ("CST", "zh"): "Asia/Shanghai",
    ("AST", "ar"): "Asia/Riyadh",
    ("BST", "bn"): "Asia/Dhaka",
    ("IST", "hi"): "Asia/Kolkata",
    ("IST", "in"): "Asia/Kolkata",
    ("IST", "he"): "Asia/Jerusalem",
    ("IST", "ie"): "Europe/Dublin",
}


def order(dates: Iterable[str]) -> str | None:
    """The order of day and month, if some of a feed's dates show it and none disagrees."""
    shown = set(map(times.order_shown, dates)) - {None}
    return shown.pop() if len(shown) == 1 else None


def seconds(date: str, order: str | None, language: str) -> float | None:
    """None if the feed gives no date. Raises ItemError if it gives one that cannot be read."""
    date = " ".join(date.split())
    if _UNKNOWN.search(date):
        return None
    date = _UNSIGNED.sub("+0000", _WEEKDAY.sub("", date))
    date = _LAST_WORD.sub(lambda zone: zone[0].upper(), date)
    return times.to_seconds(date, order, _place(date.rpartition(" ")[2], language))


def _place(zone: str, language: str) -> str | None:
    parts = language.lower().split("-")
    local = (_LOCAL_PLACES[zone, part] for part in parts if (zone, part) in _LOCAL_PLACES)
    return next(local, _USUAL_PLACES.get(zone))
