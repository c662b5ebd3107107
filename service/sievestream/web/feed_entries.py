"""The feed's entries, and how a published summary changes them.

An entry has its post only while an open summary shows it. Summaries are all that is read, and
they do not tell of a post that is deleted after it has left, or after its window has closed.
"""

from collections.abc import Iterable
from hashlib import blake2b
from typing import NamedTuple

import msgspec

_TEXT_LENGTH = 2000


class EntryPost(msgspec.Struct):
    """What an entry shows of a pick. Counts are left out, or it would change all the time."""

    source: str
    text: str | None = None
    url: str | None = None
    label: str | None = None


class _FeedPick(EntryPost, kw_only=True):
    id: str
    story: str | None = None


_PICK = msgspec.json.Decoder(_FeedPick)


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
    """A `EntryPost` as JSON, while it is shown."""

    @property
    def story(self) -> str | None:
        return None if self.subject.startswith("pick:") else self.subject


def changes(shown: Iterable[FeedEntry], publications: Iterable[Publication]) -> list[FeedEntry]:
    """The entries that are new or different, given those that had posts before."""
    by_summary: dict[tuple[int, str], dict[str, FeedEntry]] = {}
    for entry in shown:
        by_summary.setdefault((entry.age, entry.name), {})[entry.subject] = entry
    changed: dict[tuple[int, str, str], FeedEntry] = {}
    for age, name, time, picks, final in publications:
        before, posts = by_summary.get((age, name), {}), _posts(picks)
        after = by_summary[age, name] = {}
        for subject in before.keys() | posts.keys():
            post = None if final else posts.get(subject)
            known = before.get(subject) or changed.get((age, name, subject))
            if known and known.post == post:
                entry = known
            else:
                published = known.published if known else time
                entry = FeedEntry(age, name, subject, published, time, post)
                changed[age, name, subject] = entry
            if post:
                after[subject] = entry
    return list(changed.values())


def _posts(picks: list[msgspec.Raw]) -> dict[str, str]:
    posts = {}
    for raw in picks:
        try:
            pick = _PICK.decode(raw)
        except (ValueError, msgspec.DecodeError, RecursionError):
            continue
        text = pick.text
        if text and len(text) > _TEXT_LENGTH:
            text = f"{text[:_TEXT_LENGTH]}…"
        subject = pick.story or f"pick:{blake2b(pick.id.encode(), digest_size=12).hexdigest()}"
        posts[subject] = msgspec.json.encode(
            EntryPost(pick.source, text, pick.url, pick.label)
        ).decode()
    return posts
