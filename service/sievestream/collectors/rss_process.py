"""Reads a feed, an OPML list or a web page in a process of its own, which can be killed.

Some markup keeps feedparser in one regular expression for minutes. In a thread, that would hold the
interpreter's lock, and with it every other feed.
"""

import asyncio
import faulthandler
import json
import re
import sys
from contextlib import suppress
from html.parser import HTMLParser
from typing import NamedTuple
from urllib.parse import urljoin, urlsplit
from xml.parsers import expat

from sievestream.collectors import rss_documents

SECONDS = 30.0
_JSON_START = re.compile(rb"(?:\xef\xbb\xbf)?\s*\{")
_FEED_TYPES = ("application/rss+xml", "application/atom+xml", "application/feed+json")
# Exports often leave the `&` of a URL bare. Escaping it also keeps any entity from expanding.
_BARE_AMPERSAND = re.compile(rb"&(?!(?:amp|lt|gt|quot|apos|#[0-9]+|#x[0-9a-fA-F]+);)")


class PageError(ValueError):
    """The document is a web page that names a feed."""

    def __init__(self, feed: str) -> None:
        super().__init__("it is a web page, not a feed")
        self.feed = feed


class Contents(NamedTuple):
    entries: list[rss_documents.Entry]
    feeds: list[str] | None
    """None unless it is an OPML list."""


async def read(body: bytes, content_type: str, address: str) -> Contents:
    """Raises ValueError if it cannot be read."""
    request = json.dumps([content_type, address]).encode() + b"\n" + body
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", __name__),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.DEVNULL,
        start_new_session=True,
    )
    try:
        async with asyncio.timeout(SECONDS):
            printed, _ = await process.communicate(request)
    except TimeoutError:
        raise ValueError(f"it takes over {SECONDS:g} s to parse") from None
    finally:
        if process.returncode is None:
            with suppress(ProcessLookupError):
                process.kill()
            await process.communicate()
    if process.returncode:
        raise ValueError(f"its parser stopped with status {process.returncode}")
    answer = json.loads(printed)
    if isinstance(answer, str):
        raise ValueError(answer)
    if isinstance(answer, dict):
        raise PageError(answer["feed"])
    return Contents([rss_documents.Entry(*entry) for entry in answer[0]], answer[1])


def _answer() -> Contents | dict[str, str] | str:
    """The contents, or the feed that a page names, or why it cannot be read."""
    content_type, address = json.loads(sys.stdin.buffer.readline())
    body = sys.stdin.buffer.read()
    try:
        if _JSON_START.match(body):
            return Contents(rss_documents.json_entries(body, address), None)
        document = rss_documents.recognise(body, content_type)
    except ValueError as error:
        feed = linked_feed(body, address)
        return {"feed": feed} if feed else str(error)
    try:
        if document.is_list:
            return Contents([], listed_feeds(document.xml))
        return Contents(rss_documents.entries(document, address), None)
    except ValueError as error:
        return str(error)


class _Links(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.base = ""
        self.feeds: list[str] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        values = {name: (value or "").strip() for name, value in attrs}
        href, kind = values.get("href", ""), values.get("type", "").partition(";")[0].strip()
        is_alternate = "alternate" in values.get("rel", "").lower().split()
        if tag == "base":
            self.base = self.base or href
        elif tag == "link" and href and is_alternate and kind.lower() in _FEED_TYPES:
            self.feeds.append(href)


def linked_feed(page: bytes, address: str) -> str | None:
    """The first http or https feed that a page links to. Later ones are often of comments."""
    links = _Links()
    with suppress(AssertionError):  # How HTMLParser refuses a broken declaration.
        links.feed(page.decode(errors="replace"))
    for href in links.feeds:
        with suppress(ValueError):
            feed = urljoin(urljoin(address, links.base), href)
            parts = urlsplit(feed)
            if parts.scheme in ("http", "https") and parts.hostname:
                return feed
    return None


def listed_feeds(xml: bytes) -> list[str]:
    """`xml` is UTF-8, from its root element on. Raises ValueError if it is not well formed."""
    found: list[str] = []

    def start(name: str, attributes: dict[str, str]) -> None:
        if name == "outline":
            found.extend(v.strip() for key, v in attributes.items() if key.lower() == "xmlurl")

    parser = expat.ParserCreate("utf-8")
    parser.StartElementHandler = start
    try:
        parser.Parse(_BARE_AMPERSAND.sub(b"&amp;", xml), True)
    except expat.ExpatError as error:
        raise ValueError(f"it is not well-formed OPML: {expat.ErrorString(error.code)}") from None
    return [address for address in found if address]


if __name__ == "__main__":
    # It ends by itself if the collector was killed.
    faulthandler.dump_traceback_later(2 * SECONDS, exit=True)
    json.dump(_answer(), sys.stdout)
