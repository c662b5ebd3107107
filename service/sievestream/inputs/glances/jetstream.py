"""Jetstream's events, in both forms. It follows `native/bluesky.py`."""

from typing import Annotated

from msgspec import Meta, Struct, convert

from sievestream.inputs.glances.interface import (
    DOUBTFUL,
    SKIPPED,
    Finding,
    Glance,
    Moment,
    Name,
    Object,
    Shape,
)
from sievestream.inputs.native.bluesky import POSTS
from sievestream.model import limits
from sievestream.model.item import Deletion

_ODD_IN_EVENTS = frozenset({"account", "account.status", "status", "indexedAt", "indexed_at"})
_ODD_IN_EVENTS |= {"labels", "author", "author.handle", "repostCount", "repost_count"}
_ODD_IN_EVENTS |= {"record.text", "record.createdAt", "record.langs.0"}
_ODD_IN_POSTS = frozenset({"labels", "langs.0"})
_LEEWAY = limits.FUTURE_SECONDS / 2
_LONGEST_PART = (limits.ID_LENGTH - len(f"at:///{POSTS}/")) // 2
_Part = Annotated[str, Meta(min_length=1, max_length=_LONGEST_PART)]
_Microseconds = Annotated[int, Meta(ge=10**14, le=10**16)]


class _Post(Struct, gc=False, rename="camel"):
    text: str
    created_at: Moment
    langs: list[Name] | None = None


class _Commit(Struct, gc=False):
    operation: str
    rkey: _Part
    record: _Post | None = None


class _Event(Struct, gc=False):
    did: _Part
    time_us: _Microseconds
    commit: _Commit


class _Payload(_Commit, gc=False, kw_only=True):
    did: _Part
    time_us: _Microseconds | None = None
    time: Moment | None = None


def _first_form(record: Object, forced: bool) -> Finding:
    if type(commit := record.get("commit", {})) is not dict:
        return DOUBTFUL
    if (collection := commit.get("collection", "")) != POSTS:
        return SKIPPED if type(collection) is str else DOUBTFUL
    event = convert(record, _Event)
    return _post(event.did, event.time_us / 1000 / 1000, event.commit, commit)


def _second_form(record: Object, forced: bool) -> Finding:
    if record["$type"] != "message" or type(payload := record["payload"]) is not dict:
        return DOUBTFUL
    is_event = type(kind := payload.get("$type")) is str and "jetstream" in kind
    if not (is_event and _ODD_IN_EVENTS.isdisjoint(payload)):
        return DOUBTFUL
    if (collection := payload.get("collection", "")) != POSTS:
        return SKIPPED if type(collection) is str else DOUBTFUL
    event = convert(payload, _Payload)
    if event.time_us:
        return _post(event.did, event.time_us / 1000 / 1000, event, payload)
    return _post(event.did, event.time.timestamp(), event, payload) if event.time else DOUBTFUL


def _post(did: str, seen: float, commit: _Commit, written: Object) -> Finding:
    uri, post = f"at://{did}/{POSTS}/{commit.rkey}", commit.record
    if commit.operation == "delete":
        return Deletion(uri)
    if commit.operation != "create" or post is None or "/" in did:
        return DOUBTFUL
    if not _ODD_IN_POSTS.isdisjoint(written["record"]):
        return DOUBTFUL
    claimed = post.created_at.timestamp()
    time = claimed if claimed <= seen + _LEEWAY else seen
    return Glance(uri, time, 0, post.text, did, post.langs[0] if post.langs else None)


SHAPES = (
    Shape("bluesky", {"did", "time_us"}, frozenset(), _ODD_IN_EVENTS, _first_form),
    Shape("bluesky", {"$type", "payload"}, frozenset(), frozenset({"schema"}), _second_form),
)
