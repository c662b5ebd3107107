"""The HTTP routes, which are all read-only, and the events of `/events`."""

import asyncio
import html
import logging
import os
import re
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, suppress
from functools import partial
from importlib.resources import files

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from sievestream.model import limits
from sievestream.model.deployment import split_address, split_link
from sievestream.model.errors import SievestreamError
from sievestream.model.summary import iso, moment
from sievestream.web import feed, parameters, sample
from sievestream.web.history import IndexEntry, UnavailableError
from sievestream.web.parameters import Listing, Parameters
from sievestream.web.queues import bounded
from sievestream.web.view import View

log = logging.getLogger(__name__)

_KEEP_ALIVE, _STUCK_AFTER, _SHORTEST_GAP = 10.0, 30.0, 0.1
"""In seconds, for `/events`."""
_SLICE = 2**15
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
# The longest name of a group, escaped, and a cursor that holds it again.
_LONGEST_REQUEST_LINE = 2**14
_POLICY = "default-src 'self'; base-uri 'none'; form-action 'none'"


def application(view: View, link: str | None = None) -> web.Application:
    async def readyz(_: web.Request) -> web.Response:
        lines = [view.why_not_ready or "ready", *(f"notice: {text}" for text in view.notices)]
        return web.Response(status=503 if view.waiting_for else 200, text="\n".join(lines) + "\n")

    async def metrics(_: web.Request) -> web.Response:
        headers = {"Content-Type": CONTENT_TYPE_PLAIN_0_0_4}
        return web.Response(body=generate_latest(view.registry), headers=headers)

    async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
        response.headers.setdefault("Cache-Control", "no-store")
        response.headers["Content-Security-Policy"] = _POLICY
        response.headers["X-Content-Type-Options"] = "nosniff"
        if view.stale:
            response.headers["Sievestream-Stale"] = re.sub("[^ -~]+", " ", view.stale).strip()

    healthz = partial(_send, b"ok\n", "text/plain")
    routes: dict[str, Handler] = {"/healthz": healthz, "/readyz": readyz, "/metrics": metrics}
    if view.serves_summary:
        queued: dict[str, Handler] = {
            **sample.handlers(view),
            "/summary": partial(_published, view),
            "/summaries": partial(_listing, view),
            "/feed.atom": feed.FeedRoute(view).serve,
        }
        routes |= {path: bounded(one, limits.WAITING_REQUESTS) for path, one in queued.items()}
        routes["/summary"] = partial(_current, view, routes["/summary"])
        routes["/events"] = bounded(partial(_events, view), limits.PAGE_CLIENTS, retry_seconds=10)
        routes.update(_page(link))
    app = web.Application(middlewares=[_answer])
    app.on_response_prepare.append(add_headers)
    app.add_routes(web.get(path, handler) for path, handler in routes.items())
    return app


@web.middleware
async def _answer(request: web.Request, handler: Handler) -> web.StreamResponse:
    """A large answer is sent with `_write`, after it has given up its place in its queue."""
    try:
        whole = await handler(request)
    except UnavailableError as error:
        return web.Response(status=503, text=f"{error}\n", headers={"Retry-After": "2"})
    body = getattr(whole, "body", None)
    if request.method == "HEAD" or not isinstance(body, bytes) or len(body) <= _SLICE:
        return whole
    response = web.StreamResponse(status=whole.status, headers=whole.headers)
    response.content_length = len(body)
    with suppress(ConnectionError):
        await response.prepare(request)
        await _write(response, body)
    return response


async def _write(response: web.StreamResponse, body: bytes) -> None:
    """In slices, since a connection keeps its own copy of what its reader has not yet taken."""
    for start in range(0, len(body), _SLICE):
        await response.write(body[start : start + _SLICE])


async def _current(view: View, other: Handler, request: web.Request) -> web.StreamResponse:
    """The current summary takes no work, so it never waits in the queue for the `other` ones."""
    if "group" in request.query or "window" in request.query:
        return await other(request)
    if view.json is None:
        raise UnavailableError(view.why_not_ready)
    return web.json_response(body=view.json)


async def _published(view: View, request: web.Request) -> web.Response:
    asked = parameters.read(Parameters, request)
    history = view.history_for(asked.group, asked.window)
    if asked.group is None and history.group_by:
        raise web.HTTPBadRequest(text="each group has its own summary of a window. Give group\n")
    json = await history.summary(asked.group or "", asked.window)
    if json is None:
        whose = "there is no summary" if asked.group is None else "this group has no summary"
        when = "yet" if asked.window is None else "of a window that starts at that time"
        raise web.HTTPNotFound(text=f"{whose} {when}. /summaries lists those that there are\n")
    return web.json_response(body=json)


async def _listing(view: View, request: web.Request) -> web.Response:
    asked = parameters.read(Listing, request)
    if asked.search is not None and {asked.group, asked.before, asked.after} != {None}:
        raise web.HTTPBadRequest(text="search cannot be given with group, before or after\n")
    group = asked.search if asked.group is None else asked.group
    history = view.history_for(group, asked.before, asked.after)
    complete, found = history.complete, await history.page(asked)
    shown = found[: asked.limit]
    body = {
        "summaries": [_described(entry) for entry in shown],
        "next": parameters.cursor(*shown[-1][:2]) if len(found) > len(shown) else None,
        "group_by": history.group_by,
        "complete": complete,
    }
    return web.json_response(body)


def _described(entry: IndexEntry) -> dict[str, object]:
    window = None
    if entry.end is not None:
        start, end = (iso(moment(time / 1000)) for time in (-entry.age, entry.end))
        window = {"start": start, "end": end, "final": bool(entry.final)}
    return {"group": entry.name or None, "window": window, "size": entry.size}


async def _events(view: View, request: web.Request) -> web.StreamResponse:
    """Summaries as server-sent events. A reader that falls behind skips to the latest."""
    group = parameters.read(Parameters, request).group
    if group is not None:
        view.history_for(group)
    # Or nginx would hold events back until its buffer is full.
    response = web.StreamResponse(headers={"X-Accel-Buffering": "no"})
    response.content_type = "text/event-stream"
    try:
        with suppress(ConnectionError, TimeoutError):
            await response.prepare(request)
            await _stream(response, view, group)
    finally:
        if request.transport:
            request.transport.abort()
    return response


async def _stream(response: web.StreamResponse, view: View, group: str | None) -> None:
    sent, told = None, {"collector": "", "stale": ""}
    await response.write(b"retry: 1000\n\n")
    while True:
        if group is None or view.history is None:
            json, changed = view.json, view.changed
        else:
            json, changed = None, view.history.next_change(group)
            with suppress(UnavailableError):
                json = await view.history.summary(group, None)
        statuses = {"collector": view.waiting_for.get("collector", ""), "stale": view.stale or ""}
        # A named event, unlike a comment, lets a page notice a connection that has gone dead.
        parts = [b"event: alive\ndata:\n\n"]
        if json and json != sent:
            parts = [b"data: ", json, b"\n\n"]
        for name, text in statuses.items() - told.items():
            parts.append(b"event: %b\ndata: %b\n\n" % (name.encode(), msgspec.json.encode(text)))
        sent, told = json or sent, statuses
        async with asyncio.timeout(_STUCK_AFTER):
            for part in parts:
                await _write(response, part)
        await asyncio.sleep(_SHORTEST_GAP)
        with suppress(TimeoutError):
            await asyncio.wait_for(changed.wait(), _KEEP_ALIVE)


def _page(link: str | None) -> Iterator[tuple[str, Handler]]:
    anchor = ""
    if link is not None:
        label, url = map(html.escape, split_link(link))
        anchor = f'<a id="link" href="{url}">{label}</a>'
    for file in (files("sievestream.web") / "page").iterdir():
        if kind := _TYPES.get(file.name.rpartition(".")[2]):
            body = file.read_bytes().replace(b"<!-- link -->", anchor.encode(errors="replace"))
            path = "/" if file.name == "index.html" else f"/page/{file.name}"
            yield path, partial(_send, body, kind)


async def _send(body: bytes, kind: str, _: web.Request) -> web.Response:
    return web.Response(body=body, content_type=kind, charset="utf-8")


@asynccontextmanager
async def listening(view: View, address: str, link: str | None = None) -> AsyncIterator[None]:
    host, port = split_address(address)
    runner = web.AppRunner(
        application(view, link),
        access_log=None,
        handler_cancellation=True,
        shutdown_timeout=0.2,
        max_line_size=_LONGEST_REQUEST_LINE,
    )
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise SievestreamError(
                f"cannot listen on {address}: {reason}. Choose another address with --http"
            ) from None
        log.info("listening on http://%s:%s", address.rpartition(":")[0], runner.addresses[0][1])
        yield
    finally:
        await runner.cleanup()
