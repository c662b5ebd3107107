"""Reads a feed, an OPML list or a web page in a process of its own, which can be killed.

Some markup keeps feedparser in one regular expression for minutes. In a thread, that would hold the
interpreter's lock, and with it every other feed.
"""

import asyncio
import faulthandler
import pickle
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple
from xml.etree import ElementTree

from sievestream.collectors import rss_documents

SECONDS = 30.0
_JSON_START = re.compile(rb"(?:\xef\xbb\xbf)?\s*\{")
_OPML_START = re.compile(rb"<(?:\w+:)?opml")
# Exports often leave the `&` of a URL bare. Escaping it also keeps any entity from expanding.
_BARE_AMPERSAND = re.compile(rb"&(?!(?:amp|lt|gt|quot|apos|#[0-9]+|#x[0-9a-fA-F]+);)")


class Contents(NamedTuple):
    entries: Sequence[rss_documents.Entry] = ()
    listed: list[str] | None = None
    """The feeds of an OPML list."""
    linked: str | None = None
    """The feed that a web page links to."""


async def read(body: bytes, charset: str, address: str) -> Contents:
    """Raises ValueError if it cannot be read."""
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-c", f"from {__name__} import answer; answer()"),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.DEVNULL,
        start_new_session=True,
    )
    try:
        async with asyncio.timeout(SECONDS):
            printed, _ = await process.communicate(pickle.dumps((body, charset, address)))
    except TimeoutError:
        raise ValueError(f"it takes over {SECONDS:g} s to parse") from None
    finally:
        if process.returncode is None:
            with suppress(ProcessLookupError):
                process.kill()
            await process.communicate()
    if process.returncode:
        raise ValueError(f"its parser stopped with status {process.returncode}")
    contents: Contents | ValueError = pickle.loads(printed)
    if isinstance(contents, ValueError):
        raise contents
    return contents


def answer() -> None:
    """The other end of `read`. It ends by itself if the collector was killed."""
    faulthandler.dump_traceback_later(2 * SECONDS, exit=True)
    try:
        pickle.dump(parse(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
    except ValueError as error:
        pickle.dump(error, sys.stdout.buffer)


def parse(body: bytes, charset: str = "", address: str = "") -> Contents:
    if _JSON_START.match(body):
        return Contents(rss_documents.json_entries(body, address))
    try:
        xml = rss_documents.recognise(body, charset)
    except ValueError:
        feed = rss_documents.linked_feed(body, address)
        if feed:
            return Contents(linked=feed)
        raise
    if _OPML_START.match(xml):
        return Contents(listed=_listed_feeds(xml))
    return Contents(rss_documents.entries(xml, address))


def _listed_feeds(xml: bytes) -> list[str]:
    try:
        root = ElementTree.fromstring(_BARE_AMPERSAND.sub(b"&amp;", xml))
    except ElementTree.ParseError as error:
        raise ValueError(f"it is not well-formed OPML: {error}") from None
    attributes = (pair for outline in root.iter() for pair in outline.items())
    return [url.strip() for name, url in attributes if name.lower() == "xmlurl" and url.strip()]
