"""What is not prose in a text: its links, and its HTML."""

import html
import re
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
# `html.parser` differs between versions of Python, and on some takes quadratic time.
_COMMENT = re.compile(r"<!--.*?(?:-->|\Z)|<[!?][^<>]*>", re.DOTALL)
_ATTRIBUTES = r"""(?:=\s*"[^"]*"|=\s*'[^']*'|[^<>])*+"""
_TAG = re.compile(
    rf"""<(?P<hidden>script|style)(?=[\s/>]){_ATTRIBUTES}(?<!/)> .*? (?:</(?P=hidden)\s*>|\Z)
    | <(?P<end>/?)(?P<name>[a-z][^\s/<>=]*+){_ATTRIBUTES}>
    | <""",
    re.DOTALL | re.IGNORECASE | re.VERBOSE | re.ASCII,
)
_GAP = "<"
"""Left for a tag that parts two words, such as `<td>`. The text's own `<` become `&lt;`."""
_BETWEEN_WORDS = re.compile(r"(?<=[^\s<])<+(?=[^\s<])")
_LINK_OR_SPAN = re.compile(r'</?(?:a|span)(?: [a-z-]+="[^"<>]*")*>')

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
    # Most posts have only links, paragraphs and line breaks. Reading each tag is far slower.
    text = _LINK_OR_SPAN.sub("", markup).removeprefix("<p>").removesuffix("</p>")
    text = text.replace("</p><p>", "\n\n").replace("<br>", "\n").replace("<br />", "\n")
    if "<" in text:
        text = _TAG.sub(_in_place_of, _COMMENT.sub("", markup))
        text = _BETWEEN_WORDS.sub(" ", text).replace(_GAP, "")
    return unescape(text).strip()


def _in_place_of(tag: re.Match[str]) -> str:
    name = (tag["name"] or "").lower()
    if tag[0] == "<":
        return "&lt;"
    if name == "br" and not tag["end"]:
        return "\n"
    if name in _AFTER and (tag["end"] or tag[0].endswith("/>")):
        return _AFTER[name]
    return "" if name in _INLINE else _GAP
