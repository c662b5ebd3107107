"""X's API v1.1 and v2, its archive, twarc, which writes the same, and `snscrape --jsonl`."""

import re

from msgspec import UNSET, Raw, Struct, UnsetType, convert

from sievestream.inputs import records
from sievestream.inputs.formats.partial import (
    UNSURE,
    Amount,
    Essentials,
    Finding,
    Label,
    Layout,
    Moment,
    Name,
    without,
)
from sievestream.inputs.records import Post, Record, deletion, dig, first, objects
from sievestream.objectives.text.markup import unescape

_V1 = frozenset({"id_str", "retweeted_status", "extended_tweet"})
V2 = frozenset({"public_metrics", "edit_history_tweet_ids", "referenced_tweets", "note_tweet"})
V2 |= {"edit_history_post_ids", "referenced_posts", "note_post"}
_COUNTS = ("public_metrics.retweet_count", "public_metrics.repost_count")
_ONLY_ON_X = ("edit_history_tweet_ids", "edit_history_post_ids", "referenced_tweets", *_COUNTS)
_HISTORIES = ("edit_history_tweet_ids", "edit_history_post_ids", "edit_history.edit_tweet_ids")
_ONLY_IN_PAGES = ("meta.result_count", "includes.users", "includes.tweets", "matching_rules")
_NOTICES = frozenset(
    {"limit", "scrub_geo", "status_withheld", "user_withheld", "disconnect", "warning", "friends"}
)
MARKERS = (
    _V1 | V2 | _NOTICES | {"full_text id", "user.screen_name", "tweet.id_str", "action reason"}
)
MARKERS |= {"data", "statuses", "delete", "meta", "errors"}
SNSCRAPE_MARKERS = frozenset({"_type", "rawContent", "renderedContent"})


def read(record: Record, forced: bool) -> list[Post] | None:
    """An edit has a new id, so the versions before it are deleted."""
    posts = _read(record, forced)
    if not posts:
        return posts
    for tweet, item in list(posts):
        history, version = first(tweet, *_HISTORIES), str(item["id"])
        if "text" in item and isinstance(history, list) and version in history[1:]:
            posts += _superseded(tweet, history[: history.index(version)])
    return posts


def _superseded(record: Record, ids: list[object]) -> list[Post]:
    return [post for earlier in ids for post in deletion(record, earlier, implied=True)]


def _read(record: Record, forced: bool) -> list[Post] | None:
    if "text" in record or "full_text" in record:
        is_v1 = not _V1.isdisjoint(record) or ("full_text" in record and (forced or "id" in record))
        if is_v1 or dig(record, "user.screen_name"):
            return [_v1(record, forced)]
        return [_v2(record, {}, {}, forced)] if forced or not V2.isdisjoint(record) else None
    match record:
        case {"delete": {"status": {**status}}} | {"data": {"delete": {"tweet": {**status}}}}:
            return deletion(record, first(status, "id_str", "id"))  # type: ignore[arg-type]
        case {"data": {"drop": {"tweet": {"id": gone}}}}:
            return deletion(record, gone, implied=True)
        case {"data": {"tweet_edit": {"edit_tweet_ids": [*earlier, _]}}}:
            return _superseded(record, earlier)
        case {"id": tweet_id, "action": action, "reason": _}:  # A compliance job's result
            return deletion(record, tweet_id) if action == "delete" else []
        case {"data": {"event_uuid": _, "event_type": kind, "payload": {**payload}}}:
            if kind == "post.delete":
                return deletion(record, payload.get("id"))
            page = {"data": payload, "includes": dig(record, "data.includes")}
            return _page(page, forced=True) if kind == "post.create" else []
        case {"tweet": {"id_str": _}}:
            return [_v1(record["tweet"], forced)]
        case {"statuses": [] | [{"id_str": _}, *_]}:
            return [_v1(tweet, forced) for tweet in objects(record["statuses"])]
        case {"data": {"id": _, "text": _} | [{"id": _, "text": _}, *_]}:
            if "retweets" not in objects(record["data"])[0]:
                return _page(record, forced)
        case {"meta": {"result_count": _}} | {"errors": [{"title": _}, *_]}:
            return []
        case {"data": {**event}} if any(dig(detail, "event_at") for detail in event.values()):
            return []
    return [] if len(record) == 1 and not _NOTICES.isdisjoint(record) else None


def _v1(tweet: Record, forced: bool) -> Post:
    [tweet] = objects(tweet.get("retweeted_status"))[:1] or [tweet]
    count, author = tweet.get("retweet_count"), dig(tweet, "user.screen_name")
    is_dated_so = re.search(r" \+0000 \d{4}$", str(tweet.get("created_at")))
    sure = forced or bool(is_dated_so) or ("id_str" in tweet and count is not None)
    text = first(tweet, "extended_tweet.full_text", "full_text", "text")
    return _post(tweet, first(tweet, "id_str", "id"), author, text, count, sure)


def _by_id(included: object) -> Record:
    return {str(one.get("id")): one for one in objects(included)}


def _page(page: Record, forced: bool) -> list[Post]:
    users = _by_id(dig(page, "includes.users"))
    tweets = _by_id(first(page, "includes.tweets", "includes.posts"))
    sure = forced or first(page, *_ONLY_IN_PAGES) is not None
    return [_v2(tweet, users, tweets, sure) for tweet in objects(page["data"])]


def _v2(tweet: Record, users: Record, tweets: Record, sure: bool) -> Post:
    sure = sure or first(tweet, *_ONLY_ON_X) is not None
    for reference in objects(first(tweet, "referenced_tweets", "referenced_posts")):
        if reference.get("type") in ("retweeted", "reposted"):
            # twarc's flatten puts the original into the reference itself.
            original = {**reference, **tweets.get(str(reference.get("id")), {})}
            tweet = original if "text" in original else _stand_in(tweet, original.get("id"))
    author = tweet.get("author") or users.get(str(tweet.get("author_id")))
    text, count = first(tweet, "note_tweet.text", "note_post.text", "text"), first(tweet, *_COUNTS)
    return _post(tweet, tweet.get("id"), dig(author, "username"), text, count, sure)


def _stand_in(retweet: Record, original_id: object) -> Record:
    """Without the original, its retweets still share its id, its count and most of its text."""
    tweet, text = {**retweet, "id": original_id}, retweet.get("text")
    prefix = isinstance(text, str) and records.PREFIX.match(text)
    if prefix:
        tweet |= {"text": prefix.string[prefix.end() :], "author": {"username": prefix[1]}}
    return tweet


def _post(
    tweet: Record, tweet_id: object, author: object, text: object, count: object, sure: bool
) -> Post:
    """Other networks copy X's names, so a link is made only where it is `sure` to be X's."""
    link = f"https://x.com/{author or 'i'}/status/{tweet_id}"
    return tweet, {
        "id": tweet_id,
        "source": author,
        "created_at": tweet.get("created_at"),
        "text": unescape(text) if isinstance(text, str) else text,
        "url": link if sure and str(tweet_id).isdigit() and not tweet.get("url") else None,
        "retweets": count,
        "lang": tweet.get("lang"),
    }


def read_snscrape(record: Record, forced: bool) -> list[Post] | None:
    has_text = "rawContent" in record or "renderedContent" in record
    if not (has_text or (forced and "content" in record)):
        return [] if str(record.get("_type")).startswith("snscrape.modules.twitter.") else None
    [tweet] = objects(record.get("retweetedTweet"))[:1] or [record]
    author = first(tweet, "user.username", "username")
    text = first(tweet, "rawContent", "content", "renderedContent")
    _, item = _post(tweet, tweet.get("id"), author, text, tweet.get("retweetCount"), sure=False)
    return [(tweet, item | {"created_at": tweet.get("date"), "url": tweet.get("url")})]


# The partial decoder: see `partial.py`. It must agree with the reader above.


_ODD = frozenset({"delete", "drop", "tweet_edit", "event_uuid", "retweets", "replies"})
_ODD |= {"edit_history", "edit_history.edit_tweet_ids", "note_tweet.text", "note_post.text"}
_ODD |= {"public_metrics.retweet_count", "public_metrics.repost_count"}


class _Metrics(Struct, gc=False):
    retweet_count: Amount | None = None
    repost_count: Amount | None = None


class _Note(Struct, gc=False):
    text: str | None = None


class _Author(Struct, gc=False):
    username: Name


@without(_ODD)
class _Tweet(Struct, gc=False):
    """Or a reference to one, which has a `type`, and in twarc's files the whole tweet."""

    id: Label
    type: str | None = None
    text: str | UnsetType = UNSET
    created_at: Moment | None = None
    author_id: str | None = None
    author: _Author | None = None
    lang: Name | None = None
    url: None = None
    public_metrics: _Metrics | None = None
    note_tweet: _Note | None = None
    note_post: _Note | None = None
    edit_history_tweet_ids: list[str] | None = None
    edit_history_post_ids: list[str] | None = None
    referenced_tweets: "list[_Tweet] | None" = None
    referenced_posts: "list[_Tweet] | None" = None


class _User(Struct, gc=False):
    id: str
    username: Name | None = None


class _Includes(Struct, gc=False):
    users: list[_User] | None = None
    tweets: list[_Tweet] | None = None
    posts: list[_Tweet] | None = None


class _StreamedTweet(Struct, gc=False):
    data: _Tweet
    includes: _Includes | None = None
    matching_rules: list[Raw] | None = None


_NOTHING = _Includes()


def _message_part(message: _StreamedTweet, forced: bool) -> Finding:
    includes = message.includes or _NOTHING
    sure = forced or bool(includes.users or message.matching_rules)
    return _tweet_part(message.data, includes, sure)


def _alone(tweet: _Tweet, forced: bool) -> Finding:
    return _tweet_part(tweet, _NOTHING, forced)


def _tweet_part(tweet: _Tweet, includes: _Includes, sure: bool) -> Finding:
    """Where it is not `sure` to be X's, the full reader decides."""
    if tweet.text is UNSET:
        return UNSURE
    has_history = tweet.edit_history_tweet_ids or tweet.edit_history_post_ids
    if not (sure or has_history or tweet.referenced_tweets or _count(tweet) is not None):
        return UNSURE
    references = tweet.referenced_tweets
    if references is None:
        references = tweet.referenced_posts
    for reference in references or ():
        if reference.type in ("retweeted", "reposted"):
            included = _included(includes, reference.id)
            if included and reference != _Tweet(reference.id, reference.type):
                return UNSURE
            tweet = _original(tweet, included or reference)
    for history in (tweet.edit_history_tweet_ids, tweet.edit_history_post_ids):
        if history and tweet.id in history[1:]:
            return UNSURE
    if not tweet.id.isdigit():
        return UNSURE
    text = tweet.text or ""
    for note in (tweet.note_post, tweet.note_tweet):
        if note and note.text is not None:
            text = note.text
    count, author = _count(tweet) or 0, _author(tweet, includes)
    return Essentials(tweet.id, tweet.created_at, count, text, author, tweet.lang)


def _included(includes: _Includes, tweet_id: str) -> _Tweet | None:
    tweets = includes.posts if includes.tweets is None else includes.tweets
    for tweet in reversed(tweets or ()):
        if tweet.id == tweet_id:
            return tweet
    return None


def _original(retweet: _Tweet, original: _Tweet) -> _Tweet:
    """If it is not there in full, the retweet is changed to stand in for it."""
    if original.text is not UNSET:
        return original
    retweet.id = original.id
    prefix = records.PREFIX.match(retweet.text or "")
    if prefix:
        retweet.text = prefix.string[prefix.end() :]
        retweet.author = convert({"username": prefix[1]}, _Author)
    return retweet


def _author(tweet: _Tweet, includes: _Includes) -> str | None:
    if tweet.author:
        return tweet.author.username
    author_id = str(tweet.author_id)
    for user in reversed(includes.users or ()):
        if user.id == author_id:
            return user.username
    return None


def _count(tweet: _Tweet) -> float | None:
    metrics = tweet.public_metrics
    if not metrics:
        return None
    return metrics.repost_count if metrics.retweet_count is None else metrics.retweet_count


LAYOUTS = (
    Layout("x", {"data"}, frozenset({"errors", "meta"}), _StreamedTweet, _message_part),
    Layout("x", {"id", "text"}, V2, _Tweet, _alone),
)
