"""Follows a Mastodon timeline: by its stream if the token allows, and otherwise by polling."""

import asyncio
import re
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

import aiohttp
import msgspec
from yarl import URL

from sievestream.collectors import download
from sievestream.collectors.output import Filters, Output, StateFile
from sievestream.inputs import jsontext
from sievestream.inputs.formats import mastodon
from sievestream.inputs.formats.mastodon import EventReader
from sievestream.inputs.records import Record, first, objects
from sievestream.model import limits
from sievestream.model.errors import ItemError, SievestreamError, UsageError

PAGE = 40
SILENCE_SECONDS = 60.0
"""A stream has heartbeats, so one that is silent for this long is dead."""
RATE_PERIOD_SECONDS = 300.0
STORE_SECONDS = 5.0

_START = "0"
_NEEDS_A_USER = 422
"""Mastodon's status for a request with no token, or with one that belongs to no user."""


class Place(msgspec.Struct):
    version: Literal[1] = 1
    cursor: str | None = None
    """Every status up to this id has been sent."""
    ahead: list[str] = []
    """So have these. A stream is not quite in order, so the cursor trails it by a page."""

    def is_before(self, status_id: str) -> bool:
        return _order(self.cursor or "") < _order(status_id)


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
    login = {"Authorization": f"Bearer {token}"} if token else {}
    async with download.session() as session:
        reader = _Timeline(output, _Server(session, address, tag, login, local), file, filters)
        try:
            await reader.run(every, streaming=bool(token))
        except asyncio.CancelledError:
            await reader.store()
            raise


@dataclass
class _Server:
    """Its API, asked within its rate limit."""

    _session: aiohttp.ClientSession
    url: URL
    _tag: str
    _login: dict[str, str]
    """The header with the token, which aiohttp drops on a redirect to another origin."""
    local: bool
    """Whether to ask only for the posts of the server's own accounts."""
    _quiet_until: float = 0.0

    async def page(self, after: str | None) -> list[Any]:
        """The statuses right after that id, or else the newest."""
        timeline = self.url / "api/v1/timelines"
        url = timeline / "tag" / self._tag if self._tag else timeline / "public"
        query = {"limit": str(PAGE), "min_id": after, "local": "true" if self.local else None}
        statuses = await self._get(url % {name: value for name, value in query.items() if value})
        if not isinstance(statuses, list):
            raise ValueError("the answer is not a timeline. Is this a Mastodon server?")
        return statuses

    @asynccontextmanager
    async def stream(self) -> AsyncIterator[aiohttp.StreamReader]:
        """The lines of the server-sent events. aiohttp refuses one of over twice its buffer."""
        host = await self._streaming_host()
        url = host / "api/v1/streaming" / ("hashtag" if self._tag else "public")
        url = url / "local" if self.local else url
        url = url % {"tag": self._tag} if self._tag else url
        headers = self._login | {"Accept": "text/event-stream", "Accept-Encoding": "identity"}
        timeout = aiohttp.ClientTimeout(connect=download.SECONDS, sock_read=SILENCE_SECONDS)
        async with self._session.get(
            url, headers=headers, timeout=timeout, read_bufsize=limits.RECORD_BYTES // 2
        ) as response:
            if response.status != 200 or response.content_type != "text/event-stream":
                raise download.StatusError(response)
            yield response.content

    async def _streaming_host(self) -> URL:
        for version in ("v2", "v1"):
            try:
                about = await self._get(self.url / "api" / version / "instance")
            except download.StatusError as error:
                if not download.is_refusal(error):
                    raise
                continue
            named = first(about, "configuration.urls.streaming", "urls.streaming_api")
            url = download.web_address(re.sub("^ws(?=s?:)", "http", str(named)))
            if url:
                # A token that was given for https never travels in the clear.
                secure = self.url.scheme == "https"
                return (url.with_scheme("https") if secure else url).origin()
        return self.url

    async def _get(self, url: URL) -> Any:
        await asyncio.sleep(max(self._quiet_until - time.monotonic(), 0))
        async with self._session.get(url, headers=self._login) as response:
            self._quiet_until = time.monotonic() + _pause(response.status, response.headers)
            try:
                return jsontext.parse(await download.body(response, download.BODY_BYTES))
            except ItemError:
                raise ValueError("the answer is not JSON. Is this a Mastodon server?") from None


def _pause(status: int, headers: Mapping[str, str]) -> float:
    """Once the allowance is spent, the time until it is renewed, by the server's own clock."""
    if status != 429 and headers.get("X-RateLimit-Remaining") != "0":
        return 0
    with suppress(KeyError, ValueError, OverflowError):
        reset = datetime.fromisoformat(headers["X-RateLimit-Reset"]).timestamp()
        date = headers.get("Date")
        now = download.http_date(date) if date else time.time()
        return min(reset - now, RATE_PERIOD_SECONDS)
    return download.retry_after(headers) or RATE_PERIOD_SECONDS / 5


class _Timeline:
    def __init__(
        self, output: Output, server: _Server, file: StateFile[Place], filters: Filters
    ) -> None:
        self._output, self._server, self._file, self._filters = output, server, file, filters
        self._name, self._place = str(server.url), file.load()
        self._backoff = download.Backoff(output)

    async def run(self, every: float, *, streaming: bool) -> None:
        while True:
            try:
                # Also between streams, so that posts flow while only streaming is down.
                await self._catch_up()
            except download.FAILURES as error:
                await self._recover(error)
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

    async def _catch_up(self) -> None:
        place = self._place
        while True:
            page = await self._server.page(place.cursor)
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
            newer = sorted(filter(place.is_before, statuses), key=_order)
            for status_id in newer:
                if status_id not in place.ahead:
                    await self._send(statuses[status_id])
                place.cursor = status_id
            place.ahead = list(filter(place.is_before, place.ahead))
            await self.store()
            # Some servers give only half of what is asked for.
            if not newer or len(page) < PAGE // 2:
                return

    async def _stream(self) -> bool:
        """Returns when the stream ends, with whether to ask for another."""
        try:
            async with self._server.stream() as lines:
                await self._catch_up()
                stored = time.monotonic()
                events = EventReader()
                async for line in lines:
                    event = events.feed(line.decode(errors="replace"))
                    if event and event["event"] in ("update", "status.update", "delete"):
                        await self._take(event["event"], event["payload"])
                    if time.monotonic() - stored >= STORE_SECONDS:
                        await self.store()
                        stored = time.monotonic()
                        self._backoff.reset()
            raise ValueError("the server closed it")
        except download.FAILURES as error:
            if download.is_refusal(error):
                self._output.warn(
                    f"{self._name} gives no stream for this token ({error}), so it is polled. "
                    "Polling sees no edits or deletions."
                )
                return False
            await asyncio.sleep(self._backoff.after(f"The stream of {self._name}", error))
            self._output.count("reconnect")
        return True

    async def _take(self, kind: str, payload: str) -> None:
        """An event of the stream. That of a deletion has only the id."""
        status: Any = {"id": payload} if kind == "delete" else None
        with suppress(ItemError):
            status = status or jsontext.parse(payload.encode())
        place = self._place
        if not _has_id(status):
            self._output.count("bad")
        elif kind != "update":
            await self._send(status, kind)
        elif status["id"] not in place.ahead:
            # One from before the cursor may be late rather than a copy, and a copy does no harm.
            await self._send(status)
            if place.is_before(status["id"]):
                place.ahead = sorted([*place.ahead, status["id"]], key=_order)
                if len(place.ahead) > PAGE:
                    place.cursor = place.ahead.pop(0)

    async def _send(self, status: dict[str, Any], kind: str = "update") -> None:
        try:
            item = None if kind == "delete" else _item(status, self._filters)
        except ItemError:
            self._output.count("bad")
            return
        if item:
            await self._output.send(item)
        elif kind == "update":
            self._output.count("skipped")
        else:
            # Also after an edit that fails the filters, or the wording before it would stay.
            await self._output.send({"id": status["id"], "deleted": True})

    async def _recover(self, error: Exception) -> None:
        """After a page has failed. Raises if no page will ever come."""
        status = download.status(error)
        if status == _NEEDS_A_USER and not self._server.local:
            self._server.local = True
            self._output.warn(
                f"{self._name} shows other servers' posts only after a login, so only its own are "
                "asked for. Give a user's token for all of them, or --local."
            )
            return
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
        await asyncio.sleep(self._backoff.after(self._name, error))


def _has_id(status: Any) -> bool:
    found = status.get("id") if isinstance(status, dict) else None
    return isinstance(found, str) and found.isalnum() and len(found) <= limits.ID_LENGTH


def _item(status: Record, filters: Filters) -> dict[str, Any] | None:
    """None if the status is left out. Raises `ItemError` if it cannot be read."""
    posts = mastodon.read(status, False)
    if posts is None:
        raise ItemError("this is not a status")
    if not posts:
        return None
    # `original` is the status itself, unless that is a boost of another.
    original, item = posts[0]
    if not isinstance(item.get("text"), str):
        raise ItemError("its content is not text")
    if _is_hidden(status) or _is_hidden(original):
        return None
    if filters.no_replies and original.get("in_reply_to_id"):
        return None
    if filters.no_bots and first(original, "account.bot"):
        return None
    text = _with_card(item["text"], original)
    if not text or not filters.accept(text, [item.get("lang")]):
        return None
    return {name: value for name, value in item.items() if value is not None} | {"text": text}


def _is_hidden(status: Record) -> bool:
    """Whether its author, or the token's owner, asked that it not be shown."""
    return bool(
        status.get("sensitive")
        or status.get("spoiler_text")
        or first(status, "account.noindex")
        or any(_hides(match) for match in objects(status.get("filtered")))
    )


def _hides(match: Record) -> bool:
    """A status lists every filter that matches it, also those meant for other timelines."""
    contexts = first(match, "filter.context")
    applies = not isinstance(contexts, list) or "public" in contexts
    return applies and first(match, "filter.filter_action") != "blur"  # That covers only media.


def _with_card(text: str, status: Record) -> str:
    """The text, and then the headline and address of its link card, unless it has them."""
    card = [first(status, "card.title"), first(status, "card.url")]
    added = [part.strip() for part in card if isinstance(part, str) and part.strip() not in text]
    return "\n\n".join([text, *added]).strip()
