"""What a stream says of each id: its text, source, groups, time, weight and existence.

This is the rule of docs/freshness.md, with all the memory it wants. It imports nothing of ours.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

NO_SOURCE = "items"


class Copy(NamedTuple):
    """A post, a new count or an edit. A field that its record lacks is None."""

    id: str
    text: str | None
    source: str | None
    group: str | None
    time: float
    weight: float
    edited: float | None = None
    inserted: float | None = None
    """The time of a database's insert."""
    is_merged: bool = False
    """It came in another part, which knew nothing of this one's deletions."""

    @property
    def written(self):
        return self.edited or self.inserted or -inf


class Deletion(NamedTuple):
    id: str
    time: float = inf


class Withdrawal(NamedTuple):
    source: str


class Skipped(NamedTuple):
    """A copy that is muted, or on no board."""

    id: str


@dataclass
class Post:
    """One id, since it was last deleted."""

    copies: list[Copy]
    outlived: list[Copy] = field(default_factory=list)
    """Older copies, whose deletion came only after a newer one had joined them."""
    may_be_out: bool = False
    """A source that it once had was withdrawn. An id that left with its source may stay out."""

    def latest(self, name):
        """From the latest edit that gives this field, or else from the first copy that does."""
        newest_first = sorted(self.copies, key=lambda copy: -(copy.edited or -inf))
        return next((value for copy in newest_first if (value := getattr(copy, name))), None)

    def is_certain(self, name):
        """False if the latest edit lacks this field, and earlier copies came after later ones."""
        times = [copy.edited or -inf for copy in self.copies]
        newest = self.copies[times.index(max(times))]
        is_in_order = times == sorted(set(times)) and not self.outlived
        return bool(getattr(newest, name)) or not newest.edited or is_in_order

    @property
    def text(self):
        return self.latest("text")

    @property
    def source(self):
        return self.latest("source") or NO_SOURCE

    @property
    def groups(self):
        """Each group's item, as its copies. The first has its time, the heaviest its weight."""
        edits = [copy for copy in self.copies if copy.edited]
        if any(copy.group for copy in edits):
            return {self.latest("group"): self.copies}
        named = {copy.group for copy in self.copies if not copy.edited} or {None}
        if edits:
            return dict.fromkeys(named - {None} or {None}, self.copies)
        return {group: [copy for copy in self.copies if copy.group == group] for group in named}


def boards_of(text, source, options):
    """The boards that a post is on: [None] without boards, and none at all if it is left out."""
    words = set((text or "").split())
    if not {f"@{source}", *words}.isdisjoint(options.get("mute", ())):
        return []
    if "board" not in options:
        return [None]
    return [name for name, wanted in options["board"].items() if not words.isdisjoint(wanted)]


def is_left_out(copy, options):
    """An edit with no text is judged only by the source that it names."""
    if copy.text is None:
        return f"@{copy.source}" in options["mute"]
    return not boards_of(copy.text, copy.source, options)


def left_out(copy):
    """An edit takes older copies out with it. It may itself come again, once a mute is lifted."""
    return Deletion(copy.id, copy.edited - 0.5) if copy.edited else Skipped(copy.id)


def posts_of(records, *, drops=False):
    """The posts that stand after these records, by id. `drops` says that some may be forgotten."""
    outlived = defaultdict(list)
    posts, deleted, withdrawn, sent_by = {}, {}, set(), defaultdict(set)
    for record in records:
        match record:
            case Withdrawal(source):
                withdrawn |= sent_by[source]
                for name in sent_by[source] & posts.keys():
                    post = posts[name]
                    is_named = all(copy.source for copy in post.copies)
                    is_plain = is_named or (post.is_certain("source") and not drops)
                    if post.source == source and is_plain:
                        outlived[name] += posts.pop(name).copies
            case Deletion(name, time):
                deleted[name] = max(time, deleted.get(name, -inf))
                post = posts.pop(name, Post([]))
                if later := [copy for copy in post.copies if copy.written > time]:
                    older = [copy for copy in post.copies if copy not in later]
                    later = [copy._replace(edited=copy.written) for copy in later]
                    posts[name] = Post(later, post.outlived + older)
            case Copy(name):
                sent_by[record.source].add(name)
                if name not in deleted:
                    posts.setdefault(name, Post([])).copies.append(record)
                elif record.written > deleted[name]:
                    copy = record._replace(edited=record.written)
                    posts.setdefault(name, Post([])).copies.append(copy)
                elif record.is_merged:
                    outlived[name].append(record)
    for name, post in posts.items():
        post.outlived += outlived[name]
        post.may_be_out = name in withdrawn or post.text is None
    return posts
