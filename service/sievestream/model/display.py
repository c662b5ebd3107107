"""A summary in a notebook: as a few lines, a table and as a data frame. Picks come as mappings."""

import reprlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, TypeAlias

from sievestream.model.controls import CONTROLS
from sievestream.notebook import Cell, Column

Fields: TypeAlias = Mapping[str, Any]

_TEXT_PICKS, _TEXT_LENGTH = 10, 80
_TABLE_PICKS, _TABLE_LENGTH = 100, 400
_SHOWN_WORDS, _SHOWN_NUMBERS = 12, 4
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
    "posts": "Int64",
    "sources": "Int64",
    "entered_at": "datetime64[us, UTC]",
}
_OPTIONAL = {"row", *_STORY_TYPES}
"""The table has a column for one of these only if some pick has a value."""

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


def to_table(picks: Sequence[Fields]) -> tuple[list[Column], list[str]]:
    """Its columns, and the lines below it."""

    def has(field: str) -> bool:
        return any(pick[field] is not None for pick in picks)

    content = "text" if has("text") else "vector" if has("vector") else "keywords"
    texts: list[tuple[str, Literal["left", "right"], Callable[[Fields], str]]] = [
        ("row", "right", lambda pick: str(pick["row"])),
        ("id", "left", lambda pick: _cut(pick["id"], 24)),
        ("source", "left", lambda pick: _cut(pick["source"], 40)),
        ("time (UTC)", "left", lambda pick: f"{pick['created_at']:%Y-%m-%d %H:%M}"),
        ("label", "left", lambda pick: _cut(pick["label"], 60)),
        (content, "left", lambda pick: _cut(_content(pick), _TABLE_LENGTH)),
        ("posts", "right", lambda pick: f"{pick['posts']:,}"),
        ("similar", "right", lambda pick: f"{pick['similar']:,}"),
        ("sources", "right", lambda pick: f"{pick['sources']:,}"),
        ("entered_at", "left", lambda pick: f"{pick['entered_at']:%Y-%m-%d %H:%M}"),
        ("weight", "right", lambda pick: number(pick["weight"])),
        ("gain", "right", lambda pick: number(pick["gain"])),
    ]
    columns, shown = [], picks[:_TABLE_PICKS]
    for name, side, text in texts:
        if name not in _OPTIONAL or has(name):
            cells = [_cell(pick, name, text) for pick in shown]
            columns.append(Column(name, side, cells, wraps=name == content))
    return columns, _rest(picks, _TABLE_PICKS)


def _cell(pick: Fields, name: str, text: Callable[[Fields], str]) -> Cell:
    if name in _OPTIONAL and pick[name] is None:
        return Cell("")
    return Cell(text(pick), pick["url"] if name == "id" else None)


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
