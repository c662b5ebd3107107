"""Follows a Mastodon timeline: by its stream if the token allows, and otherwise by polling."""

import asyncio
import time
from pathlib import Path
from typing import Any, Literal

import msgspec

from sievestream.collectors import download
from sievestream.collectors.download import Backoff
from sievestream.collectors.mastodon_api import PAGE, Server, to_item
from sievestream.collectors.output import Filters, Output, StateFile
from sievestream.inputs import jsontext
from sievestream.inputs.sources.event_stream import EventReader
from sievestream.model import limits
from sievestream.model.errors import ItemError, SievestreamError, UsageError

STORE_SECONDS = 5.0
STEADY_SECONDS = 30.0
"""A stream that lasted this long was healthy, so the next wait is short again."""

_START = "0"
_NEEDS_A_USER = 422
"""Mastodon's status for a request with no token, or with one that belongs to no user."""


class Place(msgspec.Struct):
    version: Literal[1] = 1
    cursor: str | None = None
    """Every status up to this id has been sent."""
    ahead: list[str] = []
    """So have these. A stream is not quite in order, so the cursor trails it by a page."""


def _order(status_id: str) -> tuple[int, str]:
    """Ids are not numbers on every server."""
    return len(status_id), status_id


async def collect(
    output: Output,
    state_dir: Path | None,
    *,
    url: str,
    tag: str | None,
    token: str | None,
    every: float,
    filters: Filters,
    local: bool = False,
) -> None:
    address = download.web_address(url if "://" in url else f"https://{url}")
    if address is None or address.user or address.password or address.query_string:
        raise UsageError("give the server's address alone, such as https://mastodon.example.")
    tag = (tag or "").removeprefix("#")
    if set(tag) & set("/.#, "):
        raise UsageError("--tag takes one hashtag, such as --tag news.")
    address = address.origin()
    timeline = f"mastodon {address} {tag.lower()}"
    if local or filters.are_set:
        # A place of its own, since it passes over posts that another collector may want.
        timeline += f" local={local} {filters}"
        timeline += f" replies={not filters.no_replies} bots={not filters.no_bots}"
    file = StateFile(output, state_dir, Place, timeline)
    async with download.session() as session:
        server = Server(session, address, tag, token, local=local)
        reader = _Timeline(output, server, file, str(address), filters)
        try:
            await reader.run(every, has_token=bool(token))
        except asyncio.CancelledError:
            await reader.store()
            raise


class _Timeline:
    def __init__(
        self,
        output: Output,
        server: Server,
        file: StateFile[Place],
        name: str,
        filters: Filters,
    ) -> None:
        self._filters = filters
        self._output, self._server, self._file, self._name = output, server, file, name
        self._place = file.load()
        self._backoff = Backoff(output)

    async def run(self, every: float, *, has_token: bool) -> None:
        streaming = has_token
        while True:
            try:
                # Also between streams, so that posts flow while only streaming is down.
                await self._catch_up()
            except download.FAILURES as error:
                self._give_up_if_refused(download.status(error))
                await self._backoff.after(self._name, error)
                continue
            if streaming:
                streaming = await self._stream()
            else:
                self._backoff.reset()
                await asyncio.sleep(every)

    async def store(self) -> None:
        cursor, ahead = self._place.cursor, self._place.ahead
        # A timeline that looked empty may only have been closed. Never read all its history.
        if cursor == _START:
            cursor = ahead[0] if ahead else None
        await self._file.store(Place(cursor=cursor, ahead=ahead))

    async def _page(self) -> list[Any]:
        """Of the local timeline, from the moment the server shows no more without a login."""
        try:
            return await self._server.page(self._place.cursor)
        except download.StatusError as error:
            if error.status != _NEEDS_A_USER or self._server.local:
                raise
        self._server.local = True
        self._output.warn(
            f"{self._name} shows other servers' posts only after a login, so only its own are "
            "asked for. Give a user's token for all of them, or --local."
        )
        return await self._server.page(self._place.cursor)

    async def _catch_up(self) -> None:
        place = self._place
        while True:
            page = await self._page()
            self._output.tried(self._name)
            statuses = {one["id"]: one for one in page if _has_id(one)}
            for _ in range(sum(not _has_id(one) for one in page)):
                self._output.count("bad")
            if place.cursor is None and not statuses:
                self._output.warn(
                    f"{self._name}: the timeline is empty so far. A server may also have turned "
                    "it off, or show it only with a token."
                )
                place.cursor = _START
            newer = [one for one in statuses if _order(one) > _order(place.cursor or "")]
            for status_id in sorted(newer, key=_order):
                if status_id not in place.ahead:
                    await self._send(statuses[status_id])
                place.cursor = status_id
            place.ahead = [one for one in place.ahead if _order(one) > _order(place.cursor or "")]
            await self.store()
            # Some servers give only half of what is asked for.
            if not newer or len(page) < PAGE // 2:
                return

    async def _stream(self) -> bool:
        """Returns when the stream ends, with whether to ask for another."""
        opened = None
        try:
            async with self._server.stream() as lines:
                await self._catch_up()
                opened = stored = time.monotonic()
                events = EventReader()
                async for line in lines:
                    await self._take(events, line)
                    if time.monotonic() - stored >= STORE_SECONDS:
                        await self.store()
                        stored = time.monotonic()
            raise ValueError("the server closed it")
        except download.FAILURES as error:
            if download.is_refusal(error):
                self._output.warn(
                    f"{self._name} gives no stream for this token ({error}), so it is polled. "
                    "Polling sees no edits or deletions."
                )
                return False
            if opened and time.monotonic() - opened >= STEADY_SECONDS:
                self._backoff.reset()
            await self._backoff.after(f"The stream of {self._name}", error)
            self._output.count("reconnect")
        return True

    async def _take(self, events: EventReader, line: bytes) -> None:
        try:
            event = events.feed(line.decode(errors="replace"))
            if event is None or event["event"] not in ("update", "status.update", "delete"):
                return
            kind = event["event"]
            status: Any = {"id": event["payload"]}
            if kind != "delete":
                status = jsontext.parse(event["payload"].encode())
        except ItemError:
            self._output.count("bad")
            return
        place = self._place
        if not _has_id(status):
            self._output.count("bad")
        elif kind == "delete":
            await self._withdraw(status)
        elif kind == "status.update":
            await self._send(status, is_edit=True)
        elif status["id"] not in place.ahead:
            # One from before the cursor may be late rather than a copy, and a copy does no harm.
            await self._send(status)
            if _order(status["id"]) > _order(place.cursor or ""):
                place.ahead = sorted([*place.ahead, status["id"]], key=_order)
                if len(place.ahead) > PAGE:
                    place.cursor = place.ahead.pop(0)

    async def _send(self, status: dict[str, Any], *, is_edit: bool = False) -> None:
        try:
            item = to_item(status, self._filters)
        except ItemError:
            self._output.count("bad")
            return
        if item:
            await self._output.send(item)
        elif is_edit:
            # Or the wording from before the edit would stay in the summary.
            await self._withdraw(status)
        else:
            self._output.count("skipped")

    async def _withdraw(self, status: dict[str, Any]) -> None:
        await self._output.send({"id": status["id"], "deleted": True})

    def _give_up_if_refused(self, status: int) -> None:
        if status in (401, 403, _NEEDS_A_USER):
            raise SievestreamError(
                f"{self._name} refuses this timeline without a login (status {status}). It needs a "
                "user's token from that server, and not an application's. Make one there under "
                "Preferences, Development, with the scope read:statuses."
            ) from None
        if status in (404, 410) and self._place.cursor is None:
            raise SievestreamError(
                f"{self._name} has no such timeline (status {status}). Check the address of the "
                "server, and the tag."
            ) from None


def _has_id(status: Any) -> bool:
    found = status.get("id") if isinstance(status, dict) else None
    return isinstance(found, str) and found.isalnum() and len(found) <= limits.ID_LENGTH
