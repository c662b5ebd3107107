"""Staying connected to Jetstream, and the order of sending and storing."""

import asyncio
import time
from collections import deque
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from sievestream.collectors.backoff import Backoff
from sievestream.collectors.bluesky import connection
from sievestream.collectors.bluesky.connection import DroppedError, RefusedError, UnreadableError
from sievestream.collectors.bluesky.cursor import Counts, CursorFile
from sievestream.collectors.bluesky.events import EventHandler, ServerError
from sievestream.collectors.bluesky.position import OVERLAP, SECOND, Position
from sievestream.collectors.bluesky.profiles import Profiles
from sievestream.collectors.bluesky.reposts import Fields
from sievestream.collectors.filters import Filters
from sievestream.collectors.output import Output
from sievestream.model.errors import SievestreamError

STORE_SECONDS = 5.0
QUIET_SECONDS = 60.0
"""A server may answer pings though its events have stopped, so a quiet subscription is renewed."""
_LONGEST_QUIET_SECONDS = 900.0
_LOOKBACK_HOURS = 36
_WRONG_ADDRESS = (200, 400, 401, 403, 404)


async def collect(
    output: Output,
    state_dir: Path | None,
    *,
    url: str,
    filters: Filters,
    memory_bytes: int,
    fallbacks: Sequence[str] = (),
    no_replies: bool = False,
    no_bots: bool = False,
) -> None:
    """`fallbacks` are other instances with the same events. They share the cursor of `url`."""
    following = (
        f"{connection.parse(url)} {filters}{' no-replies' * no_replies}{' no-bots' * no_bots}"
    )
    file = CursorFile(state_dir, following) if state_dir else None
    with closing(Profiles(state_dir)) as profiles:
        events = EventHandler(
            filters,
            memory_bytes,
            output.count,
            output.warn,
            profiles=profiles,
            no_replies=no_replies,
            no_bots=no_bots,
        )
        follower = _Follower(output, events, file, [url, *fallbacks])
        try:
            await follower.run()
        except asyncio.CancelledError:
            await follower.finish()
            raise


class _Follower:
    def __init__(
        self, output: Output, events: EventHandler, file: CursorFile | None, urls: list[str]
    ) -> None:
        self._output, self._events, self._file = output, events, file
        self._urls = deque(map(connection.parse, urls))
        """The first is the one in use."""
        self._stored = file.read() if file else 0
        events.position = Position(self._stored)
        if counts := file and file.read_counts():
            events.reposts.restore(counts.posts)
            events.recognise(counts.recognised)
        self._unsent: deque[Fields] = deque()
        self._has_connected = False
        self._quiet_seconds = QUIET_SECONDS
        self._unreadable_after: int | None = None
        self._skip_to = 0

    @property
    def _cursor(self) -> int:
        return self._events.position.cursor

    async def run(self) -> None:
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

    async def finish(self) -> None:
        self._unsent.extend(self._events.reposts.last_counts())
        await self._send()
        await self._store()
        if self._file and self._cursor:
            posts, recognised = self._events.reposts.counted(), self._events.recognised()
            self._file.write_counts(Counts(1, self._cursor, posts, recognised))

    async def _read_until_quiet(self) -> None:
        cursor = self._cursor and max(self._cursor - OVERLAP, self._skip_to)
        asked_at = time.time()
        async with connection.connected(self._urls[0], cursor) as socket:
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
                if (frame := await connection.receive(socket)) is None:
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
        self._events.profiles.store()
        if self._file and self._cursor != self._stored:
            self._file.write(self._cursor)
            self._stored = self._cursor

    def _recover(self, error: Exception) -> float:
        """Returns the seconds that the server asked us to wait."""
        problem, plan = f"Jetstream at {self._urls[0].host}: {error}"[:300], "Trying again."
        cursor, is_only_host = self._cursor, len(self._urls) == 1
        if isinstance(error, RefusedError):
            if error.name == "CursorTooOld":
                self._events.position = Position()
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
