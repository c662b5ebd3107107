"""Summaries as server-sent events. A reader that falls behind skips to the latest."""

import asyncio
from contextlib import suppress

from aiohttp import web

from sievestream.model import limits
from sievestream.web.view import View

_KEEP_ALIVE = 10.0
_STUCK_AFTER = 30.0
_SHORTEST_GAP = 0.1
_HEADERS = {
    "Content-Type": "text/event-stream",
    "Cache-Control": "no-store",
    # Or nginx would hold events back until its buffer is full.
    "X-Accel-Buffering": "no",
}


class Events:
    def __init__(self, view: View) -> None:
        self._view = view
        self._readers = 0

    async def serve(self, request: web.Request) -> web.StreamResponse:
        if self._readers >= limits.PAGE_CLIENTS:
            text = f"the limit of {limits.PAGE_CLIENTS} readers of /events has been reached\n"
            return web.Response(status=503, text=text, headers={"Retry-After": "10"})
        response = web.StreamResponse(headers=_HEADERS)
        self._readers += 1
        try:
            with suppress(ConnectionError, TimeoutError):
                await response.prepare(request)
                await self._stream(response)
        finally:
            self._readers -= 1
            if request.transport:
                request.transport.abort()
        return response

    async def _stream(self, response: web.StreamResponse) -> None:
        view, sent = self._view, None
        await response.write(b"retry: 1000\n\n")
        while True:
            changed, json = view.changed, view.json
            # A named event, unlike a comment, lets a page notice a connection that has gone dead.
            event = b"event: alive\ndata:\n\n"
            if json and json is not sent:
                event = b"data: %b\n\n" % json
            sent = json
            async with asyncio.timeout(_STUCK_AFTER):
                await response.write(event)
            await asyncio.sleep(_SHORTEST_GAP)
            with suppress(TimeoutError):
                await asyncio.wait_for(changed.wait(), _KEEP_ALIVE)
