"""What a name hints at. It is matched word by word, without case or punctuation."""

import re
from collections.abc import Iterable
from enum import IntEnum
from functools import cache, lru_cache
from typing import NamedTuple


class Strength(IntEnum):
    USUAL = 0
    """Enough by itself, so it counts on topics too."""
    SECOND = 1
    """The same, but only where no usual name has a value."""
    HINT = 2
    """It counts only if a sample's values bear it out."""


_POST = "(post|tweet|status|message|msg|comment|review|article|item|note|story|issue|ticket|video)"
_PERSON = "(user|author|owner|account|from|sender|creator|reviewer|reporter|commenter|profile)"
_COUNT = "(counts?|num|number|n|of|total|public|metrics|stats|statistics|engagement)"
_MADE = "(created?|creation|posted|publish|published|publication|pub|sent|taken)"
_WHEN = "(date|time|timestamp|at|on|utc|gmt|unix|epoch|ms|iso)"
_BODY = "(text|body|content|message)"
_RETWEETED = "referenced(tweetsretweeted|postsreposted)|retweet(ed(status|tweet)?)?|reposted|reblog"


def _counted(thing: str) -> str:
    return f"{_COUNT}*{thing}s{_COUNT}* {_COUNT}+{thing} {_COUNT}*{thing}{_COUNT}+"


# Each role's patterns, best first. A slash starts the next `Strength`.
_PATTERNS = {
    "id": "commentid statusid tweetid idstr restid messageid postid id "
    "/ idvideoid videoid objectid guid clientmsgid uri cid "
    f"/ ({_POST}|doc|record|event|question|answer)(id|key) pk uuid",
    "source": f"{_PERSON}*screenname {_PERSON}*username {_PERSON}*(handle|acct) "
    f"{_PERSON}+(login|uniqueid) source(name)? author {_PERSON}+name "
    f"{_PERSON}+(display|real|nick|full)name account user {_PERSON}+firstname from sender "
    "by channel(title|name) creator / "
    f"/ .*(screenname|username|uniqueid|login|nickname) (.*{_PERSON}.*|display|full)?name "
    f".*({_PERSON}|writer|speaker|publisher|poster|submitter|customer|"
    "(posted|submitted|created|written|reported)by)(name|nick|handle)? "
    "aut(or|eur|ore) usuario utilisateur "
    ".*(作者|昵称|用户名) (user|author)hash",
    "created_at": f"{_POST}?createdat datetime dateunixtime timestamp date createdutc created "
    f"postedat publishedat published {_POST}?{_WHEN}*{_MADE}{_WHEN}* "
    f"{_POST}?(date|time){_WHEN}* timeparsed {_POST}?ts / "
    f"/ .*({_MADE}|date|time|epoch|unix|stamp).* (.*ed)?at",
    "text": "extendedtweetfulltext notetweettext fulltext text tweettext rawcontent content tweet "
    "posttext body message post selftext textoriginal textdisplay comment(text|body) / comment "
    f"{_POST}{_BODY} contenttext content(html|rendered) tweets review caption(text)? desc "
    f"/ .*({_BODY}|{_POST}|caption|desc|answer|question|feedback|sentence|内容).* line",
    "title": f"title(rendered)? headline subject posttitle / / {_POST}(title|headline|subject) "
    "t[ií]tulo titre titel titolo 标题",
    "description": "description summary abstract",
    "url": "(status|tweet|post)url (tweet)?permalink htmlurl url link (twitter|web)url "
    f"/ / (web|share)?{_POST}?(url|link)",
    "retweets": " ".join(map(_counted, ("retweet", "repost", "(reblog|boost)", "share")))
    + f" rts {_counted('forward')} / / .*(retweet|repost|share)s?count .*转发.*",
    "score": f"score ups {_counted('(upvote|point)')} "
    + _counted("(like|favou?rite|digg|vote|thumbsup)")
    + f" / / {_POST}(score|likes?{_COUNT}?) thumbsup helpful(yes|votes)? .*(?<!dis)likes?count.* "
    ".*点赞.*",
    "weight": "weight",
    "keywords": "keywords",
    "vector": "vector embedding",
    "deleted": "deleted",
    "edited_at": "editedat editedunixtime editdate",
    "deleted_source": "deletedsource",
    "lang": "lang language",
    "forum": "subreddit",
    "clock": "time / / .*(time|hour|hora|heure|zeit).*",
    "zone": "timezone tz utcoffset",
}
_WRAPPER = re.compile(
    "data|payload|value|record|post|tweet|message|item|node|snippet|toplevelcomment|legacy|fields"
    "|attributes|properties|document|body|core|result"
)
_PART = re.compile(
    f"{_PERSON}+(results)?|{_COUNT}+|{_RETWEETED}|source|id|(extended|note)tweet|content|caption|title"
)
_ORIGINAL = re.compile(f"({_RETWEETED})(?!count)")
_ABOUT_A_PERSON = re.compile(f"{_PERSON}|bio$|join|birth|signature|location")
ORIGINAL = "original "
"""Starts the role of a field of the post that a row retweets."""


class Candidate(NamedTuple):
    """A path that may fill a role. The best sorts first."""

    strength: Strength
    distance: int
    """How many levels up from the text it branches off."""
    rank: int
    path: str


@lru_cache(4096)
def plain(name: str) -> str:
    """`Created At (UTC)` is `createdat`."""
    return re.sub(r"[\W_]|\(?\butc\b\)?\W*$", "", name.casefold())


def steps(path: str) -> list[str]:
    return [plain(step) for step in re.split("[./]", path)]


@cache
def _compiled(role: str) -> list[tuple[Strength, re.Pattern[str]]]:
    groups = zip(Strength, _PATTERNS[role].split("/"), strict=False)
    return [(strength, re.compile(one)) for strength, group in groups for one in group.split()]


@lru_cache(2**14)
def _candidate(role: str, path: str, text: str, wrapped: bool) -> Candidate | None:
    inner, around = steps(path), steps(text)[:-1]
    while around and len(inner) > 1 and inner[0] == around[0]:
        inner, around = inner[1:], around[1:]
    *outer, last = inner
    if role == "id" and outer not in ([], ["id"]):
        return None
    name = "".join(s.removesuffix("results") for s in outer if not (wrapped and is_wrapper(s)))
    name += last
    if role.startswith(ORIGINAL):
        prefix = _ORIGINAL.match(name)
        if not prefix:
            return None
        role, name = role.removeprefix(ORIGINAL), name[prefix.end() :]
    # Longer names are sentences, on which the patterns would be slow.
    if len(name) >= 60:
        return None
    for rank, (strength, pattern) in enumerate(_compiled(role)):
        if pattern.fullmatch(name):
            return Candidate(strength, len(around), rank, path)
    return None


def candidates(
    role: str, paths: Iterable[str], text: str = "", *, wrapped: bool = True
) -> list[Candidate]:
    """Best first. Paths beside `text` are preferred. If `wrapped`, `data.x` is read as `x`."""
    found = filter(None, (_candidate(role, path, text, wrapped) for path in paths))
    # The plainest name wins a tie: `id` over a database's `_id`, `username` over `from_username`.
    return sorted(found, key=lambda one: (one[:3], one.path.count("."), len(one.path)))


@lru_cache(4096)
def roles_of(path: str) -> frozenset[str]:
    """What it may be taken for by its name alone."""
    *_, last = steps(path)
    name = last if last.endswith("id") and all(map(is_wrapper, steps(path)[:-1])) else path
    roles = [*_PATTERNS, *(ORIGINAL + role for role in _PATTERNS)]
    found = {role: _candidate(role, name, "", True) for role in roles}
    return frozenset(role for role, one in found.items() if one and one.strength < Strength.HINT)


def words(path: str) -> list[str]:
    """Those of its last step: `stats.votesUp` has `votes` and `up`."""
    name = re.sub("(?<=[a-z])(?=[A-Z])", " ", path.rpartition(".")[2])
    return re.findall(r"[^\W_]+", name.casefold())


def has_word_of(role: str, path: str) -> bool:
    """Whether one of its words, in the singular or the plural, is a usual name for the role."""
    # A score that is qualified, as in `toxicity_score`, is a model's.
    stems = [word.removesuffix("s") for word in words(path) if word != "score"]
    found = candidates(role, [stem + end for stem in stems for end in ("", "s")])
    return any(one.strength < Strength.HINT for one in found)


def is_wrapper(name: str) -> bool:
    """Whether an object of this name is the post itself."""
    return bool(_WRAPPER.fullmatch(plain(name)))


@lru_cache(4096)
def holds_fields(name: str) -> bool:
    """Whether an object of this name is the post, or a part of it such as its author."""
    return is_wrapper(name) or bool(len(name) < 60 and _PART.fullmatch(plain(name)))


def is_about_a_person(path: str) -> bool:
    """Such as an author's biography, or the day on which they joined."""
    return len(path) < 200 and any(_ABOUT_A_PERSON.search(s) for s in steps(path) if len(s) < 30)


def column(names: Iterable[str], wanted: str) -> str | None:
    """The column that the user means, in any case and spelling."""
    alike = [name for name in names if plain(name) == plain(wanted)]
    return wanted if wanted in alike else next(iter(alike), None)
