"""The one table of the names that tools give to a post's fields."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

# Best first, and without case or punctuation. In exports `source` is often the posting app, and
# `url` the account's home page.
_NAMES = {
    "id": "commentid statusid tweetid idstr messageid postid id idvideoid videoid objectid guid "
    "clientmsgid uri cid",
    "source": "screenname userscreenname username userusername authorusername authorscreenname "
    "handle authorhandle userhandle accountacct accountusername acct source sourcename author "
    "authorname authordisplayname account userprofilename userprofilerealname user fromusername "
    "from fromfirstname sender sendername by channeltitle channelname creator",
    "created_at": "createdat tweetcreatedat datetime dateunixtime timestamp date createdutc "
    "created postedat publishedat published tweettime timeparsed time "
    "createdtime createdon creationdate "
    "datecreated datepublished publishdate pubdate publishtime postdate posted tweetdate "
    "commentdate ts",
    "text": "extendedtweetfulltext notetweettext fulltext text tweettext rawcontent content tweet "
    "posttext body message post selftext textoriginal textdisplay commenttext commentbody comment "
    "messagetext postcontent tweetcontent contenttext contenthtml tweets reviewtext review caption",
    "url": "statusurl tweeturl posturl permalink tweetpermalink url link twitterurl weburl",
    "retweets": "retweets retweetcount retweetscount publicmetricsretweetcount nretweets reposts "
    "repostcount repostscount publicmetricsrepostcount reblogscount reblogs boosts shares "
    "sharecount sharescount rts numretweets forwards",
    "weight": "weight",
    "keywords": "keywords",
    "vector": "vector embedding",
    "deleted": "deleted",
    "edited_at": "editedat editedunixtime editdate",
    "deleted_source": "deletedsource",
    "lang": "lang language",
    # These are not an item's fields, but help to make them.
    "title": "title headline subject posttitle",
    "summary": "description summary abstract",
    "score": "score ups upvotes points",
    "forum": "subreddit",
    "clock": "time",
    "zone": "timezone tz utcoffset",
}
_RANKS: dict[str, list[tuple[str, int]]] = {}
for _role, _names in _NAMES.items():
    for _rank, _name in enumerate(_names.split()):
        _RANKS.setdefault(_name, []).append((_role, _rank))


def _set(names: str) -> frozenset[str]:
    return frozenset(names.split())


WRAPPERS = _set(
    "data payload value record post tweet message item node snippet toplevelcomment legacy fields "
    "attributes properties document body"
)
"""An object under one of these names is the post itself."""
_MEASURES = _set("metrics stats statistics counts engagement")
_RETWEETED = (
    *("referencedtweetsretweeted", "referencedpostsreposted", "retweetedstatus", "retweetedtweet"),
    *("retweeted", "retweet", "reposted", "reblog"),
)
PARTS = _MEASURES | _set(
    "user author account from sender userprofile source id publicmetrics extendedtweet notetweet"
)
PARTS |= frozenset(_RETWEETED)
"""An object under one of these names holds some of the post's fields."""
ORIGINAL = "original "
"""Starts the role of a field of the post that a row retweets."""


@lru_cache(4096)
def plain(name: str) -> str:
    """`Created At (UTC)` is `createdat`."""
    return re.sub(r"[\W_]|\(?\butc\b\)?\W*$", "", name.casefold())


@lru_cache(4096)
def _roles(path: str) -> list[tuple[str, int]]:
    *outer, last = map(plain, re.split("[./]", path))
    name = "".join(part for part in outer if part not in WRAPPERS | _MEASURES) + last
    found = list(_RANKS.get(name) or _RANKS.get(plain(path), []))
    for prefix in filter(name.startswith, _RETWEETED):
        found += [(ORIGINAL + role, rank) for role, rank in _RANKS.get(name[len(prefix) :], ())]
    return found


def matters(name: str) -> bool:
    """Whether a field of this name can change how a record is read."""
    return bool(_roles(name)) or plain(name) in PARTS


def roles_of(name: str) -> set[str]:
    """What a field of this name may be taken for."""
    return {role for role, _ in _roles(name)}


def candidates(paths: Iterable[str]) -> dict[str, list[str]]:
    """By role, the columns or dotted paths that may hold it, best first."""
    ranked: dict[str, list[tuple[int, int, int, str]]] = {}
    for number, path in enumerate(paths):
        for role, rank in _roles(path):
            # `_id` is a database's own key, and an inner id may be a wrapper's.
            distance = path.count(".") + path.startswith("_")
            ranked.setdefault(role, []).append((rank, distance, number, path))
    return {role: [path for *_, path in sorted(found)] for role, found in ranked.items()}


def named(names: Iterable[str], wanted: str) -> str | None:
    """The column that the user means."""
    alike = [name for name in names if plain(name) == plain(wanted)]
    return wanted if wanted in alike else next(iter(alike), None)


def choose(names: Sequence[str], wanted: Mapping[str, str]) -> dict[str, str]:
    """By role, the best column. `wanted` are the user's own choices, which come first."""
    roles = candidates(names)
    chosen = {role: roles[role][0] for role in _NAMES if role in roles and role not in wanted}
    chosen = {role: name for role, name in chosen.items() if role not in ("clock", "forum")}
    return chosen | {role: name for role, path in wanted.items() if (name := named(names, path))}


def describe(chosen: Mapping[str, str]) -> str:
    return "taking " + " ".join(f"{field}={name}" for field, name in chosen.items())
