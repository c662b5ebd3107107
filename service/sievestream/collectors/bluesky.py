"""Follows Bluesky's Jetstream: staying connected, and the order of sending and storing."""

import asyncio
import sqlite3
import time
from collections import deque
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Literal

import msgspec

from sievestream.collectors import bluesky_connection
from sievestream.collectors.bluesky_connection import DroppedError, RefusedError, UnreadableError
from sievestream.collectors.bluesky_events import (
    OVERLAP,
    SECOND,
    EventHandler,
    Fields,
    Profiles,
    ReadPosition,
    ServerError,
)
from sievestream.collectors.download import Backoff
from sievestream.collectors.output import Filters, Output, digest, read_state, write_state
from sievestream.model.errors import SievestreamError, StateError

STORE_SECONDS = 5.0
QUIET_SECONDS = 60.0
"""A server may answer pings though its events have stopped, so a quiet subscription is renewed."""
_LONGEST_QUIET_SECONDS = 900.0
_LOOKBACK_HOURS = 36
_WRONG_ADDRESS = (200, 400, 401, 403, 404)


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
    following = f"{bluesky_connection.parse(url)} {filters}"
    if filters.no_replies:
        following += " no-replies"
    if filters.no_bots:
        following += " no-bots"
    try:
        with closing(Profiles(state_dir)) as profiles:
            events = EventHandler(filters, memory_bytes, output.count, output.warn, profiles)
            await _Subscription(output, events, state_dir, following, [url, *fallbacks]).run()
    except sqlite3.Error as error:
        folder = state_dir or "the temporary folder"
        raise StateError(f"the file of profiles in {folder} cannot be used: {error}") from None


class _Subscription:
    def __init__(
        self, output: Output, events: EventHandler, folder: Path | None, key: str, urls: list[str]
    ) -> None:
        """Collectors that follow different things share a `folder`, but not a `key`."""
        self._output, self._events = output, events
        self._urls = deque(map(bluesky_connection.parse, urls))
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
        try:
            await self._keep_reading()
        except asyncio.CancelledError:
            await self._finish()
            raise

    async def _keep_reading(self) -> None:
        backoff = Backoff()
        while True:
            before, wait = self._cursor, 0.0
            try:
                await self._read_until_quiet()
                backoff.reset()
            except (DroppedError, ServerError) as error:
                wait = self._recover(error)
            await self._store()
            if self._cursor > before:
                backoff.reset()
            else:
                self._urls.rotate(-1)
            await backoff.wait(wait)
            self._output.count("reconnect")

    async def _finish(self) -> None:
        self._unsent.extend(self._events.reposts.last_counts())
        await self._send()
        await self._store()
        if self._counts_path and self._cursor:
            posts, recognised = self._events.reposts.counted(), list(self._events.recognised)
            write_state(self._counts_path, RepostCounts(1, self._cursor, posts, recognised))

    async def _read_until_quiet(self) -> None:
        cursor = self._cursor and max(self._cursor - OVERLAP, self._skip_to)
        asked_at = time.time()
        async with bluesky_connection.connected(self._urls[0], cursor) as socket:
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
                frame = await bluesky_connection.receive(socket)
                if frame is None:
                    self._events.position.still_connected(time.time())
                else:
                    self._unsent.extend(self._events.take(frame, time.time()))
                    await self._send()
                if time.monotonic() - stored_at > STORE_SECONDS:
                    await self._store()
                    stored_at = time.monotonic()
                if frame is not None:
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

    def _recover(self, error: Exception) -> float:
        """Returns the seconds that the server asked us to wait."""
        problem, plan = f"Jetstream at {self._urls[0].host}: {error}"[:300], "Trying again."
        cursor, is_only_host = self._cursor, len(self._urls) == 1
        if isinstance(error, RefusedError):
            if error.name == "CursorTooOld":
                self._events.position = ReadPosition()
                self._urls[0] = self._urls[0].without_query_params("cursor")
                plan = "Going on from now, without the posts and deletions in between."
            elif error.status in _WRONG_ADDRESS and is_only_host and not self._has_connected:
                raise SievestreamError(f"{problem}. Check --url")
        elif isinstance(error, UnreadableError):
            if self._unreadable_after == cursor:
                self._skip_to = max(self._skip_to, cursor) + SECOND
                plan = "Skipping a second of events to get past it."
            self._unreadable_after = cursor
        self._output.count("error")
        self._output.tried("Jetstream", str(error)[:300])
        self._output.warn(f"{problem}. {plan}")
        return error.wait if isinstance(error, RefusedError) else 0.0
