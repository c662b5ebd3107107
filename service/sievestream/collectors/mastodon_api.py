"""Mastodon's API: requests within a server's rate limit, and which statuses become items."""

import asyncio
import re
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from datetime import datetime
from typing import Any

import aiohttp
from yarl import URL

from sievestream.collectors import download
from sievestream.collectors.download import retry_after
from sievestream.collectors.output import Filters
from sievestream.inputs import jsontext
from sievestream.inputs.formats import mastodon
from sievestream.inputs.records import Record, first, objects
from sievestream.model import limits
from sievestream.model.errors import ItemError

PAGE = 40
SILENCE_SECONDS = 60.0
"""A stream has heartbeats, so one that is silent for this long is dead."""
RATE_PERIOD_SECONDS = 300.0


class Server:
    """The token travels in a header, which aiohttp drops on a redirect to another origin."""

    def __init__(
        self,
        session: aiohttp.ClientSession,
        url: URL,
        tag: str | None,
        token: str | None,
        *,
        local: bool,
    ) -> None:
        self.local = local
        """Whether to ask only for the posts of the server's own accounts."""
        self._session, self._url, self._tag = session, url, tag
        self._login = {"Authorization": f"Bearer {token}"} if token else {}
        self._quiet_until = 0.0
        self._streaming: URL | None = None

    async def page(self, after: str | None) -> list[Any]:
        """The statuses right after that id, or else the newest."""
        timeline = self._url / "api/v1/timelines"
        url = timeline / "tag" / self._tag if self._tag else timeline / "public"
        query = {"limit": str(PAGE), "min_id": after, "local": "true" if self.local else None}
        statuses = await self._get(url % {name: value for name, value in query.items() if value})
        if not isinstance(statuses, list):
            raise ValueError("the answer is not a timeline. Is this a Mastodon server?")
        return statuses

    @asynccontextmanager
    async def stream(self) -> AsyncIterator[aiohttp.StreamReader]:
        """The lines of the server-sent events. aiohttp refuses one of over twice its buffer."""
        self._streaming = self._streaming or await self._streaming_host()
        url = self._streaming / "api/v1/streaming" / ("hashtag" if self._tag else "public")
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
                about = await self._get(self._url / "api" / version / "instance")
            except download.StatusError as error:
                if not download.is_refusal(error):
                    raise
                continue
            named = first(about, "configuration.urls.streaming", "urls.streaming_api")
            url = isinstance(named, str) and download.web_address(
                re.sub("^ws(?=s?:)", "http", named)
            )
            if url:
                # A token that was given for https never travels in the clear.
                secure = self._url.scheme == "https"
                return (url.with_scheme("https") if secure else url).origin()
        return self._url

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
    asked = retry_after(headers)
    if status != 429 and headers.get("X-RateLimit-Remaining") != "0":
        return asked
    with suppress(KeyError, ValueError, OverflowError):
        reset = datetime.fromisoformat(headers["X-RateLimit-Reset"]).timestamp()
        date = headers.get("Date")
        now = download.http_date(date) if date else time.time()
        return max(asked, min(reset - now, RATE_PERIOD_SECONDS))
    return asked or RATE_PERIOD_SECONDS / 5


def to_item(status: Record, filters: Filters) -> dict[str, Any] | None:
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
