"""From a record of any shape to the fields of the items in it."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

from sievestream.inputs import formats as native
from sievestream.inputs import usual_names
from sievestream.inputs.formats import envelopes
from sievestream.inputs.guessing import Guesser, Kind
from sievestream.inputs.records import CONTENT, GROUP, USABLE, Post, Record, Tell, dig, objects
from sievestream.model.errors import ItemError, quote
from sievestream.model.options import Reading

_ONLY_IN_ITEMS = frozenset({"retweets", "weight", "keywords", "vector", "deleted"})
_THREADS = frozenset({"replies", "parent", "data"})
TELLING = USABLE | _ONLY_IN_ITEMS | _THREADS | native.MARKERS | envelopes.MARKERS
"""The top-level names that decide which way a record is read."""
_NOT_POSTS = re.compile(
    "errors?|warnings|meta|metadata|includes|users?|links|attachments|media|entities|blocks|files"
    "|textentities|schema|pagination|paging|pageinfo|author|account"
)
NOTICES = {"type": "service", "kind": "more", "subtype": r"(channel|group)_\w+|pinned_item"}
"""Telegram's, Reddit's and Slack's records that are not posts."""
_DEPTH, _MOST_REMARKS = 24, 20


_TYPES: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(("source", "created_at", "text", "url", "lang", GROUP), (str,)),
    **dict.fromkeys(("retweets", "weight"), (int, float)),
    "id": (str, int),
    "keywords": (list, tuple),
}


def _is_item(record: Record) -> bool:
    """One with only an item's own names and types leaves nothing to guess."""
    if not record.keys() <= _TYPES.keys():
        return False
    own = all(type(value) in _TYPES[name] for name, value in record.items())
    return own and record.get("created_at", "0")[:1].isdigit()


class Unpacker:
    """For one file or topic."""

    def __init__(self, reading: Reading, tell: Tell, kind: Kind) -> None:
        self.as_written = True
        """Whether a service with no options would find the same in the last record."""
        self.unused = dict(reading.paths)
        """The --field paths that have led nowhere so far."""
        self.has_decimal_commas = False
        self._format, self._paths, self._kind = reading.format, reading.paths, kind
        self._content_paths = [self._paths[name] for name in CONTENT if name in self._paths]
        self._is_default = reading.format == "auto" and not reading.paths and not reading.timezone
        self._group = None if reading.group_by in Reading.FIELDS else reading.group_by
        self._guesser = Guesser(reading, self._say, kind)
        self._tell: Tell | None = tell
        self._said: set[str] = set()
        self._described: set[tuple[str, str]] = set()

    def prime(self, sample: Sequence[object]) -> None:
        """Look at the first records in silence, to rule out wrong guesses before any is used."""
        self._guesser.note_ids(objects(list(sample)))
        tell, self._tell = self._tell, None
        for record in [*sample, *sample]:
            with suppress(ItemError):
                self.unpack(record)
        self._tell, self._described = tell, set()

    def unpack(self, record: object) -> list[Record]:
        """A page holds many, and an event that is not a post none."""
        self.as_written = self._is_default
        self._guesser.cells.has_decimal_commas = self.has_decimal_commas
        items = []
        for one in record if isinstance(record, list) else [record]:
            if not isinstance(one, dict | Mapping):
                raise ItemError(f"the record is {quote(record)}, not an object with fields.")
            items += self._read(one, one, _DEPTH)
        return items

    def _read(self, record: Record, root: Record, depth: int) -> list[Record]:
        """`root` is the whole record, from which a --field path may start."""
        if self._kind == "table" or self._format == "item":
            return [self._flat(record, root)]
        if self._format == "auto" and not self._paths and _is_item(record):
            return [self._grouped(record, record, root)]
        if envelopes.is_extended(record):
            record, self.as_written = envelopes.unextended(record), False
        is_post = not USABLE.isdisjoint(record) or self._names_content(record)
        if depth and not is_post and (envelope := envelopes.opened(record)):
            return self._opened(envelope, root, depth - 1)
        if (posts := self._native(record)) is not None:
            items = [self._grouped(self._of_post(post, root), post[0], root) for post in posts]
        elif self._is_notice(record):
            return []
        else:
            items = [item := self._flat(record, root, quiet=not is_post)]
            taken = self._guesser.taken
            # A reply's "message": "ok", or a feed's title, has no time, and its posts do.
            if not is_post and (USABLE.isdisjoint(item) or "created_at" not in item):
                inside = self._inside(record, root, depth)
                is_dated = any("created_at" in post for post in inside or ())
                if inside is not None and (is_dated or "source" not in item or "text" not in item):
                    return inside
            self._describe(taken)
        if not is_post and not _THREADS.isdisjoint(record):
            thread = {path: dig(record, path) for path in ("parent", "replies", "data.replies")}
            items += self._inside(thread, root, depth) or ()
        return items

    def _names_content(self, record: Record) -> bool:
        return any(dig(record, path) is not None for path in self._content_paths)

    def _is_notice(self, record: Record) -> bool:
        """An item's own `type` means nothing, so one that has text must look like an export."""
        if "text" in record and "ts" not in record and "date_unixtime" not in record:
            return False
        return any(re.fullmatch(NOTICES[n], str(record[n])) for n in NOTICES if n in record)

    def _opened(self, envelope: envelopes.Opened, root: Record, depth: int) -> list[Record]:
        items: list[Record] = []
        for inner in objects(envelope.inner):
            items += self._read(inner, root, depth)
        if not objects(envelope.inner) and envelope.inner not in (None, []):
            raise ItemError(
                f"the envelope holds {quote(envelope.inner)}, not an object with fields."
            )
        self.as_written = False
        if envelope.deletes:
            return [{"id": item.get("id"), "deleted": True} for item in items]
        # Several posts cannot share the envelope's id.
        defaults = {n: v for n, v in envelope.defaults.items() if n != "id" or len(items) == 1}
        return [defaults | {n: v for n, v in item.items() if v is not None} for item in items]

    def _inside(self, record: Record, root: Record, depth: int) -> list[Record] | None:
        """The posts in the lists and objects of a reply. None if it has none."""
        found: list[Record] | None = None
        for name, value in record.items() if depth else ():
            if _NOT_POSTS.fullmatch(usual_names.plain(str(name))) or not (
                members := objects(value)
            ):
                continue
            read = [self._member(member, root, depth - 1) for member in members]
            posts = [item for items in read for item in items]
            usable = [item for item in posts if not USABLE.isdisjoint(item)]
            is_lone = isinstance(value, Mapping) and len(posts) == 1
            if (usable or not posts) and not (is_lone and "created_at" not in posts[0]):
                found = [*(found or ()), *posts]
        self.as_written &= found is None
        return found

    def _member(self, record: Record, root: Record, depth: int) -> list[Record]:
        """One that is bad spoils only itself: it comes back as the reason."""
        try:
            return self._read(record, root, depth)
        except ItemError as error:
            return [{"text": error}]

    def _native(self, record: Record) -> list[Post] | None:
        if self._format in native.READERS:
            if (posts := native.read(record, self._format)) is None:
                raise ItemError(f"the record does not fit --format {self._format}.")
            return posts
        if native.MARKERS.isdisjoint(record) or not _ONLY_IN_ITEMS.isdisjoint(record):
            return None
        if self._names_content(record):
            return None
        return native.read(record, self._format)

    def _of_post(self, post: Post, root: Record) -> Record:
        written, item = post
        if "text" in item and not item.get("url"):
            # It only looks like that network's, so it may have other names too.
            with suppress(ItemError):
                known = {name: value for name, value in item.items() if value is not None}
                item = self._guesser.item(written, {}) | known
        if isinstance(item.get("retweets"), str):
            item["retweets"] = self._guesser.cells.cell("retweets", item["retweets"])
        return item | self._guesser.cells.typed(self._given(written, root)) if self._paths else item

    def _flat(self, record: Record, root: Record, *, quiet: bool = False) -> Record:
        given = self._given(record, root)
        if self._format == "item" and self._kind == "record":
            return self._grouped({**record, **given}, record, root)
        item = self._guesser.item(record, given)
        if self._kind != "record":
            self.as_written &= not self._guesser.ruled_out and all(
                value is record.get(name) for name, value in item.items()
            )
        if self._kind == "table":
            self._guesser.taken |= {field: self._paths[field] for field in given}
        if not quiet:
            self._describe(self._guesser.taken)
        return self._grouped(item, record, root)

    def _grouped(self, item: Record, post: Record, root: Record) -> Record:
        """A file's items are read a second time, with the value that was found the first time."""
        if not (path := self._group):
            return item
        if self._kind == "table":
            path = usual_names.named(post, path) or path
        values = post.get(GROUP), dig(post, path), dig(root, path)
        return {**item, GROUP: next((value for value in values if value is not None), None)}

    def _given(self, post: Record, root: Record) -> dict[str, object]:
        """Where a path leads nowhere, the field is read as usual, so one topic can mix shapes."""
        given = {}
        for field, path in self._paths.items():
            if self._kind == "table":
                path = usual_names.named(post, path) or path
                if post.get(path) == "":
                    continue
            if (value := dig(post, path)) is not None or (value := dig(root, path)) is not None:
                given[field] = value
                self.unused.pop(field, None)
        return given

    def _describe(self, taken: Mapping[str, str]) -> None:
        if not self._described.issuperset(taken.items()):
            fresh = {
                role: name for role, name in taken.items() if (role, name) not in self._described
            }
            self._described.update(fresh.items())
            self._say(usual_names.describe(fresh))
        for (field, name), why in self._guesser.ruled_out.items():
            self._say(f"{name} is not taken as {field}: {why}.")

    def _say(self, remark: str) -> None:
        """Once, where remarks with the same first sentence are one."""
        gist = remark.partition(". ")[0]
        if self._tell and gist not in self._said and len(self._said) < _MOST_REMARKS:
            self._said.add(gist)
            self._tell(remark)
