"""The routes `/summary` and `/summaries`."""

from collections.abc import Iterator
from contextlib import contextmanager

from aiohttp import web
from aiohttp.typedefs import Handler

from sievestream.model.summary import iso, moment
from sievestream.web import parameters
from sievestream.web.history import History, IndexEntry, UnavailableError
from sievestream.web.view import View

_FRESH = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}


def not_ready(view: View) -> web.HTTPServiceUnavailable:
    reasons = [f"the {part} is waiting for {what}\n" for part, what in view.waiting_for.items()]
    return web.HTTPServiceUnavailable(text="".join(reasons))


def _not_found(text: str) -> web.HTTPNotFound:
    return web.HTTPNotFound(text=f"{text}\n", headers=_FRESH)


def history_for(view: View, group: str | None, *times: int | None) -> History:
    """Refuses what this service will never have."""
    if view.history is None:
        raise not_ready(view)
    if group is not None and not view.history.group_by:
        raise _not_found("these summaries have no groups: the service runs without --group-by")
    if any(time is not None for time in times) and not view.history.windowed:
        raise _not_found("these summaries have no windows: the service runs without --window")
    return view.history


@contextmanager
def or_later() -> Iterator[None]:
    try:
        yield
    except UnavailableError as error:
        raise web.HTTPServiceUnavailable(text=f"{error}\n", headers={"Retry-After": "2"}) from None


async def current(view: View, other: Handler, request: web.Request) -> web.StreamResponse:
    """The current summary takes no work, so it never waits in the queue for the `other` ones."""
    if "group" in request.query or "window" in request.query:
        return await other(request)
    if view.json is None:
        raise not_ready(view)
    return web.json_response(body=view.json, headers=_FRESH)


async def published(view: View, request: web.Request) -> web.Response:
    group, start = parameters.text(request, "group"), parameters.milliseconds(request, "window")
    history = history_for(view, group, start)
    if group is None and history.group_by:
        raise parameters.refusal("each group has its own summary of a window. Give group too")
    with or_later():
        json = await history.summary(group or "", start)
    if json is None:
        whose = "there is no summary" if group is None else "this group has no summary"
        when = "yet" if start is None else "of a window that starts at that time"
        raise _not_found(f"{whose} {when}. /summaries lists those that there are")
    return web.json_response(body=json, headers=_FRESH)


async def listing(view: View, request: web.Request) -> web.Response:
    query = parameters.listing(request)
    group = query.search if query.group is None else query.group
    history = history_for(view, group, query.before, query.after)
    complete = history.complete
    with or_later():
        found = await history.page(query._replace(limit=query.limit + 1))
    shown = found[: query.limit]
    body = {
        "summaries": [_described(entry) for entry in shown],
        "next": parameters.cursor(shown[-1]) if len(found) > len(shown) else None,
        "group_by": history.group_by,
        "complete": complete,
    }
    return web.json_response(body, headers=_FRESH)


def _described(entry: IndexEntry) -> dict[str, object]:
    window = None
    if entry.end is not None:
        start, end = (iso(moment(time / 1000)) for time in (-entry.age, entry.end))
        window = {"start": start, "end": end, "final": bool(entry.final)}
    return {"group": entry.name or None, "window": window, "size": entry.size}
