"""Records as they were written, and reaching into nested ones."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

Record: TypeAlias = Mapping[str, Any]
Tell: TypeAlias = Callable[[str], None]
"""It is told whatever was guessed."""
CONTENT = ("text", "keywords", "vector")
USABLE = frozenset({*CONTENT, "deleted", "deleted_source"})
"""A record with none of these fields is neither an item nor a deletion."""
GROUP = "_group"
"""Among an item's fields, the value of a column or path that --group-by names."""
Post: TypeAlias = tuple[Record, dict[str, Any]]
"""A post as it was written, and as an item's fields."""


class Entry(NamedTuple):
    """One record of a file."""

    place: str
    """`file:line`."""
    items: list[Record]
    raw: bytes | None = None
    """Its bytes, if they mean the same on a topic as they do here."""
    problem: str | None = None


def dig(value: Any, path: str) -> Any:
    """`a.b.0` is value["a"]["b"][0], unless a key has the dots in it. None if it is absent."""
    while value is not None:
        # To ask for a Mapping takes several times as long as to ask for a dict.
        is_object = type(value) is dict or isinstance(value, Mapping)
        if is_object and path in value:
            return value[path]
        step, dot, path = path.partition(".")
        if is_object:
            value = value.get(step)
        elif isinstance(value, list) and step in map(str, range(len(value))):
            value = value[int(step)]
        else:
            return None
        if not dot:
            break
    return value


def first(record: Record, *paths: str) -> Any:
    for path in paths:
        if (found := dig(record, path)) is not None:
            return found
    return None


def objects(value: object) -> list[Record]:
    if value is None:
        return []
    members = value if isinstance(value, list) else [value]
    return [one for one in members if type(one) is dict or isinstance(one, Mapping)]


def deletion(record: Record, item_id: object, *, implied: bool = False) -> list[Post]:
    return [(record, {"id": item_id, "deleted": True} | ({"implied": True} if implied else {}))]
