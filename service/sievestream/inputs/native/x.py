"""X's API v1.1 and v2, its archive, and twarc, which writes the same."""

import re

from sievestream.inputs.records import Post, Record, deletion, dig, first, objects
from sievestream.objectives.text.markup import unescape

_V1 = frozenset({"id_str", "full_text", "retweeted_status", "extended_tweet"})
_V2 = frozenset({"public_metrics", "edit_history_tweet_ids", "referenced_tweets", "note_tweet"})
_NOTICES = frozenset(
    {"limit", "scrub_geo", "status_withheld", "user_withheld", "disconnect", "warning", "friends"}
)
MARKERS = _V1 | _V2 | _NOTICES | {"user", "data", "statuses", "delete", "tweet", "meta", "errors"}

_RETWEET = re.compile(r"RT @(\w+): ")


def read(record: Record, forced: bool) -> list[Post] | None:
    if "text" in record or "full_text" in record:
        if not _V1.isdisjoint(record) or dig(record, "user.screen_name"):
            return [_v1(record)]
        return [_v2(record, {}, {})] if forced or not _V2.isdisjoint(record) else None
    match record:
        case {"delete": {"status": {**status}}} | {"data": {"delete": {"tweet": {**status}}}}:
            return deletion(record, first(status, "id_str", "id"))  # type: ignore[arg-type]
        case {"tweet": {"id_str": _}}:
            return [_v1(record["tweet"])]
        case {"statuses": [] | [{"id_str": _}, *_]}:
            return [_v1(tweet) for tweet in objects(record["statuses"])]
        case {"data": {"id": _, "text": _} | [{"id": _, "text": _}, *_]}:
            if "retweets" not in objects(record["data"])[0]:
                return _page(record)
        case {"meta": {"result_count": _}} | {"errors": [{"title": _}, *_]}:
            return []
        case {"data": {**event}} if any(dig(detail, "event_at") for detail in event.values()):
            return []
    return [] if len(record) == 1 and not _NOTICES.isdisjoint(record) else None


def _v1(tweet: Record) -> Post:
    [tweet] = objects(tweet.get("retweeted_status"))[:1] or [tweet]
    count = tweet.get("retweet_count")
    # The archive writes its numbers as text.
    if isinstance(count, str) and re.fullmatch(r"[0-9]{1,18}(\.0)?", count):
        count = float(count)
    text = first(tweet, "extended_tweet.full_text", "full_text", "text")
    return _post(tweet, first(tweet, "id_str", "id"), dig(tweet, "user.screen_name"), text, count)


def _page(page: Record) -> list[Post]:
    users, tweets = (
        {str(one.get("id")): one for one in objects(dig(page, f"includes.{kind}"))}
        for kind in ("users", "tweets")
    )
    return [_v2(tweet, users, tweets) for tweet in objects(page["data"])]


def _v2(tweet: Record, users: Record, tweets: Record) -> Post:
    for reference in objects(tweet.get("referenced_tweets")):
        if reference.get("type") == "retweeted":
            # twarc's flatten puts the original into the reference itself.
            original = {**reference, **tweets.get(str(reference.get("id")), {})}
            tweet = original if "text" in original else _stand_in(tweet, original.get("id"))
    author = tweet.get("author") or users.get(str(tweet.get("author_id")))
    text, count = (
        first(tweet, "note_tweet.text", "text"),
        dig(tweet, "public_metrics.retweet_count"),
    )
    return _post(tweet, tweet.get("id"), dig(author, "username"), text, count)


def _stand_in(retweet: Record, original_id: object) -> Record:
    """Without the original, its retweets still share its id, its count and most of its text."""
    tweet = {**retweet, "id": original_id}
    if isinstance(text := tweet.get("text"), str) and (match := _RETWEET.match(text)):
        tweet |= {"text": text[match.end() :], "author": {"username": match[1]}}
    return tweet


def _post(tweet: Record, tweet_id: object, author: object, text: object, count: object) -> Post:
    return tweet, {
        "id": tweet_id,
        "source": author,
        "created_at": tweet.get("created_at"),
        "text": unescape(text) if isinstance(text, str) else text,
        "url": f"https://x.com/{author or 'i'}/status/{tweet_id}" if tweet_id else None,
        "retweets": count,
        "lang": tweet.get("lang"),
    }
