"""Finds the posts in a record: inside envelopes and pages, or in a network's own format."""

import re
from collections.abc import Mapping
from functools import lru_cache
from types import MappingProxyType
from typing import NamedTuple

from sievestream.inputs import jsontext
from sievestream.inputs.formats import bluesky, envelopes, mastodon, x
from sievestream.inputs.mapping import names
from sievestream.inputs.mapping.profile import Shape, leaves, shape_of, words_in
from sievestream.inputs.records import CONTENT, USABLE, Record, dig, objects
from sievestream.model.errors import ItemError, quote
from sievestream.model.options import Reading

READERS = {
    "snscrape": x.read_snscrape,
    "mastodon": mastodon.read,
    "bluesky": bluesky.read,
    "x": x.read,
}
MARKERS = x.SNSCRAPE_MARKERS | mastodon.MARKERS | bluesky.MARKERS | x.MARKERS
_TOP_NAMES = frozenset(marker.split()[0].partition(".")[0] for marker in MARKERS)
"""A record with none of these names has none of the markers."""
NOTICES = {"type": "service", "kind": "more", "subtype": r"(channel|group)_\w+|pinned_item"}
"""Telegram's, Reddit's and Slack's records that are not posts."""
_ONLY_IN_ITEMS = frozenset({"retweets", "weight", "keywords", "vector", "deleted"})
_THREADS = frozenset({"replies", "parent", "data"})
DECIDING = USABLE | _ONLY_IN_ITEMS | _THREADS | _TOP_NAMES | envelopes.MARKERS
"""The top-level names that decide which way a record is read."""
_NOT_POSTS = re.compile(
    "errors?|warnings|meta|metadata|includes|users?|links|attachments|media|entities|blocks|files"
    "|textentities|schema|pagination|paging|pageinfo|author|account"
)
_DEPTH, _PROSE_WORDS = 24, 4


class Found(NamedTuple):
    written: Record
    known: Record | None = None
    """An item's fields, if a network's reader or an error has settled them."""
    defaults: Record = MappingProxyType({})
    """An envelope's fields, for where the post has none."""
    deletes: bool = False


@lru_cache(1024)
def _roles(shape: Shape) -> frozenset[str]:
    """What its names say that a post has, with any kind of content as `text`."""
    roles = {
        role for path, kind in shape if kind is not type(None) for role in names.roles_of(path)
    }
    if roles & {*USABLE, "title"}:
        roles.add("text")
    return frozenset(roles)


@lru_cache(1024)
def _has_only_a_title(shape: Shape) -> bool:
    """As a conversation has. A post has a body, an author or a link too."""
    roles = {role for path, _ in shape for role in names.roles_of(path)}
    return roles.isdisjoint((*USABLE, "description", "source", "url"))


def _bears(record: Record, marker: str) -> bool:
    return all(path in record or dig(record, path) is not None for path in marker.split())


def _has_prose(post: Record) -> bool:
    return any(words_in(value) >= _PROSE_WORDS for _, value in leaves(post))


def _texts(value: object) -> list[Record]:
    """A list of sentences is a list of posts."""
    if not (isinstance(value, list) and len(value) > 2 and all(type(one) is str for one in value)):
        return []
    is_prose = 2 * sum(words_in(one) >= _PROSE_WORDS for one in value) > len(value)
    return [{"text": one} for one in value] if is_prose else []


class PostFinder:
    """It looks at nothing but the options and the record."""

    def __init__(self, reading: Reading, post_names: frozenset[str] = frozenset()) -> None:
        """A record with one of `post_names` at its top is a post, and no page."""
        self._format, self._post_names = reading.format, post_names
        given = reading.alternatives
        self._content_paths = [path for name in (*CONTENT, "title") for path in given.get(name, ())]

    def find(self, record: object) -> list[Found]:
        """A page holds many, and an event that is not a post none."""
        found = []
        for one in record if isinstance(record, list) else [record]:
            if not isinstance(one, dict | Mapping):
                raise ItemError(f"the record is {quote(record)}, not an object with fields.")
            found += [Found(one)] if self._format == "item" else self._find(one, _DEPTH)
        return found

    def holds_posts(self, name: str, member: bytes) -> bool:
        """For a member of the list `name`, in a page too large to hold. A bad one counts."""
        try:
            found = self.find(jsontext.parse(member))
        except ItemError:
            return True
        return not _NOT_POSTS.fullmatch(names.plain(name)) and any(map(self._has_content, found))

    def is_one_post(self, record: Record, *, may_nest: bool) -> bool:
        """Whether every record of this shape is one post as it stands, unless it is a notice."""
        if self._format != "auto":
            return self._format == "item"
        if self._may_be_a_networks(record) and any(_bears(record, one) for one in MARKERS):
            return False
        if self._is_post(record):
            return not envelopes.is_extended(record)
        shape = shape_of(record)
        is_dated = {"text", "created_at"} <= _roles(shape) and not _has_only_a_title(shape)
        is_dated |= self._is_sampled(record)
        has_no_page = not may_nest or (is_dated and _THREADS.isdisjoint(record))
        is_wrapped = not envelopes.MARKERS.isdisjoint(record) or envelopes.is_extended(record)
        return has_no_page and not is_wrapped

    def _is_post(self, record: Record) -> bool:
        return not USABLE.isdisjoint(record) or self._has_given_content(record)

    def _is_sampled(self, record: Record) -> bool:
        return not self._post_names.isdisjoint(record)

    def _has_given_content(self, record: Record) -> bool:
        return any(dig(record, path) is not None for path in self._content_paths)

    def _find(self, record: Record, depth: int) -> list[Found]:
        if envelopes.is_extended(record):
            record = envelopes.unextended(record)
        is_post = self._is_post(record)
        envelope = depth and not is_post and envelopes.opened(record)
        if envelope:
            return self._in_envelope(envelope, depth - 1)
        found = self._of_a_network(record)
        if found is None:
            if self._is_notice(record):
                return []
            page = None if is_post else self._in_page(record, depth)
            if page is not None:
                return page
            found = [Found(record)]
        if not is_post and not _THREADS.isdisjoint(record):
            thread = {path: dig(record, path) for path in ("parent", "replies", "data.replies")}
            found += self._inside(thread, depth) or ()
        return found

    def _may_be_a_networks(self, record: Record) -> bool:
        has_names = not _TOP_NAMES.isdisjoint(record) and _ONLY_IN_ITEMS.isdisjoint(record)
        return has_names and not self._has_given_content(record)

    def _of_a_network(self, record: Record) -> list[Found] | None:
        """By the reader that --format names, or else by the first that claims the record."""
        forced = READERS.get(self._format)
        if not (forced or self._may_be_a_networks(record)):
            return None
        for read in [forced] if forced else READERS.values():
            posts = read(record, bool(forced))
            if posts is not None:
                return [Found(*post) for post in posts]
        if forced:
            raise ItemError(f"the record does not fit --format {self._format}.")
        return None

    def _is_notice(self, record: Record) -> bool:
        """An item's own `type` means nothing, so one that has text must look like an export."""
        if "text" in record and "ts" not in record and "date_unixtime" not in record:
            return False
        return any(re.fullmatch(NOTICES[n], str(record[n])) for n in NOTICES if n in record)

    def _in_envelope(self, envelope: envelopes.Envelope, depth: int) -> list[Found]:
        if not objects(envelope.inner) and envelope.inner not in (None, []):
            raise ItemError(
                f"the envelope holds {quote(envelope.inner)}, not an object with fields."
            )
        found = [post for inner in objects(envelope.inner) for post in self._find(inner, depth)]
        # Several posts cannot share the envelope's id.
        defaults = {n: v for n, v in envelope.defaults.items() if n != "id" or len(found) == 1}
        return [
            post._replace(
                defaults={**defaults, **post.defaults}, deletes=envelope.deletes or post.deletes
            )
            for post in found
        ]

    def _in_page(self, record: Record, depth: int) -> list[Found] | None:
        """None if the record is itself the post, so that its lists hold only tags and the like."""
        if self._is_sampled(record):
            return None
        shape = shape_of(record)
        roles = _roles(shape)
        keyed = self._keyed(record, depth) if _has_only_a_title(shape) else None
        # A reply's "message": "ok", or a feed's title, has no time, and its posts do.
        if {"text", "created_at"} <= roles:
            return keyed if any(map(_is_dated, keyed or ())) else None
        inside = self._inside(record, depth)
        if inside is None:
            inside = keyed
        if not inside or any(map(_is_dated, inside)):
            return inside
        if "created_at" in roles and len(inside) == 1 and _has_prose(inside[0].written):
            # Its text is one level further in, as in an edge of GraphQL.
            return None if _has_prose(record) else [Found({**inside[0].written, **record})]
        has_more_prose = _has_prose(record) and not any(_has_prose(one.written) for one in inside)
        return None if has_more_prose or {"text", "source"} <= roles else inside

    def _inside(self, record: Record, depth: int) -> list[Found] | None:
        """The posts in the lists and objects of a reply. None if it has none."""
        found: list[Found] | None = None
        for name, value in record.items() if depth else ():
            members = objects(value) or _texts(value)
            if not members or _NOT_POSTS.fullmatch(names.plain(str(name))):
                continue
            posts = [post for member in members for post in self._member(member, depth - 1)]
            is_lone = isinstance(value, Mapping) and len(posts) == 1
            if is_lone and not _is_dated(posts[0]):
                continue
            if not posts or any(map(self._has_content, posts)):
                found = [*(found or ()), *posts]
        return found

    def _keyed(self, record: Record, depth: int) -> list[Found] | None:
        """The posts that are the values of one of its objects, under their ids."""
        for name, value in record.items() if depth else ():
            if not isinstance(value, dict) or _NOT_POSTS.fullmatch(names.plain(str(name))):
                continue
            if not all(isinstance(one, dict) for one in value.values()):
                continue
            if 2 * sum(bool(re.search(r"\d|^-", str(key))) for key in value) < len(value):
                continue
            members = map(_with_parts_joined, value.values())
            posts = [post for one in members for post in self._member(one, depth - 1)]
            if any(map(self._has_content, posts)):
                return [post for post in posts if self._has_content(post) or _is_dated(post)]
        return None

    def _member(self, record: Record, depth: int) -> list[Found]:
        """One that is bad spoils only itself."""
        try:
            return self._find(record, depth)
        except ItemError as error:
            return [Found(record, {"text": error})]

    def _has_content(self, post: Found) -> bool:
        if post.known is not None or post.deletes or self._is_post(post.written):
            return True
        return "text" in _roles(shape_of(post.written)) or _has_prose(post.written)


def _with_parts_joined(message: Record, depth: int = 3) -> Record:
    """A content that is only a kind and a list of parts becomes the text among those parts."""
    joined = dict(message)
    for name, value in message.items():
        if not (depth and isinstance(value, dict)):
            continue
        lists = [one for one in value.values() if isinstance(one, list)]
        if len(lists) == 1 and len(value) <= 2 and "text" in names.roles_of(str(name)):
            joined[name] = "\n".join(one for one in lists[0] if isinstance(one, str)) or None
        else:
            joined[name] = _with_parts_joined(value, depth - 1)
    return joined


def _is_dated(post: Found) -> bool:
    fields = _roles(shape_of(post.written)) if post.known is None else post.known
    return "created_at" in fields or "created_at" in post.defaults
