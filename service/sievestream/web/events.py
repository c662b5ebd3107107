"""Summaries as server-sent events. A reader that falls behind skips to the latest."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress

import msgspec
from aiohttp import web

from sievestream.model import limits
from sievestream.web import parameters, summaries
from sievestream.web.history import History, UnavailableError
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
    sent, told = None, ""
    await response.write(b"retry: 1000\n\n")
    async for json, changed in updates:
        # A named event, unlike a comment, lets a page notice a connection that has gone dead.
        event = b"event: alive\ndata:\n\n"
        if json and json is not sent:
            event, sent = b"data: %b\n\n" % json, json
        if (waiting_for := view.waiting_for.get("collector", "")) != told:
            event += b"event: collector\ndata: %b\n\n" % msgspec.json.encode(told := waiting_for)
        async with asyncio.timeout(_STUCK_AFTER):
            await response.write(event)
        await asyncio.sleep(_SHORTEST_GAP)
        with suppress(TimeoutError):
            await asyncio.wait_for(changed.wait(), _KEEP_ALIVE)
