"""The HTTP routes, which are all read-only, and the events of `/events`."""

import asyncio
import html
import logging
import os
import re
from collections.abc import AsyncGenerator, AsyncIterator, Iterator
from contextlib import aclosing, asynccontextmanager, suppress
from functools import partial
from importlib.resources import files

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from sievestream.model import limits
from sievestream.model.deployment import split_address, split_link
from sievestream.model.errors import SievestreamError
from sievestream.web import feed, parameters, sample, summaries
from sievestream.web.history import History, UnavailableError
from sievestream.web.queues import bounded
from sievestream.web.view import View

log = logging.getLogger(__name__)


# Summaries as server-sent events. A reader that falls behind skips to the latest.

_KEEP_ALIVE = 10.0
_STUCK_AFTER = 30.0
_SHORTEST_GAP = 0.1
_SLICE = 2**15
_HEADERS = {
    "Content-Type": "text/event-stream",
    "Cache-Control": "no-store",
    # Or nginx would hold events back until its buffer is full.
    "X-Accel-Buffering": "no",
}

_Updates = AsyncGenerator[tuple[bytes | None, asyncio.Event]]
"""The latest summary, if any, and an event that is set when there is a later one."""


class SummaryEvents:
    def __init__(self, view: View) -> None:
        self._view = view
        self._readers = 0

    async def serve(self, request: web.Request) -> web.StreamResponse:
        if (group := parameters.text(request, "group")) is None:
            updates = self._current()
        else:
            updates = _of_group(summaries.history_for(self._view, group), group)
        if self._readers >= limits.PAGE_CLIENTS:
            text = f"the limit of {limits.PAGE_CLIENTS} readers of /events has been reached\n"
            return web.Response(status=503, text=text, headers={"Retry-After": "10"})
        response = web.StreamResponse(headers=_HEADERS)
        self._readers += 1
        try:
            with suppress(ConnectionError, TimeoutError):
                await response.prepare(request)
                async with aclosing(updates):
                    await _stream(response, updates, self._view)
        finally:
            self._readers -= 1
            if request.transport:
                request.transport.abort()
        return response

    async def _current(self) -> _Updates:
        while True:
            yield self._view.json, self._view.changed


async def _of_group(history: History, group: str) -> _Updates:
    json = None
    with history.watching(group) as changed:
        while True:
            changed.clear()
            with suppress(UnavailableError):
                latest = await history.summary(group, None)
                # One that was fetched again is not news.
                json = json if latest == json else latest
            yield json, changed


async def _stream(response: web.StreamResponse, updates: _Updates, view: View) -> None:
    sent, told = None, {"collector": "", "stale": ""}
    await response.write(b"retry: 1000\n\n")
    async for json, changed in updates:
        statuses = {"collector": view.waiting_for.get("collector", ""), "stale": view.stale or ""}
        # A named event, unlike a comment, lets a page notice a connection that has gone dead.
        parts = [b"event: alive\ndata:\n\n"]
        if json and json is not sent:
            parts, sent = [b"data: ", json, b"\n\n"], json
        for name, text in statuses.items():
            if text != told[name]:
                parts.append(
                    b"event: %b\ndata: %b\n\n" % (name.encode(), msgspec.json.encode(text))
                )
        told = statuses
        async with asyncio.timeout(_STUCK_AFTER):
            for part in parts:
                await _write(response, part)
        await asyncio.sleep(_SHORTEST_GAP)
        with suppress(TimeoutError):
            await asyncio.wait_for(changed.wait(), _KEEP_ALIVE)


async def _write(response: web.StreamResponse, body: bytes) -> None:
    """In slices, since a connection keeps its own copy of what its reader has not yet taken."""
    for start in range(0, len(body), _SLICE):
        await response.write(body[start : start + _SLICE])


@web.middleware
async def _in_slices(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Sends a large answer with `_write`, after it has given up its place in the route's queue."""
    whole = await handler(request)
    body = getattr(whole, "body", None)
    if request.method == "HEAD" or not isinstance(body, bytes) or len(body) <= _SLICE:
        return whole
    response = web.StreamResponse(status=whole.status, headers=whole.headers)
    response.content_length = len(body)
    with suppress(ConnectionError):
        await response.prepare(request)
        await _write(response, body)
    return response


_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
# The longest name of a group, escaped, and a cursor that holds it again.
_LONGEST_REQUEST_LINE = 2**14
_PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def application(view: View, link: str | None = None) -> web.Application:
    async def healthz(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readyz(_: web.Request) -> web.Response:
        notices = "".join(f"notice: {text}\n" for text in view.notices)
        if view.waiting_for:
            return web.Response(status=503, text=f"{summaries.not_ready(view).text}{notices}")
        return web.Response(text=f"ready\n{notices}")

    async def metrics(_: web.Request) -> web.Response:
        headers = {"Content-Type": CONTENT_TYPE_PLAIN_0_0_4}
        return web.Response(body=generate_latest(view.registry), headers=headers)

    async def mark_stale(_: web.Request, response: web.StreamResponse) -> None:
        if view.stale:
            response.headers["Sievestream-Stale"] = re.sub("[^ -~]+", " ", view.stale).strip()

    app = web.Application(middlewares=[_in_slices])
    app.on_response_prepare.append(mark_stale)
    app.add_routes(
        [web.get("/healthz", healthz), web.get("/readyz", readyz), web.get("/metrics", metrics)]
    )
    if view.serves_summary:
        sampled = sample.SampleRoutes(view)
        published = bounded(partial(summaries.published, view))
        app.router.add_get("/summary", partial(summaries.current, view, published))
        app.router.add_get("/summaries", bounded(partial(summaries.listing, view)))
        app.router.add_get("/story", bounded(sampled.story))
        app.router.add_get("/search", bounded(sampled.search))
        app.router.add_get("/periods", bounded(sampled.by_period))
        app.router.add_get("/feed.atom", bounded(feed.FeedRoute(view).serve))
        app.router.add_get("/events", SummaryEvents(view).serve)
        app.add_routes(_page(link))
    return app


def _page(link: str | None) -> Iterator[web.RouteDef]:
    for file in (files("sievestream.web") / "page").iterdir():
        if kind := _TYPES.get(file.name.rpartition(".")[2]):
            route, body = f"/page/{file.name}", file.read_bytes()
            if file.name == "index.html":
                route, body = "/", body.replace(b"<!-- link -->", _anchor(link))
            yield web.get(route, partial(_send_file, body, kind))


def _anchor(link: str | None) -> bytes:
    if link is None:
        return b""
    label, url = map(html.escape, split_link(link))
    return f'<a id="link" href="{url}">{label}</a>'.encode(errors="replace")


async def _send_file(body: bytes, kind: str, _: web.Request) -> web.Response:
    return web.Response(body=body, content_type=kind, charset="utf-8", headers=_PAGE_HEADERS)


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
