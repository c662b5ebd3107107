"""X's API v2: a message of a stream, or a tweet alone. It follows `native/x.py`."""

from msgspec import UNSET, Raw, Struct, UnsetType, convert

from sievestream.inputs import retweets
from sievestream.inputs.formats import x
from sievestream.inputs.formats.partial import (
    DOUBTFUL,
    Amount,
    Finding,
    Glance,
    Label,
    Moment,
    Name,
    Shape,
    without,
)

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


class _Message(Struct, gc=False):
    data: _Tweet
    includes: _Includes | None = None
    matching_rules: list[Raw] | None = None


_NOTHING = _Includes()


def _message(message: _Message, forced: bool) -> Finding:
    includes = message.includes or _NOTHING
    sure = forced or bool(includes.users or message.matching_rules)
    return _tweet(message.data, includes, sure)


def _alone(tweet: _Tweet, forced: bool) -> Finding:
    return _tweet(tweet, _NOTHING, forced)


def _tweet(tweet: _Tweet, includes: _Includes, sure: bool) -> Finding:
    """Where it is not `sure` to be X's, the checker goes on to guess."""
    if tweet.text is UNSET:
        return DOUBTFUL
    has_history = tweet.edit_history_tweet_ids or tweet.edit_history_post_ids
    if not (sure or has_history or tweet.referenced_tweets or _count(tweet) is not None):
        return DOUBTFUL
    references = tweet.referenced_tweets
    for reference in tweet.referenced_posts or () if references is None else references:
        if reference.type in ("retweeted", "reposted"):
            included = _included(includes, reference.id)
            if included and reference != _Tweet(reference.id, reference.type):
                return DOUBTFUL
            tweet = _original(tweet, included or reference)
    for history in (tweet.edit_history_tweet_ids, tweet.edit_history_post_ids):
        if history and tweet.id in history[1:]:
            return DOUBTFUL
    if not tweet.id.isdigit():
        return DOUBTFUL
    text = tweet.text or ""
    for note in (tweet.note_post, tweet.note_tweet):
        text = text if note is None or note.text is None else note.text
    count, author = _count(tweet) or 0, _author(tweet, includes)
    return Glance(tweet.id, tweet.created_at, count, text, author, tweet.lang)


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
    if retweet.text and (match := retweets.PREFIX.match(retweet.text)):
        retweet.text = retweet.text[match.end() :]
        retweet.author = convert({"username": match[1]}, _Author)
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
    if not (metrics := tweet.public_metrics):
        return None
    return metrics.repost_count if metrics.retweet_count is None else metrics.retweet_count


SHAPES = (
    Shape("x", {"data"}, frozenset({"errors", "meta"}), _Message, _message),
    Shape("x", {"id", "text"}, x.V2, _Tweet, _alone),
)
