"""The feed that a web page names in a `<link rel="alternate">`."""

from contextlib import suppress
from html.parser import HTMLParser
from urllib.parse import urljoin, urlsplit

_TYPES = ("application/rss+xml", "application/atom+xml", "application/feed+json")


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
        elif tag == "link" and href and is_alternate and kind.lower() in _TYPES:
            self.feeds.append(href)


def first(page: bytes, address: str) -> str | None:
    """The first one at an http or https address. Later ones are often feeds of comments."""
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
