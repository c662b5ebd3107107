"""The HTTP routes. All are read-only."""

import html
import logging
import os
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from functools import partial
from importlib.resources import files

from aiohttp import web
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from sievestream.model.deployment import split_address, split_link
from sievestream.model.errors import SievestreamError
from sievestream.web import feed, sample, summaries
from sievestream.web.events import SummaryEvents
from sievestream.web.view import View

log = logging.getLogger(__name__)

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

    app = web.Application()
    app.add_routes(
        [web.get("/healthz", healthz), web.get("/readyz", readyz), web.get("/metrics", metrics)]
    )
    if view.serves_summary:
        app.router.add_get("/summary", partial(summaries.one, view))
        app.router.add_get("/summaries", partial(summaries.listing, view))
        app.router.add_get("/story", partial(sample.story, view))
        app.router.add_get("/search", partial(sample.search, view))
        app.router.add_get("/periods", partial(sample.by_period, view))
        app.router.add_get("/feed.atom", partial(feed.serve, view))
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
