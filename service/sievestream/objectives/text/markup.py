"""From HTML to plain text."""

import html
import re

# With no semicolon required, `?a=1&copy=2` in a link would be read as an entity.
_ENTITY = re.compile(r"&(?:[a-zA-Z][a-zA-Z0-9]{1,31}|#[0-9]{1,7}|#[xX][0-9a-fA-F]{1,6});")
_LINE_END = re.compile(r"<br\b[^<>]*>|</(?:li|h[1-6]|div)>", re.IGNORECASE)
_PARAGRAPH_END = re.compile(r"</(?:p|blockquote|pre)>", re.IGNORECASE)
_TAG = re.compile(r"<[^<>]*>")


def unescape(text: str) -> str:
    return _ENTITY.sub(lambda entity: html.unescape(entity[0]), text) if "&" in text else text


def html_to_text(markup: str) -> str:
    """For HTML that a server has sanitised. The result is only ever shown as text."""
    return unescape(_TAG.sub("", _PARAGRAPH_END.sub("\n\n", _LINE_END.sub("\n", markup)))).strip()
