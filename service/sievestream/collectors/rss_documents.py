"""From the bytes of an RSS or Atom feed to its entries, in plain text."""

import calendar
import io
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple
from urllib.parse import urljoin

import feedparser

from sievestream.model.controls import CONTROLS
from sievestream.objectives.text.markup import html_to_text

ENTRIES = 1_000
TEXT_LENGTH = 2_000
LINK_LENGTH = 2_048

_ROOT = re.compile(rb"<(?:\w{1,20}:)?(rss|feed|RDF|opml|(?i:html))[\s>/]")
_LINK = re.compile(r"https?://\S+", re.IGNORECASE)
_LANGUAGE = re.compile(r"[a-zA-Z]{2,3}\b")
_MARKUP_LENGTH = 100_000


class Document(NamedTuple):
    is_list: bool
    xml: bytes
    """UTF-8, from the root element on. So it has no DOCTYPE, and no entities to expand."""


class FeedEntry(NamedTuple):
    key: str
    """It tells the entry from the others of its feed."""
    text: str
    link: str | None
    language: str | None
    published: float | None
    updated: float | None


def recognise(body: bytes, content_type: str = "application/xml") -> Document:
    """Raises ValueError unless it is a feed or an OPML list."""
    xml: bytes = feedparser.encodings.convert_to_utf8({"content-type": content_type}, body, {})
    root = _ROOT.search(xml)
    if root is None:
        raise ValueError("it is not an RSS or Atom feed, nor an OPML list")
    if root[1].lower() == b"html":
        raise ValueError("it is a web page, not a feed. Give the address of the site's feed")
    return Document(root[1] == b"opml", xml[root.start() :])


def entries(document: Document, address: str) -> list[FeedEntry]:
    """The newest ones, oldest first. Links are resolved against `address`."""
    # Told the address, feedparser would resolve ids too, and they would change if the feed moved.
    headers = {"content-type": "application/xml; charset=utf-8"}
    try:
        # Given bare bytes, feedparser would first try them as the name of a file.
        parsed = feedparser.parse(
            io.BytesIO(document.xml),
            response_headers=headers,
            resolve_relative_uris=False,
            sanitize_html=False,
        )
    except Exception as error:  # Its lenient parser fails in many ways on broken markup.
        raise ValueError(f"its XML cannot be read ({type(error).__name__})") from None
    if parsed.bozo and not parsed.entries:
        raise ValueError("its XML is broken, and no entry can be read")
    language = parsed.feed.get("language")
    found = [_entry(entry, address, language) for entry in reversed(parsed.entries)]
    # Some feeds give every entry the same link, and no id.
    uses = Counter(entry.key for entry in found)
    found = [e if uses[e.key] == 1 else e._replace(key=f"{e.key} {e.text}") for e in found]
    return sorted(found, key=lambda entry: entry.published or float("inf"))[-ENTRIES:]


def _entry(entry: Any, address: str, feed_language: str | None) -> FeedEntry:
    parts = [entry.get("title_detail"), entry.get("summary_detail")]
    parts[1] = parts[1] or next(iter(entry.get("content", ())), None)
    title, summary = map(_plain, parts)
    text = summary if summary.startswith(title) else f"{title}\n\n{summary}".strip()
    link = entry.get("link", "").strip()
    named = entry.get("language") or (parts[0] or {}).get("language") or feed_language
    language = _LANGUAGE.match((named or "").replace("_", "-"))
    published, updated = _time(entry, "published_parsed"), _time(entry, "updated_parsed")
    return FeedEntry(
        entry.get("id") or link or title or text,
        text if len(text) <= TEXT_LENGTH else text[: TEXT_LENGTH - 1] + "…",
        # An id stands in for a missing link, but only if it is a whole address.
        _link(link, "" if link == entry.get("id") else address),
        language[0].lower() if language else None,
        published or updated,
        updated,
    )


def _link(link: str, base: str) -> str | None:
    if not link or len(link) > LINK_LENGTH or CONTROLS.search(link):
        return None
    try:
        whole = urljoin(base, link).replace(" ", "%20")
    except ValueError:
        return None
    return whole if _LINK.fullmatch(whole) else None


def _plain(part: Mapping[str, str] | None) -> str:
    if not part:
        return ""
    text = part.get("value", "")
    if "html" in part.get("type", ""):
        text = html_to_text(text[:_MARKUP_LENGTH])
    return " ".join(CONTROLS.sub(" ", text).split())


def _time(entry: Any, name: str) -> float | None:
    """Feeds write 1970, or the year 1, for a time that they do not know."""
    parts = dict.get(entry, name)
    return float(calendar.timegm(parts)) if parts and parts.tm_year > 1970 else None
