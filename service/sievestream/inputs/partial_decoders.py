"""Decoders for the usual record of X, Jetstream and Mastodon. They skip the fields that are unused.

Each must agree with its network's reader in `formats/`. So its structs refuse whatever would change
how a record is read, and the full reader then gets that record. `add` takes plain dicts.
"""

import re
from collections.abc import Callable, Iterable
from datetime import datetime
from functools import lru_cache, partial
from itertools import compress
from typing import Annotated, Any, Literal, TypeAlias, TypeVar

import msgspec
from msgspec import Meta, Raw, Struct, defstruct, field
from msgspec.structs import replace

from sievestream.inputs import jsontext
from sievestream.inputs.blocks import NOTHING, Draft, RecordBatch
from sievestream.inputs.formats import bluesky, mastodon, x
from sievestream.inputs.formats.posts import DECIDING
from sievestream.inputs.items import Checked, Checker, Origin, language_of
from sievestream.model import limits
from sievestream.model.item import Deletion, Item
from sievestream.model.options import Reading

Label: TypeAlias = Annotated[str, Meta(min_length=1, max_length=limits.ID_LENGTH)]
Name: TypeAlias = Annotated[str, Meta(max_length=limits.ID_LENGTH)]
Amount: TypeAlias = Annotated[float, Meta(ge=0, le=2**53)]
Moment: TypeAlias = Annotated[datetime, Meta(tz=True)]
Finding: TypeAlias = Item | Checked | None
"""None leaves the record to the full reader. An item's `lang` is still as it was written."""
_NoValueFits = Annotated[str, Meta(min_length=1, max_length=0)]
_Kind = TypeVar("_Kind", bound=type[Struct])


def _refusing(names: Iterable[str]) -> Callable[[_Kind], _Kind]:
    """Makes a struct refuse an object that has any of the names, other than its own fields."""

    def widened(kind: Any) -> Any:
        others = sorted(set(names).difference(kind.__struct_encode_fields__))
        rename = {f"refused{number}": name for number, name in enumerate(others)}
        fields = [(one, _NoValueFits, None) for one in rename]
        return defstruct(kind.__name__, fields, bases=(kind,), rename=rename)

    return widened


def _draft(
    post_id: str, source: str, time: datetime, count: float, text: str, lang: str | None
) -> Draft:
    """Its text still has markup, and must be no shorter than the item's, as `&nGt;` would be."""
    text = text.replace("&n", "&n ")
    return Draft(post_id, source, time.timestamp(), max(count, 1.0), text, lang=lang)


# X's v2 stream.

_ODD_IN_TWEETS = {
    *("delete", "drop", "tweet_edit", "event_uuid", "retweets", "replies", "author", "url"),
    *("note_post", "note_post.text", "note_tweet.text", "public_metrics.retweet_count"),
    "referenced_posts",
}


class _Metrics(Struct, gc=False):
    retweet_count: Amount


class _Note(Struct, gc=False):
    text: str


class _Reference(Struct, gc=False, forbid_unknown_fields=True):
    type: Literal["retweeted", "quoted", "replied_to"]
    id: str


@_refusing(_ODD_IN_TWEETS)
class _Tweet(Struct, gc=False):
    id: Label
    text: str
    created_at: Moment
    public_metrics: _Metrics
    edit_history_tweet_ids: list[str]
    author_id: str = ""
    lang: Name | None = None
    note_tweet: _Note | None = None
    referenced_tweets: tuple[_Reference, ...] = ()


class _User(Struct, gc=False):
    id: Label
    username: Name


class _Includes(Struct, gc=False, frozen=True):
    users: tuple[_User, ...] = ()
    tweets: tuple[_Tweet, ...] = ()


class _TweetMessage(Struct, gc=False, forbid_unknown_fields=True):
    data: _Tweet
    includes: _Includes = _Includes()
    matching_rules: tuple[Raw, ...] = ()


def _tweet(message: _TweetMessage) -> Finding:
    tweet = message.data
    for reference in message.data.referenced_tweets:
        if reference.type == "retweeted":
            originals = [one for one in message.includes.tweets if one.id == reference.id]
            if not originals:
                return None
            tweet = originals[-1]
    if len(tweet.edit_history_tweet_ids) > 1 or not tweet.id.isdigit():
        return None
    author = ""
    for user in message.includes.users:
        if user.id == tweet.author_id:
            author = user.username
    text, count = (tweet.note_tweet or tweet).text, tweet.public_metrics.retweet_count
    return _draft(tweet.id, author, tweet.created_at, count, text, tweet.lang)


# Jetstream's commits, in its first form.

_LONGEST_PART = (limits.ID_LENGTH - len(f"at:///{bluesky.POSTS}/")) // 2
_PartOfUri = Annotated[str, Meta(min_length=1, max_length=_LONGEST_PART)]


@_refusing({"langs.0", "labels"})
class _FeedPost(Struct, gc=False):
    text: str | None = None
    created_at: Moment | None = field(name="createdAt", default=None)
    langs: list[Name] | None = None
    embed: Any = None


class _RepoCommit(Struct, gc=False):
    collection: str
    operation: str
    rkey: _PartOfUri
    record: _FeedPost | None = None


class _JetstreamEvent(Struct, gc=False, forbid_unknown_fields=True):
    did: _PartOfUri
    time_us: Annotated[int, Meta(ge=10**14, le=10**16)]
    kind: Literal["commit"]
    commit: _RepoCommit


def _bluesky_post(event: _JetstreamEvent) -> Finding:
    """These few fields are the whole item, so it need not be read again."""
    did, commit = event.did, event.commit
    if commit.collection != bluesky.POSTS:
        return NOTHING
    if "/" in commit.rkey or "/" in did:
        return None
    uri, post = f"at://{did}/{bluesky.POSTS}/{commit.rkey}", commit.record
    if commit.operation == "delete":
        return Checked([Deletion(uri)])
    if commit.operation != "create" or post is None or post.text is None or not post.created_at:
        return None
    time, seen = post.created_at.timestamp(), event.time_us / 1000 / 1000
    if time > seen + bluesky.LEEWAY:
        time = seen
    text = bluesky.with_card(post.text, post.embed) if post.embed else post.text
    url = f"https://bsky.app/profile/{did}/post/{commit.rkey}"
    return Item(uri, did, time, 1.0, text, url, lang=post.langs[0] if post.langs else None)


# Mastodon's statuses.


_OF_LATER_READERS = {re.split("[ .]", one)[0] for one in bluesky.MARKERS | x.MARKERS} - {"data"}


class _Account(Struct, gc=False):
    acct: Label


# Each name costs time. The readers of Bluesky and X come later, so their names change nothing.
@_refusing(DECIDING - {"uri", "text"} - _OF_LATER_READERS | {"account.acct"})
class _Toot(Struct, gc=False):
    id: Label
    account: _Account
    content: str
    created_at: Moment
    reblogs_count: Amount
    spoiler_text: str | None = None
    visibility: str | None = None
    url: str | None = None
    language: Name | None = None
    edited_at: str | None = None
    reblog: "_Toot | None" = None


def _toot(status: _Toot) -> Finding:
    status = status.reblog or status
    if status.visibility in mastodon.PRIVATE:
        return NOTHING
    if not status.url or status.edited_at is not None:
        return None
    text = f"{status.spoiler_text}\n\n{status.content}" if status.spoiler_text else status.content
    author, count = status.account.acct, status.reblogs_count
    return _draft(status.id, author, status.created_at, count, text, status.language)


_NETWORKS: dict[str, tuple[Callable[[bytes], Any], Callable[[Any], Finding]]] = {
    "x": (msgspec.json.Decoder(_TweetMessage).decode, _tweet),
    "bluesky": (msgspec.json.Decoder(_JetstreamEvent).decode, _bluesky_post),
    "mastodon": (msgspec.json.Decoder(_Toot).decode, _toot),
}
"""By --format, the decoder of a record and the function that reads what it gives."""
_GROUPS = (None, "source", "lang")
"""The values of --group-by that these decoders have the field for."""


class PartialDecoder:
    def __init__(self, reading: Reading) -> None:
        self._group_by = reading.group_by
        self._networks = [_NETWORKS[name] for name in _NETWORKS if reading.format in ("auto", name)]
        self._language_of = lru_cache(256)(partial(language_of, default=reading.language))

    @staticmethod
    def suits(reading: Reading) -> bool:
        is_known = reading.format == "auto" or reading.format in _NETWORKS
        return is_known and not reading.field and reading.group_by in _GROUPS

    def read(self, batch: RecordBatch, rows: list[int]) -> None:
        last = batch.now + limits.FUTURE_SECONDS
        for start in range(0, len(rows), jsontext.BLOCK):
            some = rows[start : start + jsontext.BLOCK]
            values: list[Any] = [batch.values[row] for row in some]
            is_sound = jsontext.may_skip(values).tolist()
            for row, value in compress(zip(some, values, strict=True), is_sound):
                post = self._decode(value)
                if not isinstance(post, Item):
                    batch.found[row] = post
                elif limits.EARLIEST <= post.time <= last:
                    lang, group = self._language_of(post.lang), None
                    if self._group_by == "source":
                        group = post.source or batch.source(row)
                    elif self._group_by:
                        group = post.lang or None
                    is_done = lang == post.lang and not group
                    batch.found[row] = post if is_done else replace(post, lang=lang, group=group)

    def _decode(self, value: bytes) -> Finding:
        """A network that does not fit goes to the back: a failed decode costs as much as any."""
        for _ in range(len(self._networks)):
            decode, read = self._networks[0]
            try:
                return read(decode(value))
            except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
                self._networks.append(self._networks.pop(0))
        return None


class _Plain(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    """A dict that has only an item's own fields."""

    id: Label | Annotated[int, Meta(ge=0, le=2**63 - 1)] | None = None
    source: Label | None = None
    created_at: Moment | None = None
    text: str | None = None
    url: str | None = None
    keywords: Annotated[tuple[str, ...], Meta(max_length=limits.KEYWORDS)] | None = None
    retweets: Amount = 1.0
    weight: Amount = -1.0
    lang: str | None = None


def takes_plain(checker: Checker) -> bool:
    options = checker.options
    is_flat = not (options.field or options.markup) and options.group_by in _GROUPS
    return checker.reads_words and options.format in ("auto", "item") and is_flat


def plain_item(record: dict[str, object], origin: Origin, reading: Reading) -> Item | None:
    """The item that `Checker` would give. None if it needs a closer look."""
    try:
        one = msgspec.convert(record, _Plain)
        # It refuses lone surrogates, and subclasses of str such as numpy's.
        size = len(msgspec.msgpack.encode(one))
    except (msgspec.ValidationError, UnicodeEncodeError, TypeError):
        return None
    name, source = origin.place if one.id is None else str(one.id), one.source or origin.source
    time, keywords = one.created_at.timestamp() if one.created_at else origin.time, one.keywords
    if size > limits.RECORD_BYTES or not limits.EARLIEST <= time <= origin.time:
        return None
    if keywords is not None:
        if isinstance(record["keywords"], set | frozenset):
            return None
        if len(set(keywords)) < len(keywords):
            keywords = tuple(dict.fromkeys(keywords))
    elif one.text is None:
        return None
    weight = max(one.retweets, 1.0) if one.weight < 0 else one.weight
    lang = language_of(one.lang, reading.language) if one.lang else reading.language
    group = reading.group_by and (source if reading.group_by == "source" else one.lang or None)
    text, url, row = one.text, one.url, origin.row
    return Item(name, source, time, weight, text, url, keywords, lang=lang, group=group, row=row)
