"""Jetstream's events, in both forms. It follows `native/bluesky.py`."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from sievestream.inputs.formats.bluesky import NOT_SHOWN, POSTS
from sievestream.inputs.formats.partial import (
    DOUBTFUL,
    SKIPPED,
    Finding,
    Glance,
    Moment,
    Name,
    Shape,
    without,
)
from sievestream.model import limits
from sievestream.model.item import Deletion

_ODD_IN_EVENTS = frozenset({"account", "account.status", "status", "indexedAt", "indexed_at"})
_ODD_IN_EVENTS |= {"labels", "author", "author.handle", "repostCount", "repost_count"}
_ODD_IN_EVENTS |= {"record.text", "record.createdAt", "record.langs.0", "record.labels.values"}
_ODD_IN_EVENTS |= {"author.labels"}
_LONGEST_PART = (limits.ID_LENGTH - len(f"at:///{POSTS}/")) // 2
_Part = Annotated[str, Meta(min_length=1, max_length=_LONGEST_PART)]
_Microseconds = Annotated[int, Meta(ge=10**14, le=10**16)]


@without({"neg"})
class _Label(Struct, gc=False):
    val: str


class _Labels(Struct, gc=False):
    values: list[_Label]


@without({"langs.0", "labels.values"})
class _Post(Struct, gc=False):
    text: str | None = None
    created_at: Moment | None = field(name="createdAt", default=None)
    langs: list[Name] | None = None
    labels: _Labels | None = None


class _Commit(Struct, gc=False):
    collection: str = ""
    operation: str = ""
    rkey: _Part | None = None
    record: _Post | None = None


@without(_ODD_IN_EVENTS)
class _Event(Struct, gc=False):
    did: _Part
    time_us: _Microseconds
    commit: _Commit | None = None


@without(_ODD_IN_EVENTS)
class _Payload(_Commit, gc=False, kw_only=True):
    kind: str = field(name="$type")
    did: _Part
    time_us: _Microseconds | None = None
    time: Moment | None = None


@without({"schema"})
class _Message(Struct, gc=False, kw_only=True):
    kind: Literal["message"] = field(name="$type")
    payload: _Payload


def _first_form(event: _Event, forced: bool) -> Finding:
    if event.commit is None or event.commit.collection != POSTS:
        return SKIPPED
    return _post(event.did, event.time_us / 1000 / 1000, event.commit)


def _second_form(message: _Message, forced: bool) -> Finding:
    if "jetstream" not in (event := message.payload).kind:
        return DOUBTFUL
    if event.collection != POSTS:
        return SKIPPED
    if event.time_us:
        return _post(event.did, event.time_us / 1000 / 1000, event)
    return _post(event.did, event.time.timestamp(), event) if event.time else DOUBTFUL


def _post(did: str, seen: float, commit: _Commit) -> Finding:
    uri, post = f"at://{did}/{POSTS}/{commit.rkey}", commit.record
    if commit.rkey is None or "/" in did:
        return DOUBTFUL
    if commit.operation != "create":
        return Deletion(uri) if commit.operation == "delete" else DOUBTFUL
    if post is None or post.text is None or post.created_at is None:
        return DOUBTFUL
    if post.labels and any(label.val in NOT_SHOWN for label in post.labels.values):
        return SKIPPED
    lang = post.langs[0] if post.langs else None
    return Glance(uri, post.created_at, 0, post.text, did, lang, seen)


SHAPES = (
    Shape("bluesky", {"did", "time_us"}, frozenset(), _Event, _first_form),
    Shape("bluesky", {"$type", "payload"}, frozenset(), _Message, _second_form),
)
