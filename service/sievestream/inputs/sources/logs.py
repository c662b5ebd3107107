"""Lines that each have a time: logs and chat exports. A sample shows how the time is written."""

import re
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from sievestream.inputs.records import SILENT, Report
from sievestream.inputs.times import ZoneError, is_zone, to_seconds
from sievestream.model import limits, zones
from sievestream.model.errors import DateOrderError, ItemError

_AM = r"(?i:a\.?\s?m\.?|vorm\.|π\.μ\.|ÖÖ|ص|上午|早上|凌晨|清晨|午前|오전)"
_PM = r"(?i:p\.?\s?m\.?|nachm\.|μ\.μ\.|ÖS|م|下午|中午|傍晚|晚上|午後|오후)"
_START = r"[\ufeff\u200e\u200f]*(?:<\d{1,3}>(?:1 )?)?"  # Marks of direction; syslog's priority.
_ANY_DATE = (
    r"(?P<open>[\[(]?)(?P<date>(?:(?:\d{1,4}|[^\W\d]{2,10})[\s,،./:T_年月日\u200f-]{1,3}){2,6}?)"
)
_CLOCK = (
    rf"(?:(?:(?P<am>{_AM})|(?P<pm>{_PM}))\s?)?"
    r"(?P<clock>\d\d?[:.]\d\d(?:[:.]\d\d)?+)(?:(?:\.|[,:](?=\d{3}))(?P<fraction>\d{1,9}))?+(?!\d)"
    rf"(?:\s?(?:(?P<am_last>{_AM})|(?P<pm_last>{_PM}))(?!\w))?+"
    r"(?P<offset>Z| ?(?:UTC|GMT)?[+-]\d\d:?\d\d|[+-]\d\d)?+"
)
_FIRST_LOOK = re.compile(rf"{_START}{_ANY_DATE}{_CLOCK}(?: (?P<zone>[A-Z]{{2,5}})\b)?")
_LEAD = r"(?=\S)[^,;|\t]{1,120}?[ =]"
"""What stands before a time inside a line, such as a web server's client. It is no cell."""
_LIKE: dict[int | None, str] = {1: r"\d{1,4}", 2: r"[^\W\d]{2,10}\.?", 3: r"\s+"}
_NICK = re.compile(r"<[ @+%&~]?([^\s<>]{1,60})>\s")
_NAME = re.compile(r"[\u200e\u202a~\s]*+([^:\[\]<>=\n]{1,60}?)\u202c?\s?:\s")
_MACHINE_TIME = re.compile(r"\d{4}\W\d\d\W\d\d[ T]\d\d:\d\d:\d\d")
_LEVEL = re.compile(r"(?i)\b(trace|debug|info|notice|warn|warning|error|critical|fatal|log)\b")
# What an export puts in place of a picture. iOS marks these and its notices as left-to-right.
_PLACEHOLDER = re.compile(r"\u200e.*|<[^<>]+>\s*$|[\w-]+\.\w{3,4} \([^()]+\)\s*$")


class LogLayout(NamedTuple):
    start: re.Pattern[str]
    """Matches a record's first line, up to the end of its time."""
    sender: re.Pattern[str] | None = None
    note: str | None = None
    """Set only if the times have no year."""


def layout_of(sample: Sequence[str], *, is_inside: bool = False) -> LogLayout | None:
    """A time that `is_inside` needs seconds, and most lines need one, since prose has times too."""
    lines = [line for line in sample if line.strip()]
    looks = _times_inside(lines) if is_inside else filter(None, map(_FIRST_LOOK.match, lines))
    for pattern, _ in Counter(map(_pattern_like, looks)).most_common(8 if is_inside else 3):
        start = re.compile(f"(?P<lead>{_LEAD * is_inside}){pattern}")
        found = list(filter(None, map(start.match, lines)))
        # A stack trace or a long message may fill most of the sample.
        opens = len(found) > 1 and start.match(lines[0]) and not is_inside
        if 2 * len(found) <= len(lines) and not opens:
            continue
        year = None if found[0]["year"] or _has_year(found[0]["date"]) else _year(found[0]["date"])
        if year and re.match(r"\d+[ ./]\d", found[0]["date"]):
            continue  # Nothing could show the order of day and month.
        if 2 * sum(_is_time(_time(match, bool(year))) for match in found) > len(found):
            note = f"its times have no year, so the last 12 months are assumed, starting in {year}."
            sender = None if year or is_inside else _sender(found)
            return LogLayout(start, sender, note if year else None)
    return None


def _times_inside(lines: Iterable[str]) -> Iterator[re.Match[str]]:
    for line in lines:
        for gap in re.finditer("[ =]", line[:122]):
            match = _FIRST_LOOK.match(line, gap.end())
            if match and match["clock"].count(":") == 2:
                yield match


def rows(
    layout: LogLayout, lines: Iterable[str], report: Report = SILENT
) -> Iterator[tuple[int, list[str]]]:
    notices = first_notice = 0
    for number, match, text in _records(layout.start, lines):
        cells = [_time(match, bool(layout.note)) if match else ""]
        if len(text) > limits.RECORD_BYTES:
            yield number, [*cells, *[""] * bool(layout.sender), text]
            continue
        if match:
            text = match["lead"] + text[match.end() :]
        if not text.strip():
            continue
        if layout.sender:
            sender = layout.sender.match(text)
            cells.append(sender[1] if sender else "")
            text = text[sender.end() if sender else 0 :]
            # Only IRC and Android write notices with no sender. Elsewhere it may be a log's line.
            if not sender and match and (layout.sender is _NICK or match[0][-2] == "-"):
                text = ""
            elif placeholder := _PLACEHOLDER.match(text.partition("\n")[0]):
                text = text[placeholder.end() :]
        if text := text.strip():
            yield number, [*cells, text.replace("\r\n", "\n")]
        else:
            notices, first_notice = notices + 1, first_notice or number
    if notices:
        report.warn(
            f"it is read as a chat, so notices and attachments are left out: {notices:,} in all, "
            f"the first on line {first_notice}."
        )


def _records(
    start: re.Pattern[str], lines: Iterable[str]
) -> Iterator[tuple[int, re.Match[str] | None, str]]:
    """Each timed line with those that continue it, cut just beyond the limit on a record."""
    first, opening, held, size = 1, None, list[str](), 0
    for number, line in enumerate(lines, 1):
        if match := start.match(line):
            yield first, opening, "".join(held)
            first, opening, held, size = number, match, [], 0
        if size <= limits.RECORD_BYTES:
            held.append(line[: limits.RECORD_BYTES + 1 - size])
            size += len(line)
    yield first, opening, "".join(held)


def _pattern_like(match: re.Match[str]) -> str:
    """For times written as this one is: any numbers and words, with the same marks between."""
    parts = re.finditer(r"(\d+)|([^\W\d]{2,}\.?)|(\s+)|.", match["date"])
    date = "".join(_LIKE.get(part.lastindex) or re.escape(part[0]) for part in parts)
    has_zone = match["zone"] and (match["zone"] in zones.AMBIGUOUS or is_zone(match["zone"]))
    zone = r" [A-Z]{2,5}\b" if has_zone else ""
    year = "" if _has_year(match["date"]) else r"(?: (?:19|20)\d\d\b)?+"
    # A comma or a tab straight after the time would make this a table.
    opening, end = (r"[\[(]", r"[\])]:?\s*") if match["open"] else ("", r":?(?:[ \xa0]+|\r?$)")
    rest = rf"(?P<zone>{zone})(?P<year>{year}){end}(?:[-–|][ \xa0]+)?"
    return f"{_START}{opening}(?P<date>{date}){_CLOCK}{rest}"


def _has_year(date: str) -> bool:
    return len(re.findall(r"\d+", date)) > 2 or bool(re.search(r"\d{4}|\d\W+[^\W\d]+\W+\d", date))


@lru_cache(512)
def _year(date: str) -> int:
    """The latest in which this day has come, in any zone."""
    this_year = time.gmtime(tomorrow := time.time() + 86_400).tm_year
    for year in range(this_year, this_year - 9, -1):
        with suppress(ItemError):
            if to_seconds(f"{date} {year}") <= tomorrow:
                return year
    return this_year


def _time(match: re.Match[str], needs_year: bool) -> str:
    _, date, am, pm, clock, fraction, am_last, pm_last, offset, zone, year = match.groups("")
    date = date.replace("\u200f", "").rstrip(" ,،.:T_-")
    if date.count(". ") == 2:
        date = date.replace(". ", "-" if date[:4].isdigit() else ".")
    year = f" {_year(date)}" if needs_year else year
    half = " PM" if pm or pm_last else " AM" if am or am_last else ""
    return f"{date}{year} {clock.replace('.', ':')}{fraction and '.'}{fraction}{half}{offset}{zone}"


def _is_time(text: str) -> bool:
    try:
        to_seconds(text)
    except ItemError as error:
        return isinstance(error, DateOrderError | ZoneError)
    return True


def _sender(found: list[re.Match[str]]) -> re.Pattern[str] | None:
    """A chat has `<nick>` or `name:` after the time. A log has a level there, or exacter times."""
    texts = [match.string[match.end() :] for match in found]
    is_exact = any(match["fraction"] or match["offset"] or match["zone"] for match in found)
    is_exact |= all(_MACHINE_TIME.match(match[0]) for match in found)
    for pattern, share in [(_NICK, 0.2)] if is_exact else [(_NICK, 0.2), (_NAME, 0.6)]:
        names = [sender[1] for text in texts if (sender := pattern.match(text))]
        levels = sum(bool(_LEVEL.search(name)) for name in names)
        if len(names) >= share * len(texts) and 2 * levels < len(names):
            return pattern
    return None
