"""From the bytes of an RSS or Atom feed to its entries, in plain text."""

import io
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple
from urllib.parse import urljoin

import feedparser

from sievestream.collectors import rss_boilerplate, rss_dates, rss_encoding
from sievestream.collectors.rss_boilerplate import Wording
from sievestream.model.controls import CONTROLS
from sievestream.model.errors import ItemError, quote
from sievestream.objectives.text.markup import html_to_text

ENTRIES = 1_000
TEXT_LENGTH = 2_000
LINK_LENGTH = 2_048
OUTLET_LENGTH = 100

_ROOT = re.compile(rb"<(?:\w{1,20}:)?(rss|feed|RDF|opml|(?i:html))[\s>/]")
_LINK = re.compile(r"https?://\S+", re.IGNORECASE)
_LANGUAGE = re.compile(r"[a-zA-Z]{2,3}\b")
_MARKUP_LENGTH = 100_000
# feedparser takes the title, link or description of an author or an image for the entry's own.
_PERSON_OR_IMAGE = re.compile(
    rb"(<!\[CDATA\[.*?\]\]>)"
    rb"|<(author|contributor|dc:creator|image)(?:\s[^<>]*)?(?<!/)>\s*<\w"
    rb"(?:(?!</(?:item|entry)>).){0,20000}?</\2>",
    re.DOTALL,
)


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
    has_own_date: bool
    """False if `published` is only the time of the last update."""
    outlet: str | None
    """Who first published it, if the feed is an aggregator's and says so."""
    full_text: str
    """With the boilerplate, so it does not depend on the feed's other entries."""
    warning: str | None


def recognise(body: bytes, content_type: str = "application/xml") -> Document:
    """Raises ValueError unless it is a feed or an OPML list."""
    xml = rss_encoding.to_utf8(body, content_type)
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
            io.BytesIO(_PERSON_OR_IMAGE.sub(rb"\1", document.xml)),
            response_headers=headers,
            resolve_relative_uris=False,
            sanitize_html=False,
        )
    except Exception as error:  # Its lenient parser fails in many ways on broken markup.
        raise ValueError(f"its XML cannot be read ({type(error).__name__})") from None
    if parsed.bozo and not parsed.entries:
        raise ValueError("its XML is broken, and no entry can be read")
    language, listed = parsed.feed.get("language"), parsed.entries[::-1]
    order = rss_dates.order(date for entry in listed for date in _dates(entry))
    wordings = [_wording(entry) for entry in listed]
    found = [
        _entry(entry, wording, text, address=address, feed_language=language, order=order)
        for entry, wording, text in zip(
            listed, wordings, rss_boilerplate.own_texts(wordings), strict=True
        )
    ]
    # Some feeds give every entry the same link, and no id.
    uses = Counter(entry.key for entry in found)
    found = [e if uses[e.key] == 1 else e._replace(key=f"{e.key} {e.full_text}") for e in found]
    return sorted(found, key=lambda entry: entry.published or float("inf"))[-ENTRIES:]


def _wording(entry: Any) -> Wording:
    summary = _part(entry, "summary") or next(iter(entry.get("content", ())), None)
    source = entry.get("source", {})
    outlet = _plain(source.get("title_detail") or {"value": source.get("title", "")})
    return Wording(
        _plain(_part(entry, "title")),
        # Twice what is sent, so that enough is left once the boilerplate is out.
        _plain(summary)[: 2 * TEXT_LENGTH],
        outlet[:OUTLET_LENGTH] or None,
    )


def _part(entry: Any, name: str) -> Mapping[str, str] | None:
    """A namesake nested in some other element overwrites the details, but not the value."""
    details = entry.get(f"{name}_detail")
    return {**details, "value": entry.get(name, "")} if details else None


def _entry(
    entry: Any,
    wording: Wording,
    text: str,
    *,
    address: str,
    feed_language: str | None,
    order: str | None,
) -> FeedEntry:
    title, summary, outlet = wording
    full_text = summary if summary.startswith(title) else f"{title}\n\n{summary}".strip()
    link = entry.get("link", "").strip()
    named = entry.get("language") or entry.get("title_detail", {}).get("language") or feed_language
    tag = (named or "").replace("_", "-")
    language = _LANGUAGE.match(tag)
    warning = "some bytes cannot be read, and are shown as \ufffd" if "\ufffd" in text else None
    times: list[float | None] = []
    for date in _dates(entry):
        try:
            times.append(rss_dates.seconds(date, order, tag))
        except ItemError:
            times.append(None)
            warning = f"the date {quote(date)} cannot be read, or has several meanings"
    published, updated = times
    return FeedEntry(
        key=entry.get("id") or link or title or full_text,
        text=_shortened(text),
        # An id stands in for a missing link, but only if it is a whole address.
        link=_link(link, "" if link == entry.get("id") else address),
        language=language[0].lower() if language else None,
        published=published or updated,
        updated=updated,
        has_own_date=published is not None,
        outlet=outlet,
        full_text=_shortened(full_text),
        warning=warning,
    )


def _dates(entry: Any) -> list[str]:
    """As written. Asked the usual way, feedparser would let one stand in for the other."""
    return [dict.get(entry, name, "") for name in ("published", "updated")]


def _shortened(text: str) -> str:
    return text if len(text) <= TEXT_LENGTH else text[: TEXT_LENGTH - 1] + "…"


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
