"""Time zones, by IANA name, by offset, and by the short names that follow a time."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache, lru_cache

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
    from zoneinfo import available_timezones

    # `localtime` would differ from one worker to the next.
    return {name.upper(): name for name in available_timezones() - {"localtime", "Factory"}}


@lru_cache(1024)
def find(text: str) -> tzinfo | None:
    """The zone that `text` names, if it names just one. UTC+2 is east of Greenwich."""
    from zoneinfo import ZoneInfo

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
