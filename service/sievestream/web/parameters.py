"""The routes' query parameters. A bad one is answered with a 400 that says what is expected."""

import re
from base64 import urlsafe_b64decode, urlsafe_b64encode
from datetime import UTC, datetime

from aiohttp import web

from sievestream.model import limits
from sievestream.web.history import IndexEntry, Query

_PAGE, _LARGEST_PAGE = 100, 1000
_LISTING = ("group", "search", "before", "after", "limit", "cursor")


def refusal(text: str) -> web.HTTPBadRequest:
    return web.HTTPBadRequest(text=f"{text}\n")


def _one(request: web.Request, name: str) -> str | None:
    values = request.query.getall(name, [])
    if len(values) > 1:
        raise refusal(f"{name} is given {len(values)} times. Give it once")
    return values[0] if values else None


def text(request: web.Request, name: str) -> str | None:
    value = _one(request, name)
    if value and len(value) > limits.ID_LENGTH:
        raise refusal(f"{name} is longer than any group's name: {limits.ID_LENGTH} characters")
    # Bytes that are not UTF-8 arrive as surrogates, which no name has.
    return value and value.encode(errors="replace").decode()


def milliseconds(request: web.Request, name: str) -> int | None:
    if (value := _one(request, name)) is None:
        return None
    try:
        # The plus of an offset that was not escaped arrives as a space.
        time = datetime.fromisoformat(re.sub(r"(T[\d:.]+) ", r"\1+", value[:64]))
        return round(time.replace(tzinfo=time.tzinfo or UTC).timestamp() * 1000)
    except (ValueError, OverflowError):
        raise refusal(f"{name} must be a time such as 2021-07-05T00:00:00Z") from None


def listing(request: web.Request) -> Query:
    if request.query.keys() - set(_LISTING):
        raise refusal(f"/summaries takes only these parameters: {', '.join(_LISTING)}")
    query = Query(
        _limit(_one(request, "limit")),
        text(request, "group"),
        text(request, "search"),
        milliseconds(request, "before"),
        milliseconds(request, "after"),
        _position(_one(request, "cursor")),
    )
    if query.search is not None and {query.group, query.before, query.after} != {None}:
        raise refusal("search lists groups, and cannot be given with group, before or after")
    return query


def _limit(value: str | None) -> int:
    if value is None:
        return _PAGE
    if not (re.fullmatch("[0-9]{1,9}", value) and 1 <= int(value) <= _LARGEST_PAGE):
        raise refusal(f"limit must be a whole number from 1 to {_LARGEST_PAGE}")
    return int(value)


def cursor(last: IndexEntry) -> str:
    return f"{last.age}.{urlsafe_b64encode(last.name.encode()).decode().rstrip('=')}"


def _position(cursor: str | None) -> tuple[int, str] | None:
    if cursor is None:
        return None
    try:
        if parts := re.fullmatch(r"(-?[0-9]{1,16})\.([-\w]*)", cursor):
            return int(parts[1]), urlsafe_b64decode(f"{parts[2]}==").decode()
    except ValueError:
        pass
    raise refusal("cursor must be the `next` of an earlier page")
