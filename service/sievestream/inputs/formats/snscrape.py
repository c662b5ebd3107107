"""Tweets as `snscrape --jsonl` writes them."""

from sievestream.inputs.records import Post, Record, first, objects
from sievestream.objectives.text.markup import unescape

MARKERS = frozenset({"_type", "rawContent", "renderedContent"})


def read(record: Record, forced: bool) -> list[Post] | None:
    if not (
        "rawContent" in record or "renderedContent" in record or (forced and "content" in record)
    ):
        return [] if str(record.get("_type")).startswith("snscrape.modules.twitter.") else None
    [tweet] = objects(record.get("retweetedTweet"))[:1] or [record]
    text = first(tweet, "rawContent", "content", "renderedContent")
    item = {
        "id": tweet.get("id"),
        "source": first(tweet, "user.username", "username"),
        "created_at": tweet.get("date"),
        "text": unescape(text) if isinstance(text, str) else text,
        "url": tweet.get("url"),
        "retweets": tweet.get("retweetCount"),
        "lang": tweet.get("lang"),
    }
    return [(tweet, item)]
