"""What is not prose in a text: its links, and its HTML."""

import html
import re
from html.parser import HTMLParser
from urllib.parse import parse_qsl, urlencode

# The links in a text, with or without their scheme.

_LINK = re.compile(
    r"""https?://[!-~]+
    | (?<![\w@-])(?<![\w-]\.) (?:
        (?:[A-Za-z0-9-]+\.)+ (?!js/)[a-z]{2,}/[!-~]*    # A host and a path, but not Node.js/React.
        | (?:[a-z0-9-]+\.)+ (?:com|org|net|gov|edu)\b(?:\.[a-z]{2}\b)?  # Booking.com is a name.
    )""",
    re.ASCII | re.VERBOSE,
)
_ADDRESS = re.compile(r"(?:https?://)?(?:www\.)?([^/?#]*)([^?#]*)\??([^#]*)")
_HOME_PAGE = re.compile(r"(?:/[a-z]{2}(?:-[a-zA-Z]{2})?)?(?:/home|/news|/index\.\w+)?")
_AFTER_A_LINK = ".,;:!?)]>\"'"
_TRACKING = ("utm_", "fbclid", "gclid", "smid", "cmp")


def without_links(text: str) -> str:
    return _LINK.sub(" ", text)


def pages(text: str) -> list[str]:
    """The pages that `text` links to. A link that was cut short could be to any of many."""
    found = []
    for word in text.split():
        if "/" in word and "…" not in word:
            for link in _LINK.findall(word):
                if "..." not in link and (name := page(link.rstrip(_AFTER_A_LINK))):
                    found.append(name)
    return found


def page(link: str) -> str | None:
    """One spelling for all the links to a page, or None for a site's home page."""
    host, path, query = _ADDRESS.findall(link)[0]
    path = path.rstrip("/")
    if query:
        query = urlencode([pair for pair in parse_qsl(query) if not pair[0].startswith(_TRACKING)])
    return None if not query and _HOME_PAGE.fullmatch(path) else f"{host.lower()}{path}?{query}"


# With no semicolon required, `?a=1&copy=2` in a link would be read as an entity.
_ENTITY = re.compile(r"&(?:[a-zA-Z][a-zA-Z0-9]{1,31}|#[0-9]{1,7}|#[xX][0-9a-fA-F]{1,6});")
# On some versions of Python, `html.parser` fails on a malformed `<![`, and takes quadratic time
# over comments and tags that are never closed. So it is shown none of these.
_COMMENT = re.compile(r"<!--.*?(?:-->|\Z)|<[!?][^<>]*>", re.DOTALL)
_NOT_A_TAG = re.compile(r"""<(?!/?[a-zA-Z](?:=\s*"[^"]*"|=\s*'[^']*'|[^<>])*+>)""")

_LINK_OR_SPAN = re.compile(r'</?(?:a|span)(?: [a-z-]+="[^"<>]*")*>')

_HIDDEN = ("script", "style")
_INLINE_TAGS = """a abbr b bdi cite code del em font i ins kbd mark q rp rt ruby s small span strong
    sub sup time u wbr"""
_INLINE = frozenset(_INLINE_TAGS.split())
_AFTER = {
    **dict.fromkeys(("li", "div", "h1", "h2", "h3", "h4", "h5", "h6"), "\n"),
    **dict.fromkeys(("p", "blockquote", "pre"), "\n\n"),
}


def unescape(text: str) -> str:
    return _ENTITY.sub(lambda entity: html.unescape(entity[0]), text) if "&" in text else text


def html_to_text(markup: str) -> str:
    """The words, lines and paragraphs of any HTML. The result is only ever shown as text."""
    # Most posts have only links, paragraphs and line breaks. The parser takes ten times as long.
    text = _LINK_OR_SPAN.sub("", markup).removeprefix("<p>").removesuffix("</p>")
    text = text.replace("</p><p>", "\n\n").replace("<br>", "\n").replace("<br />", "\n")
    return unescape(_parsed(markup) if "<" in text else text).strip()


def _parsed(markup: str) -> str:
    reader = _TextReader()
    # The parser's own reading of entities is undone in advance, to leave them to `unescape`.
    reader.feed(_NOT_A_TAG.sub("&lt;", _COMMENT.sub("", markup).replace("&", "&amp;")))
    reader.close()
    return "".join(reader.pieces)


class _TextReader(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.pieces: list[str] = []
        self._is_hidden = False
        self._needs_space = False
        """A tag such as `<td>` has come since the last text, so the next is another word."""

    def handle_starttag(self, tag: str, attrs: object) -> None:
        self._is_hidden = tag in _HIDDEN
        self._mark(tag, "\n" if tag == "br" else None)

    def handle_endtag(self, tag: str) -> None:
        self._is_hidden = False
        self._mark(tag, _AFTER.get(tag))

    def _mark(self, tag: str, line_end: str | None) -> None:
        if line_end:
            self.pieces.append(line_end)
        elif tag not in _INLINE:
            self._needs_space = True

    def handle_data(self, data: str) -> None:
        if self._is_hidden or not data:
            return
        if self._needs_space and self.pieces:
            touching = not (self.pieces[-1][-1].isspace() or data[0].isspace())
            data = " " + data if touching else data
        self.pieces.append(data)
        self._needs_space = False
