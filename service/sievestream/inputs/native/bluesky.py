"""Bluesky's post views, alone or in feeds and search results, and Jetstream's events."""

from contextlib import suppress

from sievestream.inputs import times
from sievestream.inputs.records import Post, Record, deletion, dig, first, objects
from sievestream.model import limits
from sievestream.model.errors import ItemError

MARKERS = frozenset({"did", "uri", "post", "posts", "feed"})

_POSTS = "app.bsky.feed.post"


def read(record: Record, forced: bool) -> list[Post] | None:
    match record:
        case {"did": did, "commit": {"collection": collection, "rkey": key, **commit}}:
            uri = f"at://{did}/{_POSTS}/{key}"
            if collection != _POSTS:
                return []
            if commit.get("operation") == "delete":
                return deletion(record, uri)
            return [_view({**record, "uri": uri, "record": commit.get("record")})]
        case {"did": _, "time_us": _}:
            return []
        case {"uri": str(), "record": {"text": _}}:
            return [_view(record)]
        case {"post": {"uri": str(), "record": _}}:
            return [_view(record["post"])]
        case {"feed": [] | [{"post": {"uri": _}}, *_]}:
            return [
                _view(view) for one in objects(record["feed"]) for view in objects(one.get("post"))
            ]
        case {"posts": [] | [{"uri": _, "record": _}, *_]}:
            return [_view(view) for view in objects(record["posts"])]
    return None


def _time(view: Record) -> object:
    """An author's client writes `createdAt`, and it can be anything. The network's time is true."""
    claimed = first(view, "record.createdAt", "record.created_at")
    if (indexed := first(view, "indexedAt", "indexed_at", "time_us")) is None:
        return claimed
    try:
        latest = times.to_seconds(indexed) + limits.FUTURE_SECONDS / 2
    except ItemError:
        return claimed
    with suppress(ItemError):
        if times.to_seconds(claimed) <= latest:
            return claimed
    return indexed


def _view(view: Record) -> Post:
    repository, _, path = str(view.get("uri")).removeprefix("at://").partition("/")
    return view, {
        "id": view.get("uri"),
        "source": dig(view, "author.handle") or repository,
        "created_at": _time(view),
        "text": dig(view, "record.text"),
        "url": f"https://bsky.app/profile/{repository}/post/{path.rpartition('/')[2]}",
        "retweets": first(view, "repostCount", "repost_count"),
        "lang": dig(view, "record.langs.0"),
    }
