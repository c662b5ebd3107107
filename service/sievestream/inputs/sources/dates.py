"""What a file's other rows say of a row's time: the order of day and month, or one it lacks."""

import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice

from sievestream.inputs.records import CONTENT, Entry, Record, Tell
from sievestream.inputs.values import times
from sievestream.model import limits
from sievestream.model.errors import DateOrderError, ItemError, SievestreamError
from sievestream.model.options import Reading
from sievestream.model.summary import iso, moment

_LOOK_AHEAD = 20_000
_UNDATED_START, _NEIGHBOURS = 1_000, 16


def with_date_order(entries: Iterator[Entry], reading: Reading) -> Iterator[Entry]:
    """At the first such date, it reads ahead for a day above 12."""
    order: str | None = reading.date_order
    for entry in entries:
        if not (dates := _year_last(entry)):
            yield entry
            continue
        held = [entry]
        while not (order := order or next(filter(None, map(times.order_shown, dates)), None)):
            if len(held) > _LOOK_AHEAD or (following := next(entries, None)) is None:
                break
            held.append(following)
            dates = _year_last(following)
        for one in chain(held, entries if order else ()):
            yield _rewritten(one, order, reading.timezone) if _year_last(one) else one


def _year_last(entry: Entry) -> list[str]:
    dates = (item.get("created_at") for item in entry.items)
    return [date for date in dates if isinstance(date, str) and times.YEAR_LAST.match(date)]


def _rewritten(entry: Entry, order: str | None, zone: str | None) -> Entry:
    items = list(entry.items)
    for number, item in enumerate(items):
        if item.get("created_at") is None:
            continue
        try:
            seconds = times.to_seconds(item["created_at"], order, zone)
        except DateOrderError as error:
            raise SievestreamError(f"{entry.place}: {error}") from None
        except ItemError as error:
            if len(items) == 1:
                return entry._replace(problem=str(error))
            continue  # It is refused later, without the rest of its page.
        with suppress(OverflowError):
            items[number] = {**item, "created_at": iso(moment(seconds))}
    return entry._replace(items=items, raw=None)


def with_neighbours_times(
    entries: Iterator[Entry], arrived: int | None, reading: Reading, tell: Tell
) -> Iterator[Entry]:
    """Dated now, one row would outweigh a whole archive under a half-life.

    It takes the last good time before it. The first rows take the first good time after them.
    """
    recent = deque[object](maxlen=_NEIGHBOURS)
    held = []
    for entry in islice(entries, _UNDATED_START if arrived is None else arrived):
        held.append(entry)
        recent.extend(islice(filter(None, (seconds_of(one, reading) for one in entry.items)), 1))
        if recent or any("vector" in item and "text" not in item for item in entry.items):
            break
    for entry in chain(held, entries):
        for number, item in enumerate(entry.items):
            if (written := item.get("created_at")) is not None:
                recent.append(written)
            elif recent and any(item.get(field) is not None for field in CONTENT):
                known = (seconds_of({"created_at": one}, reading) for one in reversed(recent))
                if seconds := next(filter(None, known), None):
                    tell("some records have no time, and take that of a record beside them.")
                    items = list(entry.items)
                    items[number] = {**item, "created_at": iso(moment(seconds))}
                    entry = entry._replace(items=items, raw=None)
        yield entry


def seconds_of(item: Record, reading: Reading) -> float | None:
    """None if it has no time, or one that will be refused."""
    if (written := item.get("created_at")) is not None:
        with suppress(ItemError):
            seconds = times.to_seconds(written, reading.date_order, reading.timezone)
            return seconds if seconds <= time.time() + limits.FUTURE_SECONDS else None
    return None
