"""The route `/feed.atom`: an Atom entry for each story, or pick, that is in the summary.

An entry that has left is sent, without its text, only to a reader that may hold a copy of it.
"""

import re
import time
import uuid
from functools import partial
from hashlib import blake2b
from textwrap import shorten
from urllib.parse import urlencode
from xml.etree.ElementTree import Element, SubElement, tostring

import msgspec
from aiohttp import web

from sievestream.model.controls import CONTROLS
from sievestream.model.summary import iso, moment
from sievestream.web import parameters
from sievestream.web.feed_entries import FeedEntry
from sievestream.web.history import History
from sievestream.web.parameters import Parameters
from sievestream.web.queues import Cache, RouteThread
from sievestream.web.view import View

# Every id is made from this. With another, readers would show each entry again.
_NAMESPACE = uuid.UUID("6f1d0c52-8a37-4be9-9c41-d2a75e03b8f6")
_NOT_XML = re.compile("[\ufffe\uffff]")
_WEB_ADDRESS = re.compile(r"https?://\S+", re.IGNORECASE)
_DATED_TAG = re.compile("([0-9]{1,16})-")
"""An ETag starts with the time of the feed's last change, in milliseconds."""
_TITLE_LENGTH = 100
_SETTLED_AFTER = 5
"""In seconds: how long a summary may take from its timestamp to the index."""
_LEFT = (
    "This has left the summary, or its window has closed. "
    "Its text is not kept here, since the post may have been deleted or edited."
)


class FeedRoute:
    """It reads the entries once for each change of the index, and renders them if they differ."""

    def __init__(self, view: View) -> None:
        self._view, self._thread = view, RouteThread()
        self._entries: Cache[tuple[list[FeedEntry], int, str]] = Cache()
        self._documents: Cache[bytes] = Cache()

    async def serve(self, request: web.Request) -> web.Response:
        group = parameters.read(Parameters, request).group
        history = self._view.history_for(group)
        read = partial(_read, history, group)
        entries, updated, tag = await self._entries.get(await history.version(), group, read)
        response = web.Response(headers={"Cache-Control": "no-cache"})
        response.etag = tag
        # HTTP dates are whole seconds. Until no more changes can come with this second's time, a
        # reader is given a date that will not earn it a 304.
        second = updated // 1000
        response.last_modified = second + (time.time() > second + _SETTLED_AFTER)
        if request.if_none_match is not None:
            unchanged = any(one.value in (tag, "*") for one in request.if_none_match)
        else:
            since = request.if_modified_since
            unchanged = since is not None and since.timestamp() > second
        if unchanged:
            response.set_status(304)
            return response
        sent = [entry for entry in entries if entry.post or _may_hold(request, entry)]
        page = _page_address(request)
        render = partial(self._thread.run, partial(_document, history, group, sent, updated, page))
        withdrawn = tuple(entry for entry in sent if not entry.post)
        response.body = await self._documents.get(history, (group, tag, page, withdrawn), render)
        response.content_type, response.charset = "application/atom+xml", "utf-8"
        return response


async def _read(history: History, group: str | None) -> tuple[list[FeedEntry], int, str]:
    """The entries, the time of their last change, and their ETag."""
    entries = await history.feed(group)
    updated = max((entry.updated for entry in entries), default=0)
    digest = blake2b(msgspec.json.encode(entries), digest_size=16).hexdigest()
    return entries, updated, f"{updated}-{digest}"


def _may_hold(request: web.Request, left: FeedEntry) -> bool:
    """Whether the reader's last copy of the feed is from the time when this entry was shown."""
    for tag in request.if_none_match or ():
        if dated := _DATED_TAG.match(tag.value):
            return left.published <= int(dated[1]) < left.updated
    if since := request.if_modified_since:
        return left.published // 1000 <= since.timestamp() <= left.updated // 1000
    return False


def _page_address(request: web.Request) -> str:
    """As the reader knows it. A proxy that changes it says so in these headers."""

    def forwarded(name: str, default: str) -> str:
        return request.headers.get(f"X-Forwarded-{name}", "").split(",")[0].strip() or default

    scheme = "https" if forwarded("Proto", request.scheme).lower() == "https" else "http"
    place = f"{forwarded('Host', request.host)}/{forwarded('Prefix', '').strip('/')}"
    return f"{scheme}://{place.rstrip('/')}/"


def _document(
    history: History, group: str | None, entries: list[FeedEntry], updated: int, page: str
) -> bytes:
    service = history.service
    query = "" if group is None else f"?{urlencode({'group': group})}"
    feed = Element("feed", xmlns="http://www.w3.org/2005/Atom")
    _add(feed, "id", _id(service, group))
    _add(feed, "title", f"{service}: {group}" if group else service)
    _add(feed, "updated", _date(updated))
    _add(_add(feed, "author"), "name", service)
    _add(feed, "link", rel="self", href=f"{page}feed.atom{query}")
    _add(feed, "link", rel="alternate", href=f"{page}{query}")
    feed.extend(_entry(history, entry, page) for entry in entries)
    return bytes(tostring(feed, encoding="utf-8", xml_declaration=True))


def _entry(history: History, entry: FeedEntry, page: str) -> Element:
    element = Element("entry")
    _add(element, "id", _id(history.service, entry.name, entry.age, entry.subject))
    _add(element, "published", _date(entry.published))
    _add(element, "updated", _date(entry.updated))
    if entry.name:
        _add(element, "category", term=entry.name)
    title, content, link = "No longer in the summary", _LEFT, page + _query(entry, history.windowed)
    if entry.post:
        post = msgspec.json.decode(entry.post)
        title, content, url = _title(post), post["text"] or "This item has no text.", post["url"]
        if url and _WEB_ADDRESS.fullmatch(url) and _plain(url) == url:
            link = url
        _add(_add(element, "author"), "name", post["source"])
    _add(element, "title", title, type="text")
    _add(element, "content", content, type="text")
    _add(element, "link", rel="alternate", href=link)
    return element


def _title(post: dict[str, str]) -> str:
    words = _plain(post["label"] or post["text"] or "").split()
    text = " ".join(words) or f"An item from {post['source']}"
    # Where there is no space to cut at, as in Chinese, `shorten` leaves nothing.
    whole_words = shorten(text, _TITLE_LENGTH, placeholder="…")
    return f"{text[:_TITLE_LENGTH]}…" if whole_words == "…" else whole_words


def _query(entry: FeedEntry, windowed: bool) -> str:
    query = {"group": entry.name} if entry.name else {}
    if windowed:
        query["window"] = _date(-entry.age)
    if not entry.subject.startswith("pick:"):
        query["story"] = entry.subject
    return f"?{urlencode(query)}" if query else ""


def _id(*parts: str | int | None) -> str:
    return uuid.uuid5(_NAMESPACE, msgspec.json.encode(parts).decode()).urn


def _date(milliseconds: int) -> str:
    return iso(moment(milliseconds / 1000))


def _add(parent: Element, tag: str, text: str = "", **attributes: str) -> Element:
    element = SubElement(parent, tag, {name: _plain(value) for name, value in attributes.items()})
    element.text = _plain(text)
    return element


def _plain(text: str) -> str:
    """XML cannot hold most control characters, even escaped. Line ends stay."""
    return "\n".join(_NOT_XML.sub(" ", CONTROLS.sub(" ", line)) for line in text.splitlines())
