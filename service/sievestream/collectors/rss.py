"""Polls RSS, Atom and JSON feeds, each in a task of its own, so that none waits for another."""

import asyncio
import hashlib
import re
import time
from asyncio import Semaphore
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any, Literal, NamedTuple

import msgspec
from yarl import URL

from sievestream.collectors import download, rss_process
from sievestream.collectors.output import Filters, Output, StateFile, digest
from sievestream.collectors.rss_documents import ENTRIES, Entry
from sievestream.collectors.rss_process import Contents
from sievestream.model.errors import SievestreamError, UsageError, quote
from sievestream.model.summary import iso, moment

FEEDS = 1_000
AT_ONCE = 32
AT_ONCE_PER_HOST = 4
PARSERS = 4
LONGEST_PAUSE_SECONDS = 3600.0
REMEMBERED = 2 * ENTRIES
REPEAT_SECONDS = 12 * 3600
"""The same text and link under a new guid are a new entry only if dated this much later."""

_ACCEPT = "application/atom+xml, application/rss+xml, application/xml;q=0.9, */*;q=0.5"
_CONDITIONS = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}
_TTL = re.compile(rb"<ttl>\s*([0-9]{1,9})\s*</ttl>")


async def collect(
    output: Output, state_dir: Path | None, *, urls: Sequence[str], **options: Any
) -> None:
    """`urls` are the addresses of feeds, their pages or OPML lists, or the names of OPML files."""
    given = [url for url in urls if download.web_address(url)]
    lists = [_listed_in_file(name) for name in urls if name not in given]
    try:
        async with asyncio.TaskGroup() as tasks:
            feeds = _Feeds(output, state_dir, tasks, **options)
            feeds.follow(given, listed=False)
            for addresses in lists:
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
        listed = rss_process.parse(data).listed
        if listed is None:
            raise ValueError("it is a feed or a page, which must be given by its address")
        return listed
    except (OSError, ValueError) as error:
        raise UsageError(
            f"{quote(name)} is not an http or https address, and cannot be read as an OPML file: "
            f"{error.strerror if isinstance(error, OSError) else error}."
        ) from None


class Sent(NamedTuple):
    """Version 1 stored the first three. The others are filled in when the entry is next seen."""

    content: str
    """The digest of its full text and link."""
    created: float
    edited: float | None
    own_content: str | None = None
    """The same without the boilerplate. It was edited only if both have changed."""
    dated_text: str | None = None
    """The digest of its text, its date, and its link without the query."""
    published: float | None = None
    id_suffix: str = ""
    """It tells apart the entries that have had one guid."""

    def reads_as(self, other: "Sent") -> bool:
        return self.content == other.content or self.own_content == other.own_content

    def is_copy_of(self, other: "Sent") -> bool:
        if self.dated_text and self.dated_text == other.dated_text:
            return True
        return self.reads_as(other) and self.seconds_from(other) < REPEAT_SECONDS

    def in_place_of(self, before: "Sent", edited: float | None) -> "Sent":
        return self._replace(created=before.created, edited=edited, id_suffix=before.id_suffix)

    def seconds_from(self, other: "Sent") -> float:
        """Between their dates, or 0 if either has none."""
        return abs(self.published - other.published) if self.published and other.published else 0


class Memory(msgspec.Struct):
    """Which entries of a feed have been sent, so that only new and changed ones are sent."""

    version: Literal[1, 2] = 2
    moved_to: str | None = None
    document: str | None = None
    """The digest of the last one that was read."""
    conditions: dict[str, str] = {}
    """The request headers that ask for the feed only if it has changed."""
    sent: dict[str, Sent] = {}
    """The entry that has been out of the feed for longest comes first."""

    def __post_init__(self) -> None:
        self.version = 2

    def news(self, feed: str, entry: Entry, now: float) -> dict[str, Any] | None:
        """The item to send, unless this wording has been sent."""
        key, sent = digest(entry.key), _as_new(entry, now)
        before = self.sent.get(key)
        if before and before.reads_as(sent):
            self._remember(key, sent.in_place_of(before, before.edited))
            return None
        # Some feeds make up new guids for every request.
        for other_key, other in reversed(self.sent.items()):
            if other_key != key and sent.is_copy_of(other):
                self._remember(other_key, other._replace(published=sent.published))
                return None
        if before and sent.seconds_from(before):
            sent = sent._replace(id_suffix=f"-{sent.published:.0f}")
        elif before:
            sent = sent.in_place_of(before, max(now, (before.edited or 0) + 1))
        self._remember(key, sent)
        item = {
            "id": f"{digest(feed)}-{key}{sent.id_suffix}",
            "source": entry.outlet,
            "created_at": iso(moment(sent.created)),
            "edited_at": sent.edited and iso(moment(sent.edited)),
            "text": entry.text,
            "url": entry.link,
            "lang": entry.language,
        }
        return {name: value for name, value in item.items() if value is not None}

    def _remember(self, key: str, sent: Sent) -> None:
        self.sent.pop(key, None)
        self.sent[key] = sent
        if len(self.sent) > REMEMBERED:
            del self.sent[next(iter(self.sent))]


def _as_new(entry: Entry, now: float) -> Sent:
    created = min(entry.published or now, now)
    # The service may hold an earlier wording from a run whose memory is gone.
    updated = min(entry.updated or created, now)
    page = (entry.link or "").partition("?")[0]
    dated_text = digest(f"{entry.text} {page} {entry.outlet} {entry.published}")
    return Sent(
        content=digest(f"{entry.full_text} {entry.link}"),
        created=created,
        edited=updated if updated > created else None,
        own_content=digest(f"{entry.text} {entry.link}"),
        dated_text=dated_text if entry.published else None,
        published=entry.published if entry.has_own_date else None,
    )


@dataclass
class _Feeds:
    """What the feeds share: the options, and the turns to fetch and to parse."""

    output: Output
    state_dir: Path | None
    tasks: asyncio.TaskGroup
    every: float
    filters: Filters
    user_agent: str | None = None
    max_bytes: int = download.BODY_BYTES

    def __post_init__(self) -> None:
        self._followed: set[URL] = set()
        self.host_turns = defaultdict[str, Semaphore](lambda: Semaphore(AT_ONCE_PER_HOST))
        self.quiet_until = defaultdict[str, float](float)
        self.turns, self.parsers = Semaphore(AT_ONCE), Semaphore(PARSERS)

    def follow(self, addresses: list[str], *, listed: bool) -> None:
        if listed and not addresses:
            self.output.warn("an OPML list names no feeds: no outline has an xmlUrl.")
        for address in addresses:
            url = download.web_address(address)
            if url is None:
                self.output.warn(f"{quote(address)} is left out: it is not http or https.")
            elif url not in self._followed:
                if len(self._followed) == FEEDS:
                    self.output.warn(f"only the first {FEEDS:,} feeds are polled.")
                    return
                self._followed.add(url)
                self.tasks.create_task(_Feed(self, url).keep_polling(listed))


class _Feed:
    def __init__(self, feeds: _Feeds, url: URL) -> None:
        self._feeds, self._output = feeds, feeds.output
        self._url, self._name = url, source_name(url)
        # Other filters get a memory of their own, or what these left out would never be sent.
        key = f"rss {url} {feeds.filters}" if feeds.filters.are_set else f"rss {url}"
        self._file = StateFile(feeds.output, feeds.state_dir, Memory, key)
        self._memory = self._file.load()
        self._ttl = 0.0
        """The seconds for which the feed asks to be left alone."""

    async def keep_polling(self, is_listed: bool) -> None:
        """Returns if the feed is gone, or if it is a list, which is read once."""
        backoff = download.Backoff(self._output, self._feeds.every, LONGEST_PAUSE_SECONDS)
        memory = self._memory
        while True:
            try:
                contents = await self._poll()
                if contents.listed is not None:
                    if is_listed:
                        raise ValueError("it is a list within a list, which is not followed")
                    self._feeds.follow(contents.listed, listed=True)
                    return
            except download.FAILURES as error:
                if download.status(error) == 410:
                    self._output.count("error")
                    self._output.tried(self._name, "it is gone")
                    self._output.warn(f"{self._name}: it is gone for good (410), and is left out.")
                    return
                if download.status(error) == 404 and memory.moved_to:
                    memory.moved_to, memory.document, memory.conditions = None, None, {}
                wait = backoff.after(self._name, error)
            else:
                self._output.tried(self._name)
                await self._send(contents.entries)
                del contents  # Or every feed would hold its entries while it waits.
                await self._file.store(memory)
                backoff.reset()
                wait = max(self._feeds.every, self._ttl)
            await asyncio.sleep(wait)

    async def _poll(self) -> Contents:
        memory = self._memory
        contents = await self._read_in_turn(URL(memory.moved_to or self._url))
        # A feed that has been read is not given up for whatever an error page names.
        if contents.linked and memory.document is None:
            feed = URL(contents.linked).with_user(None)
            self._output.warn(f"{self._name} is a page. Its feed is {source_name(feed)}.")
            contents = await self._read_in_turn(feed)
            if memory.document:
                memory.moved_to = memory.moved_to or str(feed)
        if contents.linked:
            raise ValueError("it is a web page, not a feed")
        return contents

    async def _read_in_turn(self, url: URL) -> Contents:
        feeds, host = self._feeds, f"{url.host}:{url.port}"
        async with feeds.host_turns[host]:
            while time.monotonic() < feeds.quiet_until[host]:  # noqa: ASYNC110
                await asyncio.sleep(feeds.quiet_until[host] - time.monotonic())
            async with feeds.turns:
                return await self._read(url, host)

    async def _read(self, url: URL, host: str) -> Contents:
        """Nothing, if the feed has not changed."""
        feeds, memory = self._feeds, self._memory
        async with (
            # A session of its own, so that cookies last through its redirects and no longer.
            download.session(feeds.user_agent) as session,
            session.get(url, headers={"Accept": _ACCEPT} | memory.conditions) as response,
        ):
            if response.status == 304:
                return Contents()
            if response.status in (429, 503):
                until = time.monotonic() + download.retry_after(response.headers)
                feeds.quiet_until[host] = max(feeds.quiet_until[host], until)
            body = await download.body(response, feeds.max_bytes, ", which --max-size raises")
        # Many servers never answer 304.
        version, contents = hashlib.sha256(body).hexdigest(), Contents()
        if version != memory.document:
            address = str(response.url.with_user(None))
            async with feeds.parsers:
                contents = await rss_process.read(body, response.charset or "", address)
        if contents.linked or contents.listed is not None:
            return contents
        # Only now: a redirect to a login page must not be remembered, nor a broken copy's ETag.
        for_good = len(list(takewhile(lambda hop: hop.status in (301, 308), response.history)))
        if for_good and not url.user:  # The address that a response reports has lost its password.
            memory.moved_to = str([*response.history, response][for_good].url)
        given = {asked: response.headers.get(name, "") for name, asked in _CONDITIONS.items()}
        memory.conditions = {name: tag for name, tag in given.items() if tag and tag.isprintable()}
        memory.document = version
        minutes = _TTL.search(body.partition(b"<item")[0])
        self._ttl = min(60.0 * int(minutes[1]), LONGEST_PAUSE_SECONDS) if minutes else 0.0
        return contents

    async def _send(self, entries: Sequence[Entry]) -> None:
        now, warnings = round(time.time(), 3), []
        for entry in entries:
            if not entry.text:
                self._output.count("skipped")
                continue
            item = self._memory.news(str(self._url), entry, now)
            if item is None:
                continue
            if entry.warning:
                warnings.append(entry.warning)
            if self._feeds.filters.accept(entry.text, [entry.language]):
                await self._output.send({"source": self._name} | item)
            else:
                self._output.count("skipped")
        if warnings:
            more = f" {len(warnings) - 1:,} more entries have faults." if warnings[1:] else ""
            self._output.warn(f"{self._name}: {warnings[0]}.{more}")
