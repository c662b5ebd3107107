"""Rewrites a JSON Feed as Atom, so that the entries of every feed are read by the same rules."""

import json
import re
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

_START = re.compile(rb"(?:\xef\xbb\xbf)?\s*\{")
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_ELEMENTS = [
    # An item's field, and the Atom element and type that it becomes.
    ("id", "id", None),
    ("title", "title", "text"),
    ("summary", "summary", "text"),
    ("date_published", "published", None),
    ("date_modified", "updated", None),
]


def is_json(body: bytes) -> bool:
    return bool(_START.match(body))


def as_atom(body: bytes) -> bytes:
    """In UTF-8. Raises ValueError unless it is a JSON Feed."""
    try:
        feed = json.loads(body.decode("utf-8-sig", "replace"), strict=False)
    except (ValueError, RecursionError):
        raise ValueError("its JSON is broken") from None
    if "jsonfeed.org" not in _text(feed, "version") or not isinstance(feed.get("items"), list):
        raise ValueError("it is JSON, but lacks the version or the items of a JSON Feed")
    root = Element("feed", xmlns="http://www.w3.org/2005/Atom")
    SubElement(root, "title").text = _text(feed, "title")
    root.extend(_entry(item, feed) for item in feed["items"] if isinstance(item, dict))
    return tostring(root, encoding="unicode").encode()


def _entry(item: dict[str, Any], feed: dict[str, Any]) -> Element:
    entry = Element("entry")
    if language := _text(item, "language") or _text(feed, "language"):
        SubElement(entry, "{http://purl.org/dc/elements/1.1/}language").text = language
    if link := _text(item, "url") or _text(item, "external_url"):
        SubElement(entry, "link", href=link)
    form = "text" if _text(item, "content_text") else "html"
    for field, element, kind in [*_ELEMENTS, (f"content_{form}", "content", form)]:
        if text := _text(item, field):
            SubElement(entry, element, {"type": kind} if kind else {}).text = text
    return entry


def _text(fields: dict[str, Any], name: str) -> str:
    """Some feeds write an id as a number."""
    value = fields.get(name)
    return _NOT_XML.sub(" ", str(value)) if type(value) in (str, int, float) else ""
