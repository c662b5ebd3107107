"""Reads a document in a process of its own, which can be killed.

Some markup keeps feedparser in one regular expression for minutes. In a thread, that would hold the
interpreter's lock, and with it every other feed.
"""

import asyncio
import faulthandler
import json
import sys
from contextlib import suppress
from typing import NamedTuple

from sievestream.collectors import feed_links, json_feed, opml, rss_documents

SECONDS = 30.0


class PageError(ValueError):
    """The document is a web page that names a feed."""

    def __init__(self, feed: str) -> None:
        super().__init__("it is a web page, not a feed")
        self.feed = feed


class Contents(NamedTuple):
    entries: list[rss_documents.FeedEntry]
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
    return Contents([rss_documents.FeedEntry(*entry) for entry in answer[0]], answer[1])


def _answer() -> Contents | dict[str, str] | str:
    """The contents, or the feed that a page names, or why it cannot be read."""
    content_type, address = json.loads(sys.stdin.buffer.readline())
    body = sys.stdin.buffer.read()
    try:
        if json_feed.is_json(body):
            body, content_type = json_feed.as_atom(body), "application/xml; charset=utf-8"
        document = rss_documents.recognise(body, content_type)
    except ValueError as error:
        feed = feed_links.first(body, address)
        return {"feed": feed} if feed else str(error)
    try:
        if document.is_list:
            return Contents([], opml.addresses(document.xml))
        return Contents(rss_documents.entries(document, address), None)
    except ValueError as error:
        return str(error)


if __name__ == "__main__":
    # It ends by itself if the collector was killed.
    faulthandler.dump_traceback_later(2 * SECONDS, exit=True)
    json.dump(_answer(), sys.stdout)
