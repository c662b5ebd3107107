"""Bluesky's post views, alone or in feeds and search results, and Jetstream's events."""

from contextlib import suppress
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, field

from sievestream.inputs.formats.partial import (
    SKIPPED,
    UNSURE,
    Essentials,
    Finding,
    Layout,
    Moment,
    Name,
    without,
)
from sievestream.inputs.records import Post, Record, deletion, dig, first, objects
from sievestream.inputs.values import times
from sievestream.model import limits
from sievestream.model.errors import ItemError
from sievestream.model.item import Deletion

MARKERS = frozenset({"did", "uri record", "post.uri", "posts", "feed", "$type"})

POSTS = "app.bsky.feed.post"
NOT_SHOWN = (
    *("!hide", "!takedown", "!suspend", "!no-unauthenticated"),
    *("porn", "sexual", "nudity", "graphic-media", "gore"),
)
_CARD = ("title", "uri")
LEEWAY = limits.FUTURE_SECONDS / 2
_GONE = ("deleted", "takendown", "deactivated", "suspended")
"""The states of an account that mean inactive even where an event does not say so."""


def read(record: Record, forced: bool) -> list[Post] | None:
    match record:
        case {"$type": "message", "payload": {"$type": str(kind)}} if "jetstream" in kind:
            return _event(record["payload"], record["payload"])
        case {"did": _, "commit": {"collection": _, "rkey": _}}:
            return _event(record, record["commit"])
        case {"did": _, "time_us": _}:
            return _event(record, {})
        case {"uri": str(), "record": {"text": _}}:
            return _views([record])
        case {"post": {"uri": str(), "record": _}}:
            return _views([record["post"]])
        case {"feed": [] | [{"post": {"uri": _}}, *_]}:
            return _views([one.get("post") for one in objects(record["feed"])])
        case {"posts": [] | [{"uri": _, "record": _}, *_]}:
            return _views(record["posts"])
    return None


def _event(event: Record, commit: Record) -> list[Post]:
    """In Jetstream's second form, the event has the commit's fields itself."""
    did, operation = event.get("did"), commit.get("operation")
    is_inactive = first(event, "account.active", "active") is False
    if is_inactive or first(event, "account.status", "status") in _GONE:
        return [(event, {"deleted_source": did})]
    if commit.get("collection") != POSTS:
        return []
    uri, seen = f"at://{did}/{POSTS}/{commit.get('rkey')}", first(event, "time_us", "time")
    if operation == "delete":
        return deletion(event, uri)
    posts = _views([{**event, "uri": uri, "record": commit.get("record"), "time_us": seen}])
    if operation != "update":
        return posts
    edits = [(view, item | {"edited_at": seen}) for view, item in posts]
    return edits or deletion(event, uri, implied=True)


def _views(views: object) -> list[Post]:
    return [_view(view) for view in objects(views) if not _is_labelled(view)]


def _is_labelled(view: Record) -> bool:
    """By its author, or by a labeller. A later label with `neg` takes an earlier one back."""
    holders = (view, view.get("author"), view.get("record"))
    if not any(isinstance(one, dict) and one.get("labels") for one in holders):
        return False
    paths = ("labels", "author.labels", "record.labels.values")
    labels = [label for path in paths for label in objects(dig(view, path))]
    standing = {(str(one.get("src")), str(one.get("val"))): not one.get("neg") for one in labels}
    return any(holds and value in NOT_SHOWN for (_, value), holds in standing.items())


def _time(view: Record) -> object:
    """An author's client writes `createdAt`, and it can be anything. The network's time is true."""
    claimed = first(view, "record.createdAt", "record.created_at")
    indexed = first(view, "indexedAt", "indexed_at", "time_us")
    if indexed is None:
        return claimed
    try:
        latest = times.to_seconds(indexed) + LEEWAY
    except ItemError:
        return claimed
    with suppress(ItemError):
        if times.to_seconds(claimed) <= latest:
            return claimed
    return indexed


def _link(uri: str) -> str:
    repository, _, path = uri.removeprefix("at://").partition("/")
    return f"https://bsky.app/profile/{repository}/post/{path.rpartition('/')[2]}"


def _with_card(text: Any, embed: object) -> Any:
    """The text, then the headline and address of its link card, unless it has them already."""
    card = embed and (dig(embed, "external") or dig(embed, "media.external"))
    if not (isinstance(text, str) and isinstance(card, dict)):
        return text
    title, link = (one.strip() if isinstance(one, str) else "" for one in map(card.get, _CARD))
    if link.partition("?")[0].endswith(".gif"):
        # The app attaches an animation as a card, whose title only describes the picture.
        return text
    return "\n".join(filter(None, [text, *(one for one in (title, link) if one not in text)]))


def _view(view: Record) -> Post:
    repository = str(view.get("uri")).removeprefix("at://").partition("/")[0]
    return view, {
        "id": view.get("uri"),
        "source": dig(view, "author.handle") or repository,
        "created_at": _time(view),
        "text": _with_card(dig(view, "record.text"), dig(view, "record.embed")),
        "url": _link(str(view.get("uri"))),
        "retweets": first(view, "repostCount", "repost_count"),
        "lang": dig(view, "record.langs.0"),
    }


# The partial decoder: see `partial.py`. It must agree with the reader above.


_ODD_IN_EVENTS = frozenset({"account", "account.status", "status", "indexedAt", "indexed_at"})
_ODD_IN_EVENTS |= {"labels", "author", "author.handle", "repostCount", "repost_count"}
_ODD_IN_EVENTS |= {"record.text", "record.createdAt", "record.langs.0", "record.labels.values"}
_ODD_IN_EVENTS |= {"author.labels", "active", "account.active", "record.embed"}
_LONGEST_PART = (limits.ID_LENGTH - len(f"at:///{POSTS}/")) // 2
_Part = Annotated[str, Meta(min_length=1, max_length=_LONGEST_PART)]
_Microseconds = Annotated[int, Meta(ge=10**14, le=10**16)]


@without({"neg"})
class _Label(Struct, gc=False):
    val: str


class _Labels(Struct, gc=False):
    values: list[_Label]


@without({"langs.0", "labels.values"})
class _FeedPost(Struct, gc=False):
    text: str | None = None
    created_at: Moment | None = field(name="createdAt", default=None)
    langs: list[Name] | None = None
    labels: _Labels | None = None
    embed: Any = None


class _RepoCommit(Struct, gc=False):
    collection: str = ""
    operation: str = ""
    rkey: _Part | None = None
    record: _FeedPost | None = None


@without(_ODD_IN_EVENTS)
class _FirstForm(Struct, gc=False):
    did: _Part
    time_us: _Microseconds
    commit: _RepoCommit | None = None


@without(_ODD_IN_EVENTS)
class _Payload(_RepoCommit, gc=False, kw_only=True):
    kind: str = field(name="$type")
    did: _Part
    time_us: _Microseconds | None = None
    time: Moment | None = None


class _SecondForm(Struct, gc=False, kw_only=True):
    kind: Literal["message"] = field(name="$type")
    payload: _Payload


def _first_form(event: _FirstForm, forced: bool) -> Finding:
    if event.commit is None or event.commit.collection != POSTS:
        return SKIPPED
    return _post_part(event.did, event.time_us / 1000 / 1000, event.commit)


def _second_form(message: _SecondForm, forced: bool) -> Finding:
    event = message.payload
    if "jetstream" not in event.kind:
        return UNSURE
    if event.collection != POSTS:
        return SKIPPED
    if event.time_us:
        return _post_part(event.did, event.time_us / 1000 / 1000, event)
    return _post_part(event.did, event.time.timestamp(), event) if event.time else UNSURE


def _post_part(did: str, seen: float, commit: _RepoCommit) -> Finding:
    key, post = commit.rkey, commit.record
    if key is None or "/" in key or "/" in did:
        return UNSURE
    uri, url = f"at://{did}/{POSTS}/{key}", f"https://bsky.app/profile/{did}/post/{key}"
    if commit.operation == "delete":
        return Deletion(uri)
    if commit.operation != "create" or post is None or post.text is None or not post.created_at:
        return UNSURE
    if post.labels and any(label.val in NOT_SHOWN for label in post.labels.values):
        return SKIPPED
    lang = post.langs[0] if post.langs else None
    text = _with_card(post.text, post.embed) if post.embed else post.text
    return Essentials(uri, post.created_at, 0.0, text, did, lang, seen, url)


LAYOUTS = (
    Layout("bluesky", {"did", "time_us"}, frozenset(), _FirstForm, _first_form),
    Layout("bluesky", {"$type", "payload"}, frozenset(), _SecondForm, _second_form),
)
