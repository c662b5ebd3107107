"""Polls RSS and Atom feeds, each in a task of its own, so that none waits for another."""

import asyncio
import hashlib
import time
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import aiohttp
from yarl import URL

from sievestream.collectors import download, opml, rss_documents, rss_process
from sievestream.collectors.filters import Filters
from sievestream.collectors.output import Output
from sievestream.collectors.rss_memory import Memory
from sievestream.collectors.state_file import StateFile, digest
from sievestream.model.errors import SievestreamError, UsageError, quote

FEEDS = 1_000
AT_ONCE = 32
AT_ONCE_PER_HOST = 4
PARSERS = 4
LONGEST_PAUSE_SECONDS = 3600.0

_ACCEPT = "application/atom+xml, application/rss+xml, application/xml;q=0.9, */*;q=0.5"
_CONDITIONS = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}


async def collect(
    output: Output,
    state_dir: Path | None,
    *,
    urls: list[str],
    every: float,
    filters: Filters | None = None,
) -> None:
    """`urls` are the addresses of feeds or of OPML lists, or the names of OPML files."""
    lists = {name: _listed_in_file(name) for name in urls if not download.web_address(name)}
    try:
        async with download.session() as session, asyncio.TaskGroup() as tasks:
            feeds = _Feeds(output, state_dir, every, session, tasks)
            feeds.follow([url for url in urls if url not in lists], listed=False)
            for addresses in lists.values():
                feeds.follow(addresses, listed=True)
    except ExceptionGroup as group:
        raise group.exceptions[0] from None
    raise SievestreamError("there is no feed left to poll.")


def source_name(url: URL) -> str:
    """A password or a query may be a secret, so a digest stands in for it."""
    port = "" if url.is_default_port() else f":{url.port}"
    name = f"{url.raw_host}{port}{url.raw_path}".removesuffix("/")
    if url.query_string or url.user or len(name) > 100:
        return f"{name[:100]}#{digest(str(url))[:8]}"
    return name


def _listed_in_file(name: str) -> list[str]:
    try:
        with Path(name).open("rb") as file:
            data = file.read(download.BODY_BYTES + 1)
        if len(data) > download.BODY_BYTES:
            raise ValueError(f"it is larger than the limit of {download.BODY_BYTES:,} bytes")
        document = rss_documents.recognise(data)
        if not document.is_list:
            raise ValueError("a file must be an OPML list. Give a feed by its address")
        return opml.addresses(document.xml)
    except OSError as error:
        raise UsageError(
            f"{quote(name)} is not an http or https address, and cannot be read as an OPML file: "
            f"{error.strerror}."
        ) from None
    except ValueError as error:
        raise UsageError(f"{name}: {error}.") from None


@dataclass
class _Host:
    turns: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(AT_ONCE_PER_HOST))
    quiet_until: float = 0.0


class _Answer(NamedTuple):
    body: bytes
    content_type: str
    address: str
    moved_to: str | None
    conditions: dict[str, str]


class _Feeds:
    def __init__(
        self,
        output: Output,
        state_dir: Path | None,
        every: float,
        session: aiohttp.ClientSession,
        tasks: asyncio.TaskGroup,
    ) -> None:
        self._output, self._state_dir, self._every = output, state_dir, every
        self._session, self._tasks = session, tasks
        self._followed: set[URL] = set()
        self._hosts: defaultdict[str, _Host] = defaultdict(_Host)
        self._turns, self._parsers = asyncio.Semaphore(AT_ONCE), asyncio.Semaphore(PARSERS)

    def follow(self, addresses: list[str], *, listed: bool) -> None:
        if listed and not addresses:
            self._output.warn("an OPML list names no feeds: no outline has an xmlUrl.")
        for address in addresses:
            url = download.web_address(address)
            if url is None:
                self._output.warn(f"{quote(address)} is left out: it is not http or https.")
            elif url not in self._followed:
                if len(self._followed) == FEEDS:
                    self._output.warn(f"only the first {FEEDS:,} feeds are polled.")
                    return
                self._followed.add(url)
                self._tasks.create_task(self._keep_polling(url, listed))

    async def _keep_polling(self, url: URL, listed: bool) -> None:
        file = StateFile(self._output, self._state_dir, Memory, f"rss {url}")
        memory, name, pause = file.load(), source_name(url), self._every
        while True:
            try:
                entries = await self._poll(url, memory, listed)
            except download.FAILURES as error:
                self._output.count("error")
                refusal = error if isinstance(error, download.StatusError) else None
                if refusal and refusal.status == 410:
                    self._output.warn(f"{name}: the feed is gone for good (410). It is left out.")
                    return
                if refusal and refusal.status == 404:
                    memory.moved_to = None
                wait = max(pause, refusal.wait if refusal else 0)
                self._output.warn(f"{name}: {download.reason(error)}. Next try in {wait:g} s.")
                pause = min(2 * pause, max(self._every, LONGEST_PAUSE_SECONDS))
            else:
                if entries is None:
                    return
                await self._send(url, memory, entries)
                await file.store(memory)
                del entries
                wait = pause = self._every
            await asyncio.sleep(wait)

    async def _send(self, url: URL, memory: Memory, entries: list[rss_documents.FeedEntry]) -> None:
        feed, name, now = str(url), source_name(url), round(time.time(), 3)
        for entry in entries:
            if not entry.text:
                self._output.count("skipped")
            elif item := memory.news(feed, entry, now):
                await self._output.send({"source": name} | item)

    async def _poll(
        self, url: URL, memory: Memory, listed: bool
    ) -> list[rss_documents.FeedEntry] | None:
        """None if it was a list, which is read once."""
        target = URL(memory.moved_to) if memory.moved_to else url
        host = self._hosts[f"{target.host}:{target.port}"]
        async with host.turns:
            while (quiet := host.quiet_until - time.monotonic()) > 0:  # noqa: ASYNC110
                await asyncio.sleep(quiet)
            async with self._turns:
                answer = await self._fetch(target, host, memory.conditions)
                if answer is None:
                    return []
                # Many servers never answer 304.
                version = hashlib.sha256(answer.body).hexdigest()
                entries: list[rss_documents.FeedEntry] = []
                if version != memory.document:
                    async with self._parsers:
                        entries, feeds = await rss_process.read(
                            answer.body, answer.content_type, answer.address
                        )
                    if feeds is not None:
                        if listed:
                            raise ValueError("it is a list within a list, which is not followed")
                        self.follow(feeds, listed=True)
                        return None
        # Only now: a redirect to a login page must not be remembered, nor a broken copy's ETag.
        memory.moved_to, memory.conditions = answer.moved_to or memory.moved_to, answer.conditions
        memory.document = version
        return entries

    async def _fetch(self, url: URL, host: _Host, conditions: dict[str, str]) -> _Answer | None:
        async with self._session.get(url, headers={"Accept": _ACCEPT} | conditions) as response:
            if response.status == 304:
                return None
            if response.status in (429, 503):
                until = time.monotonic() + download.StatusError(response).wait
                host.quiet_until = max(host.quiet_until, until)
            for_good = len(list(takewhile(lambda hop: hop.status in (301, 308), response.history)))
            given = {asked: response.headers.get(name, "") for name, asked in _CONDITIONS.items()}
            return _Answer(
                await download.body(response),
                response.headers.get("Content-Type", "application/xml"),
                str(response.url.with_user(None)),
                # The address that a response reports has lost its password.
                str([*response.history, response][for_good].url)
                if for_good and not url.user
                else None,
                {name: text for name, text in given.items() if text and text.isprintable()},
            )
