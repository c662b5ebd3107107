"""A summary in a notebook: as a few lines, as HTML and as a data frame. Picks come as mappings."""

import html
import re
import reprlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

from sievestream.model.controls import CONTROLS

Fields: TypeAlias = Mapping[str, Any]

_TEXT_PICKS, _TEXT_LENGTH = 10, 80
_HTML_PICKS, _HTML_LENGTH = 100, 400
_SHOWN_WORDS, _SHOWN_NUMBERS = 12, 4
_LINK = re.compile(r"https?://\S+", re.IGNORECASE)
_TYPES = {
    "row": "Int64",
    "id": "string",
    "source": "string",
    "created_at": "datetime64[us, UTC]",
    "text": "string",
    "url": "string",
    "weight": "float64",
    "keywords": "object",
    "gain": "float64",
    "vector": "object",
}
_STORY_TYPES = {
    "story": "string",
    "label": "string",
    "since": "datetime64[us, UTC]",
    "activity": "object",
    "similar": "Int64",
    "also": "object",
}

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 120
_SHORT.maxlist = 6


class Brief:
    """Stands for a value in a repr."""

    def __init__(self, value: object) -> None:
        self._value = value

    def __repr__(self) -> str:
        return _SHORT.repr(self._value)


def number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


def to_text(heading: str, picks: Sequence[Fields]) -> str:
    lines = [
        f"{rank:>2}  {_cut(pick['id'], 24)}  {_cut(_content(pick), _TEXT_LENGTH)}"
        for rank, pick in enumerate(picks[:_TEXT_PICKS], 1)
    ]
    return "\n".join([heading, *lines, *_rest(picks, _TEXT_PICKS)])


def to_html(heading: str, picks: Sequence[Fields]) -> str:
    def has(field: str) -> bool:
        return any(pick[field] is not None for pick in picks)

    content = "text" if has("text") else "vector" if has("vector") else "keywords"
    columns: list[tuple[str, str, Callable[[Fields], str]]] = [
        ("row", "right", lambda pick: "" if pick["row"] is None else str(pick["row"])),
        ("id", "left", _linked_id),
        ("source", "left", lambda pick: _escaped(_cut(pick["source"], 40))),
        ("time (UTC)", "left", lambda pick: f"{pick['created_at']:%Y-%m-%d %H:%M}"),
        ("label", "left", lambda pick: _escaped(_cut(pick["label"] or "", 60))),
        (content, "left", lambda pick: _escaped(_cut(_content(pick), _HTML_LENGTH))),
        ("similar", "right", lambda pick: f"{pick['similar'] or 1:,}"),
        ("weight", "right", lambda pick: number(pick["weight"])),
        ("gain", "right", lambda pick: number(pick["gain"])),
    ]
    columns = [one for one in columns if one[0] not in ("row", "label", "similar") or has(one[0])]
    head = "".join(f'<th style="text-align:{side}">{name}</th>' for name, side, _ in columns)
    body = "".join(
        f"<tr><th>{rank}</th>"
        + "".join(
            f'<td dir="auto" style="text-align:{side}'
            f'{"" if name == content else ";white-space:nowrap"}">{cell(pick)}</td>'
            for name, side, cell in columns
        )
        + "</tr>"
        for rank, pick in enumerate(picks[:_HTML_PICKS], 1)
    )
    table = f"<table><thead><tr><th></th>{head}</tr></thead><tbody>{body}</tbody></table>"
    rest = "".join(f"<p>{line}</p>" for line in _rest(picks, _HTML_PICKS))
    return (
        '<div class="tex2jax_ignore mathjax_ignore" style="overflow-x:auto">'
        f"<p>{_escaped(heading)}</p>{table if picks else ''}{rest}</div>"
    )


def to_pandas(picks: Sequence[Fields], shared: Fields, *, has_stories: bool) -> Any:
    """The columns and their types depend on the options, never on what was picked."""
    try:
        import pandas
    except ImportError:
        raise ImportError("to_pandas needs pandas. Install it with: pip install pandas") from None
    types = _TYPES | (_STORY_TYPES if has_stories else {})
    columns = {
        name: pandas.Series([pick.get(name) for pick in picks], dtype=kind)
        for name, kind in types.items()
    }
    return pandas.DataFrame(columns).assign(**shared)


def _content(pick: Fields) -> str:
    if pick["text"]:
        return str(pick["text"])
    if vector := pick["vector"]:
        more = f", … {len(vector):,} numbers" * (len(vector) > _SHOWN_NUMBERS)
        return f"[{', '.join(f'{one:.3g}' for one in vector[:_SHOWN_NUMBERS])}{more}]"
    return ", ".join(pick["keywords"][:_SHOWN_WORDS]) + ", …" * (
        len(pick["keywords"]) > _SHOWN_WORDS
    )


def _rest(picks: Sequence[Fields], shown: int) -> list[str]:
    return [f"… and {len(picks) - shown:,} more in .items"] * (len(picks) > shown)


def _cut(text: str, length: int) -> str:
    return CONTROLS.sub(" ", text if len(text) <= length else text[: length - 1] + "…")


def _escaped(text: str) -> str:
    """Not every notebook heeds the classes that turn maths off, but none matches across tags."""
    return re.sub(r"[$\\]", r"<span>\g<0></span>", html.escape(text))


def _linked_id(pick: Fields) -> str:
    name = _escaped(_cut(pick["id"], 24))
    if not _LINK.fullmatch(pick["url"] or ""):
        return name
    link = html.escape(pick["url"])
    return f'<a href="{link}" target="_blank" rel="noopener noreferrer">{name}</a>'
