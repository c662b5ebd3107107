"""The route `/feed.atom`: an Atom entry for each story, or pick, that has entered the summary."""

import asyncio
import re
import time
import uuid
from hashlib import blake2b
from textwrap import shorten
from urllib.parse import urlencode
from xml.etree.ElementTree import Element, SubElement, tostring

import msgspec
from aiohttp import web

from sievestream.model.controls import CONTROLS
from sievestream.model.summary import iso, moment
from sievestream.web import parameters, summaries
from sievestream.web.feed_entries import FeedEntry, Post
from sievestream.web.view import View

# Every id is made from this. With another, readers would show each entry again.
_NAMESPACE = uuid.UUID("6f1d0c52-8a37-4be9-9c41-d2a75e03b8f6")
_NOT_XML = re.compile("[\ufffe\uffff]")
_WEB_ADDRESS = re.compile(r"https?://\S+", re.IGNORECASE)
_TITLE_LENGTH = 100
_SETTLED_AFTER = 5
"""In seconds: how long a summary may take from its timestamp to the index."""
_HEADERS = {
    "Cache-Control": "no-cache",
    "Content-Security-Policy": "default-src 'none'",
    "X-Content-Type-Options": "nosniff",
}
_LEFT = (
    "This has left the summary, or its window has closed. "
    "Its text is not kept here, since the post may have been deleted or edited."
)


async def serve(view: View, request: web.Request) -> web.Response:
    group = parameters.text(request, "group")
    history = summaries.history_for(view, group)
    with summaries.or_later():
        entries = await history.feed(group)
    body = await asyncio.to_thread(_document, history.service, group, entries, history.windowed)
    response = web.Response(headers=_HEADERS)
    response.etag = tag = blake2b(body, digest_size=16).hexdigest()
    # HTTP dates are whole seconds. Until no more changes can come with this second's time, a
    # reader is given a date that will not earn it a 304.
    second = _updated(entries) // 1000
    response.last_modified = second + (time.time() > second + _SETTLED_AFTER)
    if request.if_none_match is not None:
        unchanged = any(one.value in (tag, "*") for one in request.if_none_match)
    else:
        since = request.if_modified_since
        unchanged = since is not None and since.timestamp() > second
    if unchanged:
        response.set_status(304)
    else:
        response.body, response.content_type = body, "application/atom+xml"
        response.charset = "utf-8"
    return response


def _updated(entries: list[FeedEntry]) -> int:
    return max((entry.updated for entry in entries), default=0)


def _document(service: str, group: str | None, entries: list[FeedEntry], windowed: bool) -> bytes:
    """Links are relative, since a proxy may serve the feed at any address."""
    query = "" if group is None else f"?{urlencode({'group': group})}"
    feed = Element("feed", xmlns="http://www.w3.org/2005/Atom")
    _add(feed, "id", _id(service, group))
    _add(feed, "title", f"{service}: {group}" if group else service)
    _add(feed, "updated", _date(_updated(entries)))
    _add(_add(feed, "author"), "name", service)
    _add(feed, "link", rel="self", href=f"feed.atom{query}")
    _add(feed, "link", rel="alternate", href=f"./{query}")
    feed.extend(_entry(service, entry, windowed) for entry in entries)
    return bytes(tostring(feed, encoding="utf-8", xml_declaration=True))


def _entry(service: str, entry: FeedEntry, windowed: bool) -> Element:
    element = Element("entry")
    _add(element, "id", _id(service, entry.name, entry.age, entry.subject))
    _add(element, "published", _date(entry.published))
    _add(element, "updated", _date(entry.updated))
    if entry.name:
        _add(element, "category", term=entry.name)
    title, content, link = "No longer in the summary", _LEFT, _page(entry, windowed)
    if entry.post:
        post = msgspec.json.decode(entry.post, type=Post)
        title, content = _title(post), post.text or "This item has no text."
        if post.url and _WEB_ADDRESS.fullmatch(post.url) and _plain(post.url) == post.url:
            link = post.url
        _add(_add(element, "author"), "name", post.source)
    _add(element, "title", title, type="text")
    _add(element, "content", content, type="text")
    _add(element, "link", rel="alternate", href=link)
    return element


def _title(post: Post) -> str:
    text = " ".join(_plain(post.label or post.text or "").split()) or f"An item from {post.source}"
    # Where there is no space to cut at, as in Chinese, `shorten` leaves nothing.
    whole_words = shorten(text, _TITLE_LENGTH, placeholder="…")
    return f"{text[:_TITLE_LENGTH]}…" if whole_words == "…" else whole_words


def _page(entry: FeedEntry, windowed: bool) -> str:
    query = {"group": entry.name} if entry.name else {}
    if windowed:
        query["window"] = _date(-entry.age)
    if entry.story:
        query["story"] = entry.story
    return f"./?{urlencode(query)}" if query else "./"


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
