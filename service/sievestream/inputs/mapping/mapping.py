"""A `Mapping`: where each of an item's fields is, and how its values are parsed."""

import re
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

from sievestream.inputs import fields, records, times
from sievestream.inputs.fields import Seconds
from sievestream.inputs.mapping import names
from sievestream.inputs.mapping.names import ORIGINAL
from sievestream.inputs.records import GROUP, Record, Report, dig
from sievestream.model import limits, zones
from sievestream.model.errors import ItemError, Option, Remark
from sievestream.model.options import Markup

LABELS = ("id", "source", "url", "lang", "deleted_source")
_TEXTS, _TIMES = ("text", "title"), ("created_at", "edited_at")
_FROM_TEXT: dict[str, Callable[[str], object]] = {
    "retweets": fields.parse_count,
    "score": fields.parse_count,
    "deleted": fields.parse_truth,
    "vector": fields.parse_vector,
    "keywords": fields.parse_keywords,
}
CHECKS: dict[str, Callable[[Any], object]] = {
    **{name: partial(fields.label, name) for name in ("id", "source", "deleted_source")},
    **{name: partial(fields.text, name) for name in ("text", "url", "lang", "title")},
    **{name: partial(fields.amount, name) for name in ("retweets", "weight", "score")},
    **dict.fromkeys(_TIMES, Seconds),
    "deleted": partial(fields.truth, "deleted"),
    "keywords": fields.keywords,
    "vector": fields.vector,
    GROUP: fields.group,
}
_NO_OFFSET = re.compile(r"(?<![+-]\d\d):\d\d$")
"""The end of a time that stops at its clock."""
_WATCHED_IDS = 2000
_ID_IN_LINK = re.compile(r"/status(?:es)?/([0-9]+)")


@dataclass(frozen=True)
class Mapping:
    """It is chosen once, and no record changes it."""

    paths: dict[str, tuple[str, ...]]
    """By role. The first path that has a usable value counts."""
    fixed: frozenset[str] = frozenset()
    """The paths that are no guess. A bad value in one rejects the record."""
    required: frozenset[str] = frozenset()
    """The guessed paths where a bad value rejects the record, unless a later path is good."""
    parses_text: bool = True
    """Whether `1,234` is a count, `yes` a truth and `NA` no value."""
    is_table: bool = False
    """In a table any value may be text or missing, and a time may be a count of days."""
    markup: Markup = "none"
    folds_retweets: bool = False
    skips_apps: bool = False
    """Whether a `source` such as "Twitter for iPhone" is no value."""
    date_order: str | None = None
    timezone: str | None = None
    language: str | None = None
    has_rounded_ids: bool = False
    has_decimal_commas: bool = False

    def apply(self, post: Record, report: Report) -> dict[str, Any]:
        """An item's fields, for `items.build`."""
        found, original = dict[str, Any](), dict[str, Any]()
        for role, paths in self.paths.items():
            field = role.removeprefix(ORIGINAL)
            if field not in CHECKS:
                continue
            value = self._first(post, field, paths, report)
            if value is not None:
                target = found if field == role else original
                target[field] = value
        if "score" in found:
            found["retweets"] = found.pop("score")
        if "title" in found and isinstance(found.get("text", ""), str):
            found["text"] = fields.titled(
                fields.text("title", found.pop("title")), found.get("text")
            )
        for one in (found, original):
            if self.markup != "none" and isinstance(one.get("text"), str):
                one["text"] = fields.cleaned(one["text"], self.markup)
        if "implied" in post and "deleted" in found:
            found["implied"] = True
        if self.language:
            found["usual_lang"] = self.language
        return records.folded(found, original) if self.folds_retweets else found

    def _first(self, post: Record, field: str, paths: tuple[str, ...], report: Report) -> object:
        refused: tuple[str, ItemError] | None = None
        for path in paths:
            written = reach(post, path)
            if written is None:
                continue
            try:
                value = self.parse(field, path, written, post)
                if value is not None:
                    if path not in self.fixed:
                        CHECKS[field](value)
                    return value
            except fields.RoundedIdError as error:
                report.warn(str(error))
                link = self._first(post, "url", self.paths.get("url", ()), report)
                match = _ID_IN_LINK.search(str(link))
                return match and match[1]
            except ItemError as error:
                # Exports write false or 0 for a post that was never edited.
                if field == "edited_at":
                    continue
                if path in self.fixed or (field == "text" and isinstance(written, str)):
                    raise
                refused = refused or (path, error)
        if refused:
            path, problem = refused
            if path in self.required:
                raise type(problem)(Remark(problem, f" It is from {path}."))
            if field not in (*LABELS, *_TEXTS):
                report.warn(Remark(f"{path} is not taken as {field} in some records. ", problem))
        return None

    def parse(self, field: str, path: str, value: Any, post: Record | None = None) -> Any:
        """None for a missing value. `post` is needed where a time is spread over columns."""
        if field == GROUP or not (self.parses_text or field in _TIMES):
            return value
        if field in _TEXTS:
            return self._text(path, value)
        if isinstance(value, str) and (self.is_table or field not in LABELS):
            value = value.strip()
            if fields.is_missing(value):
                return None
            if field == "weight":
                return fields.parse_weight(value, has_decimal_commas=self.has_decimal_commas)
            if field in _FROM_TEXT:
                value = _FROM_TEXT[field](value)
        if path not in self.fixed and isinstance(value, float) and value != value:
            return None
        if field in _TIMES:
            return self._time(path, value, post if post and field == "created_at" else {})
        if field == "id":
            return fields.exact_id(value, is_cell=self.is_table, are_rounded=self.has_rounded_ids)
        if field == "source" and self.may_name_app(path) and fields.is_posting_app(value):
            return None
        return max(value, 0) if field == "score" and isinstance(value, int | float) else value

    def _text(self, path: str, value: object) -> object:
        if self.is_table and isinstance(value, Real):
            return str(value)
        value = fields.joined(fields.structure(value) if self.is_table else value)
        if isinstance(value, str) and not value and not self._is_last(path):
            return None
        return value

    def _is_last(self, path: str) -> bool:
        """Whether an empty text there is the post's text, with no title or named path to follow."""
        given = [one for one in self.paths.get("text", ()) if one in self.fixed]
        # Outside tables, `text` follows whatever the options name without being asked for.
        later = given[given.index(path) + 1 :] if path in given else []
        has_next = any(self.is_table or one != "text" for one in later)
        return path in self.fixed and "title" not in self.paths and not has_next

    def may_name_app(self, path: str) -> bool:
        return self.skips_apps and names.steps(path)[-1] == "source"

    def _time(self, path: str, value: Any, post: Record) -> Seconds:
        if self.is_table and isinstance(value, str | int | float):
            with suppress(ValueError):
                value = times.from_serial(float(str(value).replace(",", "."))) or value
        clock, zone = (
            next((reach(post, one) for one in self.paths.get(role, ()) if one != path), None)
            for role in ("clock", "zone")
        )
        if clock and ":" in str(clock) and not isinstance(value, Real):
            day = str(value).removesuffix(" 00:00:00")
            value = value if ":" in day else f"{day} {clock}"
        if not isinstance(zone, str) or "utc" in path.lower():
            zone = ""
        if zone in zones.AMBIGUOUS and _NO_OFFSET.search(str(value)):
            value = f"{value} {zone}"
        if not (zone and times.is_zone(zone)):
            zone = self.timezone
        seconds = times.to_seconds(value, self.date_order, zone)
        if path not in self.fixed | self.required and seconds > time.time() + limits.FUTURE_SECONDS:
            raise ItemError("its time is over an hour in the future.")
        return Seconds(seconds)


class IdWatch:
    """Warns if a guessed id comes again under another text. It changes no reading."""

    def __init__(self, report: Report) -> None:
        self._report, self._texts_by_id = report, dict[object, int]()

    def watch(self, mapping: Mapping, posts: Iterable[tuple[object, object]]) -> None:
        path, known = mapping.paths.get("id", ("",))[0], self._texts_by_id
        if path in ("", *mapping.fixed):
            return
        if len(known) > _WATCHED_IDS:
            known.clear()
        for name, text in posts:
            if name and isinstance(text, str) and known.setdefault(name, hash(text)) != hash(text):
                cause = f"{path} repeats under different texts, and each id counts once. "
                advice = "If it names a thread and not a post, add "
                self._report.warn(Remark(cause, advice, Option("field", "id=-"), "."))


def reach(post: Record, path: str) -> Any:
    """As `dig`, but it also goes into an object that a cell holds as text."""
    value = post.get(path)
    if value is not None or "." not in path:
        return value
    return dig(post, path, fields.structure)
