"""The links in a text, with or without their scheme."""

import re
from urllib.parse import parse_qsl, urlencode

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
