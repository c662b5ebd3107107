"""Follows Bluesky's Jetstream: staying connected, and the order of sending and storing."""

import asyncio
import sqlite3
import time
from collections import deque
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Literal

import aiohttp
import msgspec
from aiohttp import WSMsgType
from yarl import URL

from sievestream.collectors import download
from sievestream.collectors.bluesky_events import (
    COLLECTIONS,
    OVERLAP,
    SECOND,
    EventHandler,
    Fields,
    Profiles,
    ReadPosition,
)
from sievestream.collectors.output import Filters, Output, digest, read_state, write_state
from sievestream.model.errors import SievestreamError, StateError, UsageError

FRAME_BYTES = 16 * 2**20
STORE_SECONDS = 5.0
STALL_SECONDS = 40.0
"""A server that is silent for so long, though it is pinged, is dead."""
QUIET_SECONDS = 60.0
"""A server may answer pings though its events have stopped, so a quiet subscription is renewed."""
_LONGEST_QUIET_SECONDS = 900.0
_LOOKBACK_HOURS = 36
_REDIRECTS, _MOVED, _SECURE = 5, (301, 302, 303, 307, 308), ("wss", "https")
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_NO_DICTIONARY = "compressed frames need Jetstream's own zstd dictionary, which is not included"


class _StoredCursor(msgspec.Struct):
    version: int
    cursor: int


class RepostCounts(msgspec.Struct):
    """The counts as they were at a stop."""

    version: Literal[1]
    cursor: int
    posts: list[tuple[msgspec.Raw, int]]
    recognised: list[int]
    """The latest events, so that those which are read again are not counted again."""


def parse(url: str) -> URL:
    address = download.web_address(url, ("ws", "wss", "http", "https"))
    if address is None:
        raise UsageError(f"--url {url}: give an address that starts with wss:// or ws://")
    if address.query.get("compress") == "true":
        raise UsageError(f"--url: leave out compress=true, because {_NO_DICTIONARY}")
    return address.with_path("/subscribe", keep_query=True) if address.path == "/" else address


def _asking(url: URL, cursor: int) -> URL:
    """Each version refuses or ignores the other's name for the filter."""
    name = "collections" if url.path.endswith(".subscribeEvents") else "wantedCollections"
    url = url.without_query_params("collections", "wantedCollections") % {name: COLLECTIONS}
    return url % {"cursor": cursor} if cursor else url


async def _connected(
    session: aiohttp.ClientSession, url: URL, cursor: int
) -> aiohttp.ClientWebSocketResponse:
    """It follows redirects itself: aiohttp would drop the cursor, and so skip events."""
    for _ in range(_REDIRECTS + 1):
        asked = _asking(url, cursor)
        try:
            return await session.ws_connect(
                asked,
                max_msg_size=FRAME_BYTES,
                autoping=False,
                heartbeat=STALL_SECONDS / 1.5,  # It waits half as long again for the answer.
            )
        except download.StatusError as error:
            if error.status not in _MOVED or error.location is None:
                raise
            url = asked.with_user(None).join(URL(error.location)).update_query(asked.query)
        if asked.scheme in _SECURE and url.scheme not in _SECURE:
            raise ValueError(f"it redirects from {asked.scheme} to {url.scheme}")
    raise ValueError("it redirects too many times")


async def _only_websockets(
    request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
) -> aiohttp.ClientResponse:
    """Any other answer is a `StatusError`, with Jetstream's name for it."""
    response, name = await send(request), ""
    if response.status == 101:
        return response
    with closing(response), suppress(ValueError, TypeError, LookupError, RecursionError):
        if response.status not in _MOVED:
            name = str(msgspec.json.decode(await response.content.read(4096))["error"])
    raise download.StatusError(response, name[:200])


async def collect(
    output: Output,
    state_dir: Path | None,
    *,
    url: str,
    filters: Filters,
    memory_bytes: int,
    fallbacks: Sequence[str] = (),
) -> None:
    """`fallbacks` are other instances with the same events. They share the cursor of `url`."""
    following = f"{parse(url)} {filters}"
    if filters.no_replies:
        following += " no-replies"
    if filters.no_bots:
        following += " no-bots"
    try:
        with closing(Profiles(state_dir)) as profiles:
            events = EventHandler(filters, memory_bytes, output.count, output.warn, profiles)
            subscription = _Subscription(output, events, state_dir, following, [url, *fallbacks])
            await subscription.run()
    except asyncio.CancelledError:
        await subscription.finish()
        raise
    except sqlite3.Error as error:
        folder = state_dir or "the temporary folder"
        raise StateError(f"the file of profiles in {folder} cannot be used: {error}") from None


class _Subscription:
    def __init__(
        self, output: Output, events: EventHandler, folder: Path | None, key: str, urls: list[str]
    ) -> None:
        """Collectors that follow different things share a `folder`, but not a `key`."""
        self._output, self._events = output, events
        self._urls = deque(map(parse, urls))
        """The first is the one in use."""
        self._cursor_path = folder and folder / f"cursor-{digest(key)[:16]}.json"
        self._counts_path = folder and folder / f"counts-{digest(key)[:16]}.json"
        stored = read_state(self._cursor_path, _StoredCursor)
        self._stored = stored.cursor if stored else 0
        events.position = ReadPosition(self._stored)
        counts = read_state(self._counts_path, RepostCounts)
        # Those of an earlier cursor are of no use: they may hold posts deleted since.
        if counts and counts.cursor == self._stored:
            events.reposts.restore(counts.posts)
            events.recognised.update(dict.fromkeys(counts.recognised))
        self._unsent: deque[Fields] = deque()
        self._has_connected = False
        self._quiet_seconds = QUIET_SECONDS
        self._unreadable_after: int | None = None
        self._skip_to = 0

    @property
    def _cursor(self) -> int:
        return self._events.position.cursor

    async def run(self) -> None:
        backoff = download.Backoff(self._output)
        while True:
            before = self._cursor
            try:
                await self._read_until_quiet()
                backoff.reset()
            except (*download.FAILURES, aiohttp.WebSocketError) as error:
                self._get_past(error)
                await self._store()
                if self._cursor > before:
                    backoff.reset()
                await asyncio.sleep(backoff.after("Jetstream", error))
            if self._cursor <= before:
                self._urls.rotate(-1)
            self._output.count("reconnect")

    async def finish(self) -> None:
        self._unsent.extend(self._events.reposts.last_counts())
        await self._send()
        await self._store()
        if self._counts_path and self._cursor:
            posts, recognised = self._events.reposts.counted(), list(self._events.recognised)
            write_state(self._counts_path, RepostCounts(1, self._cursor, posts, recognised))

    async def _read_until_quiet(self) -> None:
        cursor = self._cursor and max(self._cursor - OVERLAP, self._skip_to)
        asked_at = time.time()
        # The session hangs up without a closing handshake, which a stalled server would not finish.
        async with download.session(middlewares=[_only_websockets]) as session:
            socket = await _connected(session, self._urls[0], cursor)
            self._has_connected = True
            self._output.tried("Jetstream")
            self._events.position.connected(asked_at)
            if cursor and time.time() - cursor / SECOND > _LOOKBACK_HOURS * 3600:
                self._output.warn(
                    f"The cursor is over {_LOOKBACK_HOURS} hours old, so Jetstream may no longer "
                    "have all the posts and deletions since then."
                )
            stored_at = heard_at = time.monotonic()
            while time.monotonic() - heard_at < self._quiet_seconds:
                frame = await _next_frame(socket)
                if frame is None:
                    self._events.position.still_connected(time.time())
                else:
                    self._unsent.extend(self._events.take(frame, time.time()))
                    await self._send()
                if time.monotonic() - stored_at > STORE_SECONDS:
                    await self._store()
                    stored_at = time.monotonic()
                if frame is not None:  # Only now, so that waiting for Kafka is not taken for quiet.
                    heard_at = time.monotonic()
        self._quiet_seconds = min(2 * self._quiet_seconds, _LONGEST_QUIET_SECONDS)

    async def _send(self) -> None:
        """A record stays in the queue while it waits, so that a stop does not lose it."""
        while self._unsent:
            await self._output.send(self._unsent[0])
            self._unsent.popleft()

    async def _store(self) -> None:
        """Flush first: what is before a stored cursor is never read again."""
        await self._output.flush()
        if self._cursor != self._stored:
            write_state(self._cursor_path, _StoredCursor(1, self._cursor))
            self._stored = self._cursor
            if self._counts_path:
                self._counts_path.unlink(missing_ok=True)

    def _get_past(self, error: Exception) -> None:
        """Deals with the failures that would only come again."""
        if isinstance(error, download.StatusError) and error.name == "CursorTooOld":
            self._events.position = ReadPosition()
            self._urls[0] = self._urls[0].without_query_params("cursor")
            self._output.warn("Going on from now, without the posts and deletions in between.")
        elif download.is_refusal(error) and len(self._urls) == 1 and not self._has_connected:
            raise SievestreamError(f"Jetstream at {self._urls[0].host}: {error}. Check --url")
        elif isinstance(error, aiohttp.WebSocketError):
            if self._unreadable_after == self._cursor:
                self._skip_to = max(self._skip_to, self._cursor) + SECOND
                self._output.warn("Skipping a second of events, to get past an unreadable one.")
            self._unreadable_after = self._cursor


async def _next_frame(socket: aiohttp.ClientWebSocketResponse) -> str | bytes | None:
    """None for a ping or a pong, which shows only that the server is there."""
    kind, data, _ = await socket.receive()
    if kind is WSMsgType.PING:
        await socket.pong(data)
    if kind in (WSMsgType.PING, WSMsgType.PONG):
        return None
    if isinstance(data, bytes) and data.startswith(_ZSTD_MAGIC):
        raise SievestreamError(f"Jetstream compresses, and {_NO_DICTIONARY}. Check --url")
    if isinstance(data, str | bytes):
        return data
    raise data if kind is WSMsgType.ERROR else ValueError("the connection was closed")
