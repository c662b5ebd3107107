"""Staying connected to Jetstream, and the order of sending and storing."""

import asyncio
import time
from collections import deque
from pathlib import Path

from sievestream.collectors.backoff import Backoff
from sievestream.collectors.bluesky import connection
from sievestream.collectors.bluesky.connection import DroppedError, RefusedError, UnreadableError
from sievestream.collectors.bluesky.cursor import CursorFile
from sievestream.collectors.bluesky.events import EventHandler, ServerError
from sievestream.collectors.bluesky.reposts import Fields
from sievestream.collectors.filters import Filters
from sievestream.collectors.output import Output
from sievestream.model.errors import SievestreamError

STORE_SECONDS = 5.0
_SECOND = 1_000_000
# Instances see an event at slightly different times, and a name may lead to any of them.
_OVERLAP = 5 * _SECOND
_LOOKBACK_HOURS = 36
_WRONG_ADDRESS = (200, 400, 401, 403, 404)


async def collect(
    output: Output, state_dir: Path | None, *, url: str, filters: Filters, memory_bytes: int
) -> None:
    follower = _Follower(output, state_dir, url, filters, memory_bytes)
    try:
        await follower.run()
    except asyncio.CancelledError:
        await follower.finish()
        raise


class _Follower:
    def __init__(
        self, output: Output, state_dir: Path | None, url: str, filters: Filters, memory_bytes: int
    ) -> None:
        self._output, self._url = output, connection.parse(url)
        self._events = EventHandler(filters, memory_bytes, output.count, output.warn)
        self._file = CursorFile(state_dir, f"{self._url} {filters}") if state_dir else None
        self._events.cursor = self._stored = self._file.read() if self._file else 0
        self._unsent: deque[Fields] = deque()
        self._has_connected = False
        self._unreadable_after: int | None = None
        self._skip_to = 0

    async def run(self) -> None:
        backoff = Backoff()
        while True:
            before, wait = self._events.cursor, 0.0
            try:
                await self._read()
            except (DroppedError, ServerError) as error:
                wait = self._recover(error)
            await self._store()
            if self._events.cursor > before:
                backoff.reset()
            await backoff.wait(wait)
            self._output.count("reconnect")

    async def finish(self) -> None:
        self._unsent.extend(self._events.reposts.last_counts())
        await self._send()
        await self._store()

    async def _read(self) -> None:
        cursor = self._events.cursor and max(self._events.cursor - _OVERLAP, self._skip_to)
        async with connection.connected(self._url, cursor) as socket:
            self._has_connected = True
            if cursor and time.time() - cursor / _SECOND > _LOOKBACK_HOURS * 3600:
                self._output.warn(
                    f"The cursor is over {_LOOKBACK_HOURS} hours old, so Jetstream may no longer "
                    "have all the posts and deletions since then."
                )
            due = time.monotonic() + STORE_SECONDS
            while True:
                frame = await connection.receive(socket)
                self._unsent.extend(self._events.take(frame, time.time()))
                await self._send()
                if time.monotonic() > due:
                    await self._store()
                    due = time.monotonic() + STORE_SECONDS

    async def _send(self) -> None:
        """A record stays in the queue while it waits, so that a stop does not lose it."""
        while self._unsent:
            await self._output.send(self._unsent[0])
            self._unsent.popleft()

    async def _store(self) -> None:
        """Flush first: what is before a stored cursor is never read again."""
        await self._output.flush()
        if self._file and self._events.cursor != self._stored:
            self._file.write(self._events.cursor)
            self._stored = self._events.cursor

    def _recover(self, error: Exception) -> float:
        """Returns the seconds that the server asked us to wait."""
        problem, plan = f"Jetstream at {self._url.host}: {error}"[:300], "Trying again."
        cursor = self._events.cursor
        if isinstance(error, RefusedError):
            if error.name == "CursorTooOld":
                self._events.cursor, self._url = 0, self._url.without_query_params("cursor")
                plan = "Going on from now, without the posts and deletions in between."
            elif error.status in _WRONG_ADDRESS and not self._has_connected:
                raise SievestreamError(f"{problem}. Check --url")
        elif isinstance(error, UnreadableError):
            if self._unreadable_after == cursor:
                self._skip_to = max(self._skip_to, cursor) + _SECOND
                plan = "Skipping a second of events to get past it."
            self._unreadable_after = cursor
        self._output.count("error")
        self._output.warn(f"{problem}. {plan}")
        return error.wait if isinstance(error, RefusedError) else 0.0
