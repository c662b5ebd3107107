"""Settling whether a file's dates put the day or the month first."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

from sievestream.inputs import times
from sievestream.inputs.records import Entry
from sievestream.model.errors import DateOrderError, ItemError, SievestreamError
from sievestream.model.summary import iso, moment

_LOOK_AHEAD = 20_000


def with_date_order(entries: Iterator[Entry], order: str | None) -> Iterator[Entry]:
    """At the first such date, it reads ahead for a day above 12."""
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
            yield _rewritten(one, order) if _year_last(one) else one


def _year_last(entry: Entry) -> list[str]:
    dates = (item.get("created_at") for item in entry.items)
    return [date for date in dates if isinstance(date, str) and times.YEAR_LAST.match(date)]


def _rewritten(entry: Entry, order: str | None) -> Entry:
    items = list(entry.items)
    for number, item in enumerate(items):
        try:
            seconds = times.to_seconds(item.get("created_at"), order)
        except DateOrderError as error:
            raise SievestreamError(f"{entry.place}: {error}") from None
        except ItemError as error:
            return entry._replace(problem=str(error))
        with suppress(OverflowError):
            items[number] = {**item, "created_at": iso(moment(seconds))}
    return entry._replace(items=items, raw=None)
