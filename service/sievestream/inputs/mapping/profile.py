"""What is known of some posts before a mapping is chosen: their paths, and perhaps their values."""

import re
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

from sievestream.inputs import records
from sievestream.inputs.mapping import names
from sievestream.inputs.mapping.mapping import CHECKS, Mapping
from sievestream.inputs.records import Record, objects
from sievestream.inputs.values import fields, times
from sievestream.model import limits
from sievestream.model.errors import DateOrderError, ItemError
from sievestream.model.options import Reading

Shape: TypeAlias = tuple[tuple[str, type], ...]
"""The paths of one post that have a telling name, each with the type of its value."""

_DEPTH = 7
_MOST_PATHS = 2_000
_SCORED = 200
_TRIED = 50
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[AaPp][Mm])?")
_YEAR_1995 = 788_918_400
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


class Evidence:
    """What a sample's values say for or against a path in a role. Without values, nothing."""

    def __init__(self, profile: Profile, parser: Mapping) -> None:
        """`parser` has no paths yet."""
        self._profile, self._parser = profile, parser

    def parsed(self, role: str, path: str) -> Iterator[Any]:
        """Each as its value or its error."""
        for value in self._profile.values(path)[:_TRIED]:
            try:
                yield CHECKS[role](self._parser.parse(role, path, value))
            except ItemError as error:
                yield error

    def failure(self, role: str, path: str) -> ItemError | None:
        """What is wrong with its values, if none can be used. An option can settle a doubt."""
        if role not in CHECKS:
            return None
        first = None
        for found in self.parsed(role, path):
            is_doubt = isinstance(found, DateOrderError | times.ZoneError | fields.RoundedIdError)
            if is_doubt or not isinstance(found, ItemError):
                return None
            first = first or found
        return first

    def objection(self, role: str, path: str, chosen: dict[str, list[str]]) -> str | None:
        """Why values that can be read are still not what the role needs."""
        values = self._profile.values(path)
        if not values:
            return None
        if role == "id" and not self.are_rounded(path) and self._names_threads(path, chosen):
            return "it repeats under different texts"
        if role == "title" and len(values) > 4 and self._profile.variety(path) < 0.5:
            is_body_full = any(self._profile.share(one) == 1 for one in chosen.get("text", ()))
            return "it repeats, so it names what the posts are about" if is_body_full else None
        if role == "source" and names.steps(path)[-1] == "source":
            return "it names the posting app" if any(map(fields.is_posting_app, values)) else None
        if role == "score" and names.steps(path)[-1].endswith(("score", "points")):
            numbers = [n for n in self.parsed(role, path) if isinstance(n, float)] or [0.0]
            is_rating = max(numbers) <= 10 and names.steps(path)[-1].endswith("score")
            is_rating |= len(numbers) > 9 and max(numbers) < 2 * min(numbers)
            is_rating &= not names.candidates("forum", self._profile.kinds)
            are_whole = all(number.is_integer() for number in numbers)
            if is_rating or min(numbers) > 1e8 or not are_whole:
                return "it is a rating or the like, and no count"
        return None

    def are_rounded(self, path: str) -> bool:
        """A spreadsheet has rounded the ids if they have exponents, or long ones end in zeros."""
        ids = [str(one).strip() for one in self._profile.values(path) if self._parser.is_table]
        long = [one for one in ids if len(one) > 15]
        has_exponent = any(
            isinstance(one, fields.RoundedIdError) for one in self.parsed("id", path)
        )
        return has_exponent or (len(long) > 1 and all(map(fields.looks_rounded, long)))

    def _names_threads(self, path: str, chosen: dict[str, list[str]]) -> bool:
        """Whether an id comes again under another text, and another time or author."""
        known: dict[str, tuple[str, str]] = {}
        for post in self._profile.posts:
            text, when, who, edit = (
                str([post.get(one) for one in chosen.get(role, ())])
                for role in ("text", "created_at", "source", "edited_at")
            )
            is_edit = any(map(str.isdigit, edit.replace("[0]", "")))
            has_text = re.search(r"'[^']{2}", text.replace("', '", ""))
            is_post = has_text and not records.PREFIX.search(text[:30])
            if is_post and not (is_edit or fields.is_missing(post.get(path))):
                about = text if when + who == "[][]" else when + who
                before = known.setdefault(str(post[path]), (text, about))
                if before[0] != text and before[1] != about:
                    return True
        return False

    def holds_clocks(self, path: str) -> bool:
        """Whether it has only times of day."""
        values = self._profile.values(path)[:_TRIED]
        return bool(values) and all(_CLOCK.fullmatch(str(value).strip()) for value in values)

    def holds_times(self, path: str, *, is_hinted: bool) -> bool:
        """A bare number could be an id or a count, so it needs a name that hints at a time."""
        values, latest = self._profile.values(path)[:_TRIED], time.time() + limits.FUTURE_SECONDS
        if self._profile.share(path) < 0.5 or names.is_about_a_person(path):
            return False
        if not is_hinted and any(re.fullmatch(r"[\d.]+|.{45,}", str(v), re.S) for v in values[:5]):
            return False
        failures = 0
        for found in self.parsed("created_at", path):
            is_doubt = isinstance(found, DateOrderError | times.ZoneError)
            failures += not (is_doubt or (isinstance(found, float) and _YEAR_1995 < found < latest))
            if failures > len(values) / 10:
                return False
        return True

    def is_absolute(self, path: str) -> bool:
        """Whether its times are Unix times or have a zone."""
        order = self._parser.date_order or "dmy"
        with suppress(ItemError, IndexError):
            value = self._profile.values(path)[0]
            return times.to_seconds(value, order, "+01:00") == times.to_seconds(value, order)
        return False

    def are_the_same_times(self, local: str, absolute: str) -> bool:
        """Whether they differ only by a zone's offset, or by the time of day that one lacks."""
        pairs = zip(*(self.parsed("created_at", path) for path in (local, absolute)), strict=False)
        for one, other in pairs:
            if not (isinstance(one, float) and isinstance(other, float)):
                return False
            gap, is_day = abs(one - other), one % 86_400 == 0
            if gap > (38 if is_day else 14) * 3600 or not (is_day or (gap + 60) % 900 < 120):
                return False
        return bool(self._profile.values(local))
