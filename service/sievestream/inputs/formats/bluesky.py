"""Bluesky's post views, alone or in feeds and search results, and Jetstream's events."""

from contextlib import suppress
from typing import Any

from sievestream.inputs import times
from sievestream.inputs.records import Post, Record, deletion, dig, first, objects
from sievestream.model import limits
from sievestream.model.errors import ItemError

MARKERS = frozenset({"did", "uri record", "post.uri", "posts", "feed", "$type"})

POSTS = "app.bsky.feed.post"
_NOT_SHOWN = (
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
    return any(holds and value in _NOT_SHOWN for (_, value), holds in standing.items())


def _time(view: Record) -> object:
    """An author's client writes `createdAt`, and it can be anything. The network's time is true."""
    claimed = first(view, "record.createdAt", "record.created_at")
    indexed = first(view, "indexedAt", "indexed_at", "time_us")
    latest = None
    with suppress(ItemError):
        latest = times.to_seconds(indexed) + LEEWAY
        if times.to_seconds(claimed) <= latest:
            return claimed
    return claimed if latest is None else indexed


def with_card(text: Any, embed: object) -> Any:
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
    repository, _, path = str(view.get("uri")).removeprefix("at://").partition("/")
    return view, {
        "id": view.get("uri"),
        "source": dig(view, "author.handle") or repository,
        "created_at": _time(view),
        "text": with_card(dig(view, "record.text"), dig(view, "record.embed")),
        "url": f"https://bsky.app/profile/{repository}/post/{path.rpartition('/')[2]}",
        "retweets": first(view, "repostCount", "repost_count"),
        "lang": dig(view, "record.langs.0"),
    }
