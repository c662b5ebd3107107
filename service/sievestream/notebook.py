"""A table of plain text, as HTML for a notebook. Whatever a cell holds stays text."""

import html
import re
from collections.abc import Sequence

_LINK = re.compile(r"https?://\S+", re.IGNORECASE)
_LONGEST_UNWRAPPED = 40


def to_html(heading: str, names: Sequence[str], rows: Sequence[str], footer: str) -> str:
    """Each row is some `cell`s, joined. The rows are numbered from 1."""
    head = "".join(f'<th style="text-align:left">{_escaped(name)}</th>' for name in names)
    body = "".join(f"<tr><th>{number}</th>{row}</tr>" for number, row in enumerate(rows, 1))
    table = f"<table><thead><tr><th></th>{head}</tr></thead><tbody>{body}</tbody></table>"
    return (
        '<div class="tex2jax_ignore mathjax_ignore" style="overflow-x:auto">'
        f"<p>{_escaped(heading)}</p>{table if body else ''}<p>{_escaped(footer)}</p></div>"
    )


def cell(text: str, url: str | None) -> str:
    content = _escaped(text)
    if url and _LINK.fullmatch(url):
        link = html.escape(url)
        content = f'<a href="{link}" target="_blank" rel="noopener noreferrer">{content}</a>'
    wrapping = "normal" if len(text) > _LONGEST_UNWRAPPED else "nowrap"
    return f'<td dir="auto" style="text-align:left;white-space:{wrapping}">{content}</td>'


def _escaped(text: str) -> str:
    """Not every notebook heeds the classes that turn maths off, but none matches across tags."""
    return re.sub(r"[$\\]", r"<span>\g<0></span>", html.escape(text))
