"""The feed's entries, and how a published summary changes them.

An entry has its post only while an open summary shows it. Summaries are all that is read, and
they do not tell of a post that is deleted after it has left, or after its window has closed.
"""

from collections import defaultdict
from collections.abc import Iterable
from hashlib import blake2b
from typing import NamedTuple

import msgspec

_TEXT_LENGTH = 2000


class _FeedPick(msgspec.Struct):
    """What an entry needs of a pick. Counts are left out, or it would change all the time."""

    id: str
    source: str
    text: str | None = None
    url: str | None = None
    label: str | None = None
    story: str | None = None


class Publication(NamedTuple):
    """One record of the summaries topic. A tombstone has no picks."""

    age: int
    name: str
    """These two say which summary it is, as in `IndexEntry`."""
    time: int
    """When it was published, in milliseconds."""
    picks: list[msgspec.Raw]
    final: bool


class FeedEntry(NamedTuple):
    age: int
    name: str
    subject: str
    """The story's name or, with other objectives, `pick:` and a hash of the pick's id."""
    published: int
    updated: int
    post: str | None
    """While it is shown: its `source`, `text`, `url` and `label`, as JSON."""


def changes(shown: Iterable[FeedEntry], publications: Iterable[Publication]) -> list[FeedEntry]:
    """The entries that are new or different, given those that had posts before."""
    by_summary = defaultdict[tuple[int, str], dict[str, FeedEntry]](dict)
    for entry in shown:
        by_summary[entry.age, entry.name][entry.subject] = entry
    changed = {}
    for age, name, time, picks, final in publications:
        entries, posts = by_summary[age, name], _posts(picks)
        for subject in entries.keys() | posts.keys():
            known, post = entries.get(subject), None if final else posts.get(subject)
            if not known or known.post != post:
                published = known.published if known else time
                entries[subject] = FeedEntry(age, name, subject, published, time, post)
                changed[age, name, subject] = entries[subject]
    return list(changed.values())


def _posts(picks: list[msgspec.Raw]) -> dict[str, str]:
    posts = {}
    for raw in picks:
        try:
            pick = msgspec.json.decode(raw, type=_FeedPick)
        except (ValueError, msgspec.DecodeError, RecursionError):
            continue
        text = pick.text
        if text and len(text) > _TEXT_LENGTH:
            text = f"{text[:_TEXT_LENGTH]}…"
        subject = pick.story or f"pick:{blake2b(pick.id.encode(), digest_size=12).hexdigest()}"
        post = {"source": pick.source, "text": text, "url": pick.url, "label": pick.label}
        posts[subject] = msgspec.json.encode(post).decode()
    return posts
