"""From the bytes of a feed to its entries: their dates, and their text less its boilerplate."""

import io
import json
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple
from urllib.parse import urljoin

import feedparser

from sievestream.inputs.sources import encodings
from sievestream.inputs.values import times
from sievestream.model.controls import CONTROLS
from sievestream.model.errors import ItemError, quote
from sievestream.objectives.text.boilerplate import FEWEST_SHARING, Passages
from sievestream.objectives.text.markup import html_to_text

ENTRIES = 1_000
TEXT_LENGTH = 2_000
LINK_LENGTH = 2_048
OUTLET_LENGTH = 100

_ROOT = re.compile(rb"<(?:\w{1,20}:)?(rss|feed|RDF|opml|(?i:html))[\s>/]")
_LINK = re.compile(r"https?://\S+", re.IGNORECASE)
_LANGUAGE = re.compile(r"[a-zA-Z]{2,3}\b")
_MARKUP_LENGTH = 100_000
_NOT_TEXT = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# feedparser takes the title, link or description of an author or an image for the entry's own.
_PERSON_OR_IMAGE = re.compile(
    rb"(<!\[CDATA\[.*?\]\]>)"
    rb"|<(author|contributor|dc:creator|image)(?:\s[^<>]*)?(?<!/)>\s*<\w"
    rb"(?:(?!</(?:item|entry)>).){0,20000}?</\2>",
    re.DOTALL,
)
_CHARSET = re.compile(r"""charset\s*=\s*["']?([\w.:-]+)""", re.IGNORECASE)
_UNICODE_OR_ASCII = re.compile(r"utf|(us-)?ascii", re.IGNORECASE)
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


class Wording(NamedTuple):
    title: str
    summary: str
    outlet: str | None


class Document(NamedTuple):
    is_list: bool
    xml: bytes
    """UTF-8, from the root element on. So it has no DOCTYPE, and no entities to expand."""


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


def recognise(body: bytes, content_type: str = "application/xml") -> Document:
    """Raises ValueError unless it is a feed or an OPML list."""
    xml = _to_utf8(body, content_type)
    root = _ROOT.search(xml)
    if root is None:
        raise ValueError("it is not an RSS or Atom feed, nor an OPML list")
    if root[1].lower() == b"html":
        raise ValueError("it is a web page, not a feed. Give the address of the site's feed")
    return Document(root[1] == b"opml", xml[root.start() :])


def entries(document: Document, address: str) -> list[Entry]:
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
    return _entries(parsed.entries[::-1], parsed.feed.get("language"), address)


def json_entries(body: bytes, address: str) -> list[Entry]:
    """The same, of a JSON Feed. Raises ValueError unless it is one."""
    try:
        feed = json.loads(body.decode("utf-8-sig", "replace"), strict=False)
    except (ValueError, RecursionError):
        raise ValueError("its JSON is broken") from None
    if "jsonfeed.org" not in _field(feed, "version") or not isinstance(feed.get("items"), list):
        raise ValueError("it is JSON, but lacks the version or the items of a JSON Feed")
    listed = [_json_item(item) for item in reversed(feed["items"]) if isinstance(item, dict)]
    return _entries(listed, _field(feed, "language"), address)


def _json_item(item: dict[str, Any]) -> dict[str, Any]:
    """Under the names that feedparser gives an entry's parts."""
    content = {"value": _field(item, "summary", "content_text")}
    if not content["value"]:
        content = {"value": _field(item, "content_html"), "type": "html"}
    return {
        "id": _field(item, "id"),
        "link": _field(item, "url", "external_url", "id"),
        "title": _field(item, "title"),
        "title_detail": {"type": "text"},
        "content": [content],
        "language": _field(item, "language"),
        "published": _field(item, "date_published"),
        "updated": _field(item, "date_modified"),
    }


def _field(fields: dict[str, Any], *names: str) -> str:
    """The first of these that has a value. Some feeds write an id as a number."""
    for name in names:
        if type(fields.get(name)) in (str, int, float) and fields[name] != "":
            return _NOT_TEXT.sub(" ", str(fields[name])).strip()
    return ""


def _entries(listed: list[Any], language: str | None, address: str) -> list[Entry]:
    order = _date_order(date for entry in listed for date in _dates(entry))
    wordings = [_wording(entry) for entry in listed]
    found = [
        _entry(entry, wording, text, address=address, feed_language=language, order=order)
        for entry, wording, text in zip(listed, wordings, _own_texts(wordings), strict=True)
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
) -> Entry:
    title, summary, outlet = wording
    full_text = summary if summary.startswith(title) else f"{title}\n\n{summary}".strip()
    link = entry.get("link", "").strip()
    named = entry.get("language") or entry.get("title_detail", {}).get("language") or feed_language
    tag = (named or "").replace("_", "-")
    language = _LANGUAGE.match(tag)
    warning = "some bytes cannot be read, and are shown as \ufffd" if "\ufffd" in text else None
    moments: list[float | None] = []
    for date in _dates(entry):
        try:
            moments.append(_seconds(date, order, tag))
        except ItemError:
            moments.append(None)
            warning = f"the date {quote(date)} cannot be read, or has several meanings"
    published, updated = moments
    return Entry(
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


def _to_utf8(body: bytes, content_type: str) -> bytes:
    """A bad byte costs one character, and not the whole feed."""
    names = _CHARSET.findall(content_type) + _DECLARED.findall(body[:1_000].decode("latin-1"))
    # The bytes show UTF-8 and ASCII by themselves, and servers often claim them wrongly.
    code_pages = [name.lower() for name in names if not _UNICODE_OR_ASCII.match(name)]
    declared = next(iter(code_pages), "cp1252")
    if declared == "iso-2022-jp":  # It has only 7-bit bytes, and so would pass for UTF-8.
        text = body.decode(declared, "replace")
    else:
        text = encodings.to_text(body, _SUPERSETS.get(declared, declared))
    return text.encode(errors="replace")


def _date_order(dates: Iterable[str]) -> str | None:
    """The order of day and month, if some of a feed's dates show it and none disagrees."""
    shown = set(map(times.order_shown, dates)) - {None}
    return shown.pop() if len(shown) == 1 else None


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


def _own_texts(entries: list[Wording]) -> list[str]:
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


def _without_outlet(entry: Wording) -> Wording:
    """Aggregators put the outlet after the headline, and repeat both."""
    title, summary, outlet = entry
    if outlet:
        title = re.sub(rf" [-–—|] {re.escape(outlet)}$", "", title)
        repeated = rf"^{re.escape(title)} (?:[-–—|] )?{re.escape(outlet)}(?: |$)"
        summary = re.sub(repeated, "", summary)
    return Wording(title, summary.strip(), outlet)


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
