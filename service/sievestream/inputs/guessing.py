"""An item's fields from a row or a flat record: by usual names, each checked against its value."""

import re
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache, partial
from numbers import Real
from typing import Any, Literal, TypeAlias

from sievestream.inputs import retweets, usual_names
from sievestream.inputs.records import CONTENT, Record, Tell
from sievestream.inputs.values import fields, texts, times
from sievestream.inputs.values.cells import Cells, looks_rounded
from sievestream.model import limits, zones
from sievestream.model.errors import DateOrderError, ItemError
from sievestream.model.options import Reading
from sievestream.model.summary import iso, moment

Kind: TypeAlias = Literal["record", "file", "table"]
"""From a topic or a call, from a JSON file, or a row."""

_POSTING_APP = re.compile(
    r"<a href|Twitter (for|Web|Media|Ads|Lite)|.{1,30} for (iPhone|iPad|iOS|Android|Mac)$|TweetDeck"
    r"|(Hootsuite|Buffer|IFTTT|SocialFlow|Sprout Social|Sprinklr|dlvr\.it|Zapier|Echobox)\b"
)
_CHECKS: dict[str, Callable[[Any], object]] = {
    **{name: partial(fields.label, name) for name in ("id", "source", "deleted_source")},
    **{name: partial(fields.text, name) for name in ("text", "url", "lang", "title", "summary")},
    **{name: partial(fields.amount, name) for name in ("retweets", "weight", "score")},
    "deleted": partial(fields.truth, "deleted"),
    "edited_at": times.to_seconds,
    "keywords": fields.keywords,
    "vector": fields.vector,
}
_VITAL = ("created_at", "retweets", "weight", "keywords", "vector", "deleted")
"""Where such a column makes no sense the row is refused, since a default would be a misreading."""
_DEPTH, _WATCHED_IDS = 4, 2000


def _paths(record: Record, wrapped: bool, prefix: str = "") -> Iterator[tuple[str, object]]:
    for name, value in record.items():
        if not isinstance(name, str):
            continue
        plain = usual_names.plain(name)
        if plain in usual_names.PARTS:
            value = texts.structure(value)
        opens = plain in usual_names.PARTS or (wrapped and plain in usual_names.WRAPPERS)
        if opens and isinstance(value, dict) and prefix.count(".") < _DEPTH:
            yield from _paths(value, wrapped, f"{prefix}{name}.")
        else:
            yield prefix + name, value


class Guesser:
    """For one file or topic. It learns which guesses the values rule out."""

    def __init__(self, reading: Reading, tell: Tell, kind: Kind) -> None:
        self.cells = Cells(
            tell, ("text",) if kind == "table" else ("id", "source", "text", "url", "lang")
        )
        self.ruled_out: dict[tuple[str, str], str] = {}
        """By role and name, the reason."""
        self.taken: dict[str, str] = {}
        """For the last record, the name from which each field was guessed."""
        self._reading, self._tell, self._kind = reading, tell, kind
        self._candidates = lru_cache(256)(usual_names.candidates)
        self._posts: dict[tuple[str, object], tuple[int, int]] = {}

    def item(self, record: Record, given: Record) -> dict[str, Any]:
        """`given` are the fields that --field names. They win, and then an item's own names."""
        is_row = self._kind == "table"
        own = {} if is_row else {n: v for n in Reading.FIELDS if (v := record.get(n)) is not None}
        if isinstance(own.get("text"), list):
            own["text"] = texts.joined(own["text"])
        self.taken = {}
        has_content = not own.keys().isdisjoint(CONTENT)
        guessed: dict[str, Any] = {}
        original: dict[str, Any] = {}
        if is_row or (self._reading.format != "item" and len(own) < len(record)):
            values = dict(_paths(record, wrapped=not has_content))
            roles = self._roles(values, own, given)
            own = {name: value for name, value in own.items() if name not in roles}
            guessed = self._guess(values, roles, "", strict=not has_content)
            self._add_title(values, roles, guessed, has_text="text" in own or "text" in given)
            if usual_names.ORIGINAL + "id" in roles:
                original = self._guess(values, roles, usual_names.ORIGINAL, strict=False)
        if "implied" in record and "deleted" in own:
            own["implied"] = True
        item = guessed | self.cells.typed(own | dict(given))
        if self._kind == "table" and "created_at" in given:
            item["created_at"] = self._time(item.get("created_at"), "", record, {})
        if is_row or (self.taken and "text" not in given):
            for post in (item, original):
                if isinstance(post.get("text"), str):
                    post["text"] = texts.cleaned(post["text"])
        if self.taken and self._reading.format != "item":
            item = retweets.folded(item, original)
            self._watch(item)
        return item

    def _roles(self, values: Record, own: Record, given: Record) -> dict[str, list[str]]:
        """The names to try for each role that is still open."""
        roles = dict(self._candidates(tuple(values)))
        if self._reading.format == "item":
            roles = {
                r: [n for n in roles[r] if usual_names.plain(n) == usual_names.plain(r)]
                for r in roles
            }
            roles = {role: names for role, names in roles.items() if role in Reading.FIELDS}
        settled = {*own, *given, *(self._reading.paths if self._kind == "table" else ())}
        others = [name for name in roles.get("source", ()) if name != "source"]
        if others and (
            isinstance(own.get("source"), Mapping) or self._is_app("source", own.get("source"))
        ):
            settled -= {"source"} - given.keys()
        if isinstance(own.get("id"), Mapping):
            settled -= {"id"} - given.keys()
        if "retweets" in settled:
            settled.add("weight")
        return {role: names for role, names in roles.items() if role not in settled}

    def _is_app(self, name: str, value: object) -> bool:
        if (
            usual_names.plain(name) == "source"
            and isinstance(value, str)
            and _POSTING_APP.match(value)
        ):
            self.ruled_out.setdefault(("source", name), "it names the posting app")
        return ("source", name) in self.ruled_out

    def _guess(
        self, values: Record, roles: Mapping[str, list[str]], of: str, strict: bool
    ) -> dict[str, Any]:
        found = {}
        for role in Reading.FIELDS:
            if of + role in roles:
                value = self._first(values, roles, of + role, strict and role in _VITAL)
                if value is not None:
                    found[role] = value
        if (
            "id" in found
            and (exact := self.cells.exact(found.pop("id"), found.get("url"))) is not None
        ):
            found["id"] = exact
        return found

    def _first(
        self, values: Record, roles: Mapping[str, list[str]], role: str, strict: bool
    ) -> Any:
        """The first candidate's value that suits the role."""
        field = role.removeprefix(usual_names.ORIGINAL)
        refusal: tuple[str, ItemError] | None = None
        for name in roles.get(role, ()):
            value = values[name]
            if (field, name) in self.ruled_out or (field == "source" and self._is_app(name, value)):
                continue
            try:
                if (value := self._checked(field, value, name, values, roles)) is not None:
                    self.taken[role] = name
                    return value
            except (DateOrderError, times.ZoneError) as error:
                if strict or self._kind == "file":
                    raise
                refusal = refusal or (name, error)
                break
            except ItemError as error:
                refusal = refusal or (name, error)
        if refusal and strict and usual_names.plain(refusal[0]) != "ts":
            raise ItemError(
                f"{refusal[1]} It is from {refusal[0]}: --field {field}=NAME names another."
            )
        if refusal and field == "text" and isinstance(values[refusal[0]], str):
            return values[refusal[0]]  # The checks of an item will say what is wrong with it.
        if refusal and field in _VITAL:
            self._tell(f"{refusal[0]} is not taken as {field}. {refusal[1]}")
        return None

    def _checked(
        self, field: str, value: Any, name: str, values: Record, roles: Mapping[str, list[str]]
    ) -> Any:
        if field in ("text", "title", "summary"):
            value = texts.joined(texts.structure(value) if self._kind == "table" else value) or None
            value = (
                str(value)
                if self._kind == "table" and isinstance(value, Real) and value == value
                else value
            )
        elif field == "score":
            value = self.cells.typed({"retweets": value}).get("retweets")
            value = max(value, 0) if isinstance(value, int | float) else value
        else:
            value = self.cells.cell(field, value)
        if value is None or (isinstance(value, float) and value != value):
            return None
        if field == "created_at":
            return self._time(value, name, values, roles)
        _CHECKS[field](
            int(value)
            if field == "id" and isinstance(value, float) and abs(value) < 1e30
            else value
        )
        return value

    def _time(self, value: Any, name: str, values: Record, roles: Mapping[str, list[str]]) -> Any:
        """With the time of day and the zone, where those have columns of their own."""
        if self._kind == "table" and isinstance(value, str | int | float):
            with suppress(ValueError):
                value = times.from_serial(float(str(value).replace(",", "."))) or value
        clock, zone = (
            next((values[n] for n in roles.get(r, ()) if n != name), None)
            for r in ("clock", "zone")
        )
        if usual_names.plain(name) == "date" and ":" in str(clock):
            day = str(value).removesuffix(" 00:00:00")
            value = value if ":" in day else f"{day} {clock}"
        if isinstance(zone, str) and zone in zones.AMBIGUOUS and str(value)[-1:].isdigit():
            value = (
                value if re.search(r"[+-]\d\d:?\d\d$|^[\d.]+$", str(value)) else f"{value} {zone}"
            )
        is_local = isinstance(zone, str) and "utc" not in name.lower() and times.is_zone(zone)
        reading = self._reading
        try:
            seconds = times.to_seconds(
                value, reading.date_order, str(zone) if is_local else reading.timezone
            )
        except DateOrderError:
            if is_local or self._kind == "record":
                raise
            return value  # The rest of the file may settle it.
        except ItemError:
            if not name:
                return value
            raise
        if self._kind == "record" and seconds > time.time() + limits.FUTURE_SECONDS:
            raise ItemError("its time is over an hour in the future.")
        return iso(moment(min(seconds, limits.LATEST))) if is_local else value

    def _add_title(
        self, values: Record, roles: Mapping[str, list[str]], item: dict[str, Any], has_text: bool
    ) -> None:
        """A title and a body make the text, and a score beside them is the count."""
        if has_text or any(usual_names.plain(name) == "text" for name in roles.get("text", ())):
            return
        if title := self._first(values, roles, "title", strict=False):
            body = item.get("text") or self._first(values, roles, "summary", strict=False) or ""
            body = "" if body.strip() in ("[removed]", "[deleted]", "nan", "NA") else body
            item["text"] = body if body.startswith(title) else f"{title}\n\n{body}".strip()
        is_open = not {"retweets", "weight"} & {*item, *values, *self._reading.paths}
        counts = is_open and (title or "forum" in roles)
        if counts and (score := self._first(values, roles, "score", strict=False)) is not None:
            item["retweets"] = score

    def _watch(self, item: dict[str, Any]) -> None:
        """An id that comes again under another text, time and author is a thread's."""
        name, text = self.taken.get("id"), item.get("text")
        if name is None or "id" not in item or "retweet" in item or not isinstance(text, str):
            return
        about = (str(item.get("created_at")), str(item.get("source")))
        post = hash(text), hash(text if about == ("None", "None") else about)
        known = self._posts.get((name, item["id"]), post)
        if known[0] != post[0] and known[1] != post[1]:
            self.ruled_out["id", name] = "it repeats under different texts"
            del item["id"], self.taken["id"]
        else:
            self._posts[name, item["id"]] = known
            if len(self._posts) > _WATCHED_IDS:
                self._posts.clear()

    def note_ids(self, rows: list[Record]) -> None:
        """A spreadsheet has rounded the ids if every long one ends in zeros."""
        if rows and self._kind == "table":
            name = usual_names.choose(list(rows[0]), self._reading.paths).get("id", "")
            long = [cell for row in rows if len(cell := str(row.get(name, "")).strip()) > 15]
            self.cells.ids_are_rounded = len(long) > 1 and all(map(looks_rounded, long))
