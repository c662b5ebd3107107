"""Which column, or which key of a flat JSON record, holds each field of an item."""

import re
from collections.abc import Mapping, Sequence

# Best first, and without case or punctuation. In exports `source` is often the posting app, and
# `url` the account's home page.
_NAMES = {
    "id": "statusid tweetid idstr postid id",
    "source": "screenname userscreenname username userusername authorusername handle authorhandle "
    "accountacct source author account user",
    "created_at": "createdat tweetcreatedat datetime timestamp date created createdutc postedat "
    "publishedat published tweettime time",
    "text": "fulltext text tweettext rawcontent content tweet posttext body message post",
    "url": "statusurl tweeturl posturl permalink tweetpermalink url link",
    "retweets": "retweets retweetcount retweetscount publicmetricsretweetcount nretweets reposts "
    "repostcount reblogscount reblogs boosts shares sharecount rts",
    "weight": "weight",
    "keywords": "keywords",
    "vector": "vector embedding",
    "deleted": "deleted",
    "lang": "lang language",
}


def plain(name: str) -> str:
    """`Created At (UTC)` is `createdat`."""
    return re.sub(r"[\W_]|\(?\butc\b\)?\W*$", "", name.casefold())


def choose(names: Sequence[str], wanted: Mapping[str, str]) -> dict[str, str]:
    """By field, the name that holds it. `wanted` are the user's own choices, which come first."""
    known = {plain(name): name for name in reversed(names)}
    chosen = {}
    for field, usual in _NAMES.items():
        if wanted.get(field) in names:
            chosen[field] = wanted[field]
            continue
        choices = [plain(wanted[field])] if field in wanted else usual.split()
        if found := next((known[choice] for choice in choices if choice in known), None):
            chosen[field] = found
    if "retweets" in wanted and "weight" not in wanted:
        chosen.pop("weight", None)
    return chosen


def describe(chosen: Mapping[str, str]) -> str:
    return "taking " + " ".join(f"{field}={name}" for field, name in chosen.items())
