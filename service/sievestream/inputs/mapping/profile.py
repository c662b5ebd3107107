"""What is known of some posts before a mapping is chosen: their paths, and perhaps their values."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

from sievestream.inputs import fields
from sievestream.inputs.mapping import names
from sievestream.inputs.records import Record, objects
from sievestream.model.options import Reading

Shape: TypeAlias = tuple[tuple[str, type], ...]
"""The paths of one post that have a telling name, each with the type of its value."""

_DEPTH = 7
_MOST_PATHS = 2_000
_SCORED = 200
# Scripts without spaces have about two letters to a word.
_UNSPACED = "\u0e00-\u0eff\u3040-\u9fff\uac00-\ud7a3"
_WORD = re.compile(
    rf"[{_UNSPACED}]{{2}}|(?<!\S)[^\w\s]?[^\W\d_{_UNSPACED}]{{2}}[^\s/_=\\{_UNSPACED}]*(?!\S)"
)


class Empty:
    """In a shape, the type of a `text` that is the empty string."""


def shape_of(post: Record, prefix: str = "") -> Shape:
    found: list[tuple[str, type]] = []
    for name, value in post.items():
        if not isinstance(name, str):
            continue
        path = prefix + name
        inner = names.holds_fields(name) and fields.structure(value)
        if isinstance(inner, dict):
            if prefix.count(".") < _DEPTH:
                found += shape_of(inner, f"{path}.")
        elif names.roles_of(path) and not _is_page(name, value):
            is_empty = path == "text" and isinstance(value, str) and not value
            found.append((path, Empty if is_empty else type(value)))
    return tuple(found)


def _is_page(name: str, value: object) -> bool:
    """Such as `tweets`, where it holds posts and not the pieces of one text."""
    if type(value) is not list or name in Reading.FIELDS or not objects(value):
        return False
    roles = {role for key in objects(value)[0] for role in names.roles_of(str(key))}
    return bool(roles & {"created_at", "source"}) or isinstance(fields.joined(value), list)


def leaves(post: Record, prefix: str = "") -> Iterator[tuple[str, object]]:
    """Every path and its value. A list is a value, since it holds a post's tags or media."""
    for name, value in post.items():
        inner = name != "text" and fields.structure(value)
        if isinstance(inner, dict) and prefix.count(".") < _DEPTH:
            yield from leaves(inner, f"{prefix}{name}.")
        elif isinstance(name, str):
            yield prefix + name, value


def words_in(value: object) -> int:
    """Links, codes and figures are no words."""
    return len(_WORD.findall(value[:400])) if isinstance(value, str) else 0


class Profile:
    """Of a sample it has the values. Of a shape it has only their types."""

    def __init__(self, kinds: dict[str, type], posts: Sequence[dict[str, Any]] = ()) -> None:
        self.kinds, self.posts = kinds, posts
        self._values: dict[str, list[Any]] = {}

    @classmethod
    def of(cls, sample: Sequence[Record]) -> "Profile":
        posts = [dict(leaves(post)) for post in sample]
        kinds: dict[str, type] = {}
        for post in posts:
            if not post.keys() <= kinds.keys() and len(kinds) < _MOST_PATHS:
                kinds |= dict.fromkeys(post, object)
        return cls(kinds, posts)

    def values(self, path: str) -> list[Any]:
        """Those that are not missing."""
        if path not in self._values:
            found = (post.get(path) for post in self.posts)
            self._values[path] = [value for value in found if not fields.is_missing(value)]
        return self._values[path]

    def is_filled(self, path: str) -> bool:
        return bool(self.values(path)) if self.posts else self.kinds[path] is not type(None)

    def share(self, path: str) -> float:
        """Of the posts, those that have a value there."""
        return len(self.values(path)) / max(len(self.posts), 1)

    def variety(self, path: str) -> float:
        """Of its values, the distinct ones."""
        values = self.values(path)[:_SCORED]
        return len(set(map(str, values))) / max(len(values), 1)

    def words(self, path: str) -> float:
        """In a value, on average. One long value cannot make up for many with none."""
        values = self.values(path)[:_SCORED]
        return sum(min(words_in(fields.joined(one)), 30) for one in values) / max(len(values), 1)

    def prose(self, path: str) -> float:
        """High for text that is wordy, varied and well filled."""
        return self.words(path) * self.variety(path) * self.share(path)
