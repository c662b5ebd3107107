"""X's API v1.1 and v2, its archive, twarc, which writes the same, and `snscrape --jsonl`."""

import re

from sievestream.inputs import records
from sievestream.inputs.records import Post, Record, deletion, dig, first, objects
from sievestream.objectives.text.markup import unescape

_V1 = frozenset({"id_str", "retweeted_status", "extended_tweet"})
_V2 = frozenset({"public_metrics", "edit_history_tweet_ids", "referenced_tweets", "note_tweet"})
_V2 |= {"edit_history_post_ids", "referenced_posts", "note_post"}
_COUNTS = ("public_metrics.retweet_count", "public_metrics.repost_count")
_ONLY_ON_X = ("edit_history_tweet_ids", "edit_history_post_ids", "referenced_tweets", *_COUNTS)
_HISTORIES = ("edit_history_tweet_ids", "edit_history_post_ids", "edit_history.edit_tweet_ids")
_ONLY_IN_PAGES = ("meta.result_count", "includes.users", "includes.tweets", "matching_rules")
_NOTICES = frozenset(
    {"limit", "scrub_geo", "status_withheld", "user_withheld", "disconnect", "warning", "friends"}
)
MARKERS = (
    _V1 | _V2 | _NOTICES | {"full_text id", "user.screen_name", "tweet.id_str", "action reason"}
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
        return [_v2(record, {}, {}, forced)] if forced or not _V2.isdisjoint(record) else None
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
