"""A summary in a notebook: as lines, an HTML table and a data frame. Picks come as mappings."""

import html
import re
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, TypeAlias

from sievestream.model.controls import CONTROLS

Fields: TypeAlias = Mapping[str, Any]

_TEXT_PICKS, _TEXT_LENGTH = 10, 80
_TABLE_PICKS, _TABLE_LENGTH = 100, 400
_SHOWN_NUMBERS = 4
_LAST_COLUMNS = ("posts", "similar", "sources", "entered_at", "weight", "gain")
_DTYPES = {str: "string", int: "Int64", float: "float64", datetime: "datetime64[us, UTC]"}


def to_text(heading: str, picks: Sequence[Fields]) -> str:
    lines = [
        f"{rank:>2}  {shown(pick['id'], 24)}  {shown(_content(pick), _TEXT_LENGTH)}"
        for rank, pick in enumerate(picks[:_TEXT_PICKS], 1)
    ]
    return "\n".join(filter(None, [heading, *lines, _rest(picks, _TEXT_PICKS)]))


def to_html(heading: str, picks: Sequence[Fields]) -> str:
    """It has a column only where some pick has a value."""
    first = [{**pick, "content": _content(pick)} for pick in picks[:_TABLE_PICKS]]
    names = ["row", "id", "source", "created_at", "label", "content", *_LAST_COLUMNS]
    names = [name for name in names if any(pick[name] is not None for pick in first)]
    rows = ["".join(_cell(pick, name) for name in names) for pick in first]
    names = ["time (UTC)" if name == "created_at" else name for name in names]
    return _table(heading, names, rows, _rest(picks, _TABLE_PICKS))


def _cell(pick: Fields, name: str) -> str:
    return _td(shown(pick[name]), pick["url"] if name == "id" else None)


def to_pandas(picks: Sequence[Fields], types: Mapping[str, Any]) -> Any:
    """A column for each name in `types`, whose dtype never depends on what was picked."""
    try:
        import pandas
    except ImportError:
        raise ImportError("to_pandas needs pandas. Install it with: pip install pandas") from None
    columns = {}
    for name, kind in types.items():
        dtype = next((_DTYPES[one] for one in _DTYPES if kind in (one, one | None)), "object")
        columns[name] = pandas.Series([pick.get(name) for pick in picks], dtype=dtype)
    return pandas.DataFrame(columns)


def shown(value: str | float | datetime | None, length: int = _TABLE_LENGTH) -> str:
    if isinstance(value, str):
        return CONTROLS.sub(" ", value if len(value) <= length else value[: length - 1] + "…")
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M}"
    if value is None:
        return ""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


def _content(pick: Fields) -> str:
    if not pick["text"] and (vector := pick["vector"]):
        more = f", … {len(vector):,} numbers" if len(vector) > _SHOWN_NUMBERS else ""
        return f"[{', '.join(f'{one:.3g}' for one in vector[:_SHOWN_NUMBERS])}{more}]"
    return pick["text"] or ", ".join(pick["keywords"])


def _rest(picks: Sequence[Fields], most: int) -> str:
    return f"… and {len(picks) - most:,} more in .items" if len(picks) > most else ""


_LINK = re.compile(r"https?://\S+", re.IGNORECASE)
_LONGEST_UNWRAPPED = 40


def _table(heading: str, names: Sequence[str], rows: Sequence[str], footer: str) -> str:
    """Each row is some `cell`s, joined. The rows are numbered from 1."""
    head = "".join(f'<th style="text-align:left">{_escaped(name)}</th>' for name in names)
    body = "".join(f"<tr><th>{number}</th>{row}</tr>" for number, row in enumerate(rows, 1))
    table = f"<table><thead><tr><th></th>{head}</tr></thead><tbody>{body}</tbody></table>"
    return (
        '<div class="tex2jax_ignore mathjax_ignore" style="overflow-x:auto">'
        f"<p>{_escaped(heading)}</p>{table if body else ''}<p>{_escaped(footer)}</p></div>"
    )


def _td(text: str, url: str | None) -> str:
    content = _escaped(text)
    if url and _LINK.fullmatch(url):
        link = html.escape(url)
        content = f'<a href="{link}" target="_blank" rel="noopener noreferrer">{content}</a>'
    wrapping = "normal" if len(text) > _LONGEST_UNWRAPPED else "nowrap"
    return f'<td dir="auto" style="text-align:left;white-space:{wrapping}">{content}</td>'


def _escaped(text: str) -> str:
    """Not every notebook heeds the classes that turn maths off, but none matches across tags."""
    return re.sub(r"[$\\]", r"<span>\g<0></span>", html.escape(text))
