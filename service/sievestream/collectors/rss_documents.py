"""From the bytes of a feed to its entries: their dates, and their text less its boilerplate."""

import io
import json
import re
from collections import Counter
from contextlib import suppress
from html.parser import HTMLParser
from typing import Any, NamedTuple
from urllib.parse import urljoin

import feedparser

from sievestream.inputs import times
from sievestream.inputs.records import Record, objects
from sievestream.inputs.sources import packing
from sievestream.model.controls import CONTROLS
from sievestream.model.errors import ItemError, quote
from sievestream.objectives.text.boilerplate import FEWEST_SHARING, Passages
from sievestream.objectives.text.markup import html_to_text

ENTRIES = 1_000
TEXT_LENGTH = 2_000
LINK_LENGTH = 2_048
OUTLET_LENGTH = 100

_ROOT = re.compile(rb"<(?:\w{1,20}:)?(rss|feed|RDF|opml|(?i:html))[\s>/]")
_FEEDS = ("application/rss+xml", "application/atom+xml", "application/feed+json")
_LINK = re.compile(r"https?://\S+", re.IGNORECASE)
_LANGUAGE = re.compile(r"[a-zA-Z]{2,3}\b")
_HEAD_BYTES = 2**20
_MARKUP_LENGTH = 100_000
_NOT_TEXT = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# feedparser takes the title, link or description of an author or an image for the entry's own.
_PERSON_OR_IMAGE = re.compile(
    rb"(<!\[CDATA\[.*?\]\]>)"
    rb"|<(author|contributor|dc:creator|image)(?:\s[^<>]*)?(?<!/)>\s*<\w"
    rb"(?:(?!</(?:item|entry)>).){0,20000}?</\2>",
    re.DOTALL,
)
_NO_CODE_PAGE = re.compile(r"utf|(us-)?ascii|$", re.IGNORECASE)
_DECLARED = re.compile(r"""<\?xml[^>]*encoding\s*=\s*["']([\w.:-]+)""")
# What servers call by the first name is usually the second, which has more characters.
_SUPERSETS = {"gb2312": "gb18030", "gbk": "gb18030", "euc-kr": "cp949"}
# Feeds write 1970, or the year 0 or 1, for a time that they do not know.
_UNKNOWN_DATE = re.compile(r"(?<![\d:.+-])(?:1969|1970|000[01])[ /T-]|-0001 |(?:1969|1970)$|^0?$")
# Loose forms of RFC 822: a weekday such as "Thurs", a zone in lower case, an offset with no sign.
_WEEKDAY = re.compile(r"^[^\W\d]+\.?, ?(?=\d\d? [^\W\d])")
_LAST_WORD = re.compile(r"(?<=:\d\d )[a-z]{2,4}$")
_UNSIGNED = re.compile(r"(?<=:\d\d )0000$")
# The place meant by a zone's name that has several: the usual one, and by the feed's language.
_USUAL_PLACES = {"CST": "America/Chicago", "AST": "America/Halifax", "BST": "Europe/London"}
_LOCAL_PLACES = {
    ("CST", "zh"): "Asia/Shanghai",
    ("AST", "ar"): "Asia/Riyadh",
    ("BST", "bn"): "Asia/Dhaka",
    ("IST", "hi"): "Asia/Kolkata",
    ("IST", "in"): "Asia/Kolkata",
    ("IST", "he"): "Asia/Jerusalem",
    ("IST", "ie"): "Europe/Dublin",
}
_SITE_NAME = re.compile(r"(.+) [-–—|·»] (.+)")
_HEADLINE = "\1"
"""Stands for an entry's own headline in its summary, as in "The post … appeared first on"."""


class _Written(NamedTuple):
    """An entry as its feed has it, in XML or in JSON. The title and the summary are plain text."""

    id: str
    link: str
    title: str
    summary: str
    language: str
    dates: list[str]
    """When it was published, and when it was updated."""
    outlet: str | None = None


class Entry(NamedTuple):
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


def recognise(body: bytes, charset: str) -> bytes:
    """A feed or an OPML list as UTF-8, from its root element on: so with no entities to expand."""
    xml = _to_utf8(body, charset)
    root = _ROOT.search(xml)
    if root is None:
        raise ValueError("it is not an RSS or Atom feed, nor an OPML list")
    if root[1].lower() == b"html":
        raise ValueError("it is a web page, not a feed. Give the address of the site's feed")
    return xml[root.start() :]


def _parsed(markup: bytes) -> Any:
    # Told the address, feedparser would resolve ids too, and they would change if the feed moved.
    headers = {"content-type": "application/xml; charset=utf-8"}
    try:
        # Given bare bytes, feedparser would first try them as the name of a file.
        return feedparser.parse(
            io.BytesIO(markup),
            response_headers=headers,
            resolve_relative_uris=False,
            sanitize_html=False,
        )
    except Exception as error:  # Its lenient parser fails in many ways on broken markup.
        raise ValueError(f"its markup cannot be read ({type(error).__name__})") from None


class _FeedLinks(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.base, self.found = "", list[str]()

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        values = {name: (value or "").strip() for name, value in attrs}
        is_alternate = "alternate" in values.get("rel", "").lower().split()
        if tag == "base":
            self.base = self.base or values.get("href", "")
        elif tag == "link" and is_alternate and values.get("type", "").lower().startswith(_FEEDS):
            self.found.append(values.get("href", ""))


def linked_feed(page: bytes, address: str) -> str | None:
    """The first http or https feed that a page links to. Later ones are often of comments."""
    links = _FeedLinks()
    with suppress(AssertionError):  # How HTMLParser refuses a broken declaration.
        links.feed(page[:_HEAD_BYTES].decode(errors="replace"))
    with suppress(ValueError):
        address = urljoin(address, links.base)
    return next(filter(None, (_link(href, address) for href in links.found)), None)


def entries(xml: bytes, address: str) -> list[Entry]:
    """The newest ones, oldest first. Links are resolved against `address`."""
    parsed = _parsed(_PERSON_OR_IMAGE.sub(rb"\1", xml))
    if parsed.bozo and not parsed.entries:
        raise ValueError("its XML is broken, and no entry can be read")
    language = parsed.feed.get("language") or ""
    return _entries([_from_xml(entry, language) for entry in reversed(parsed.entries)], address)


def _from_xml(entry: Any, language: str) -> _Written:
    summary = _part(entry, "summary")
    if "summary_detail" not in entry and entry.get("content"):
        summary = _plain(entry.content[0].value, entry.content[0].type)
    return _Written(
        id=entry.get("id", ""),
        link=entry.get("link", "").strip(),
        title=_part(entry, "title"),
        summary=summary,
        language=entry.get("language") or entry.get("title_detail", {}).get("language") or language,
        # Asked the usual way, feedparser would let one date stand in for the other.
        dates=[dict.get(entry, name, "") for name in ("published", "updated")],
        outlet=_part(entry.get("source", {}), "title")[:OUTLET_LENGTH] or None,
    )


def _part(entry: Any, name: str) -> str:
    """A namesake nested in some other element overwrites the value in the details, but not this."""
    return _plain(entry.get(name, ""), entry.get(f"{name}_detail", {}).get("type", ""))


def json_entries(body: bytes, address: str) -> list[Entry]:
    """Like `entries`, of a JSON Feed. Raises ValueError unless it is one."""
    try:
        feed = json.loads(body.decode("utf-8-sig", "replace"), strict=False)
    except (ValueError, RecursionError):
        raise ValueError("its JSON is broken") from None
    if "jsonfeed.org" not in _field(feed, "version") or not isinstance(feed.get("items"), list):
        raise ValueError("it is JSON, but lacks the version or the items of a JSON Feed")
    language = _field(feed, "language")
    return _entries([_from_json(item, language) for item in objects(feed["items"])[::-1]], address)


def _from_json(item: Record, language: str) -> _Written:
    summary = _plain(_field(item, "summary", "content_text"))
    return _Written(
        id=_field(item, "id"),
        link=_field(item, "url", "external_url", "id"),
        title=_plain(_field(item, "title")),
        summary=summary or _plain(_field(item, "content_html"), "html"),
        language=_field(item, "language") or language,
        dates=[_field(item, "date_published"), _field(item, "date_modified")],
    )


def _field(fields: Record, *names: str) -> str:
    """The first of these that has a value. Some feeds write an id as a number."""
    for name in names:
        if type(fields.get(name)) in (str, int, float) and fields[name] != "":
            return _NOT_TEXT.sub(" ", str(fields[name])).strip()
    return ""


def _entries(written: list[_Written], address: str) -> list[Entry]:
    # The order of day and month, if some of the feed's dates show it and none disagrees.
    orders = {times.order_shown(date) for entry in written for date in entry.dates} - {None}
    order = orders.pop() if len(orders) == 1 else None
    # Twice what is sent, so that enough is left once the boilerplate is out.
    written = [entry._replace(summary=entry.summary[: 2 * TEXT_LENGTH]) for entry in written]
    texts = zip(written, _own_texts(written), strict=True)
    found = [_entry(entry, text, address, order) for entry, text in texts]
    # Some feeds give every entry the same link, and no id.
    uses = Counter(entry.key for entry in found)
    found = [e if uses[e.key] == 1 else e._replace(key=f"{e.key} {e.full_text}") for e in found]
    return sorted(found, key=lambda entry: entry.published or float("inf"))[-ENTRIES:]


def _entry(entry: _Written, text: str, address: str, order: str | None) -> Entry:
    title, summary, tag = entry.title, entry.summary, entry.language.replace("_", "-")
    full_text = summary if summary.startswith(title) else f"{title}\n\n{summary}".strip()
    language = _LANGUAGE.match(tag)
    warning = "some bytes cannot be read, and are shown as \ufffd" if "\ufffd" in text else None
    moments: list[float | None] = []
    for date in entry.dates:
        try:
            moments.append(_seconds(date, order, tag))
        except ItemError:
            moments.append(None)
            warning = f"the date {quote(date)} cannot be read, or has several meanings"
    published, updated = moments
    return Entry(
        key=entry.id or entry.link or title or full_text,
        text=_shortened(text),
        # An id stands in for a missing link, but only if it is a whole address.
        link=_link(entry.link, "" if entry.link == entry.id else address),
        language=language[0].lower() if language else None,
        published=published or updated,
        updated=updated,
        has_own_date=published is not None,
        outlet=entry.outlet,
        full_text=_shortened(full_text),
        warning=warning,
    )


def _shortened(text: str) -> str:
    return text if len(text) <= TEXT_LENGTH else text[: TEXT_LENGTH - 1] + "…"


def _link(link: str, base: str) -> str | None:
    """The whole address, if it is a usable one on the web."""
    if not link or len(link) > LINK_LENGTH or CONTROLS.search(link):
        return None
    try:
        whole = urljoin(base, link).replace(" ", "%20")
    except ValueError:
        return None
    return whole if _LINK.fullmatch(whole) else None


def _plain(text: str, content_type: str = "") -> str:
    if "html" in content_type:
        text = html_to_text(text[:_MARKUP_LENGTH])
    return " ".join(CONTROLS.sub(" ", text).split())


def _to_utf8(body: bytes, charset: str) -> bytes:
    """A bad byte costs one character, and not the whole feed."""
    names = [charset, *_DECLARED.findall(body[:1_000].decode("latin-1"))]
    # The bytes show UTF-8 and ASCII by themselves, and servers often claim them wrongly.
    declared = next((name.lower() for name in names if not _NO_CODE_PAGE.match(name)), "cp1252")
    if declared == "iso-2022-jp":  # It has only 7-bit bytes, and so would pass for UTF-8.
        text = body.decode(declared, "replace")
    else:
        text = packing.to_text(body, _SUPERSETS.get(declared, declared))
    return text.encode(errors="replace")


def _seconds(date: str, order: str | None, language: str) -> float | None:
    """None if the feed gives no date. Raises ItemError if it gives one that cannot be read."""
    date = " ".join(date.split())
    if _UNKNOWN_DATE.search(date):
        return None
    date = _UNSIGNED.sub("+0000", _WEEKDAY.sub("", date))
    date = _LAST_WORD.sub(lambda zone: zone[0].upper(), date)
    return times.to_seconds(date, order, _place(date.rpartition(" ")[2], language))


def _place(zone: str, language: str) -> str | None:
    parts = language.lower().split("-")
    local = (_LOCAL_PLACES[zone, part] for part in parts if (zone, part) in _LOCAL_PLACES)
    return next(local, _USUAL_PLACES.get(zone))


def _own_texts(entries: list[_Written]) -> list[str]:
    """Each entry's headline, once, and what else it says, less what a feed or aggregator adds."""
    entries = [_without_outlet(entry) for entry in entries]
    titles = _without_site_name([entry.title for entry in entries])
    summaries = [
        entry.summary.replace(_HEADLINE, "").replace(title or _HEADLINE, _HEADLINE)
        for entry, title in zip(entries, titles, strict=True)
    ]
    # One summary under many headlines is a template. Only copies of a whole entry count once.
    distinct = set(zip(titles, summaries, strict=True))
    passages = Passages((summary for _, summary in distinct if summary), have_titles=True)
    return [
        _joined(title, passages.removed_from(summary).replace(_HEADLINE, title)) or summary
        for title, summary in zip(titles, summaries, strict=True)
    ]


def _without_outlet(entry: _Written) -> _Written:
    """Aggregators put the outlet after the headline, and repeat both."""
    title, summary = entry.title, entry.summary
    if entry.outlet:
        outlet = re.escape(entry.outlet)
        title = re.sub(rf" [-–—|] {outlet}$", "", title)
        summary = re.sub(rf"^{re.escape(title)} (?:[-–—|] )?{outlet}(?: |$)", "", summary)
    return entry._replace(title=title, summary=summary.strip())


def _without_site_name(titles: list[str]) -> list[str]:
    """The site's name is what most headlines end in."""
    parts = {title: _SITE_NAME.fullmatch(title) for title in titles if title}
    uses = Counter(match[2] for match in parts.values() if match)
    headlines = {
        title: match[1]
        for title, match in parts.items()
        if match and uses[match[2]] >= FEWEST_SHARING and 2 * uses[match[2]] > len(parts)
    }
    return [headlines.get(title, title) for title in titles]


def _joined(title: str, summary: str) -> str:
    """Either may be the start of the other, cut short."""
    if summary.startswith(title.removesuffix("...").removesuffix("…")):
        return summary or title
    if title.startswith(summary.removesuffix("...").removesuffix("…")):
        return title
    return f"{title}\n\n{summary}"
