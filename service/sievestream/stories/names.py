"""Gives each story a name, and finds the story again among the next choice's clusters.

A story is known by its members, the sampled posts that were in it. It goes on as the cluster that
holds the most of them. If they have scattered, it goes on with the post that was shown.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence, Set
from hashlib import blake2b
from math import sqrt

from msgspec import Struct, msgpack
from msgspec.structs import replace

from sievestream.model.item import Item

_CORE = 0.25
"""A cluster must hold this share of a story's members to be that story."""
_STRAYS = 0.5
"""This many times the root of a story's posts may be strays from before it began."""


class Named(Struct, array_like=True):
    name: str
    born: float
    """The stream's newest time when it got its name."""
    since: float
    first: str | None
    """The post that `since` is the time of. None once that is deleted."""
    members: list[str]
    """The ids of its sampled posts, the best telling first."""
    is_joined: bool = False
    """It lies within another story, and has its name back if the two part again."""


class StoredNames(Struct):
    births: int = 0
    stories: list[tuple[Named, list[int]]] = []
    """Members are places among the sample's sorted ids, which take far less room than the ids."""


class Names:
    """Of one summary: every story that has been shown, and still has a post in the sample."""

    def __init__(self, scope: str = "") -> None:
        """`scope` tells this summary from those of other windows and groups."""
        self.known: dict[str, Named] = {}
        """By name, oldest first."""
        self._scope, self._births = scope, 0

    def follow(self, cluster_of: Mapping[str, int], shown: Set[str]) -> dict[int, Named]:
        """Which story each cluster is. `cluster_of` is by id, and `shown` are stories' names."""
        for story in self.known.values():
            story.members = [i for i in story.members if i in cluster_of]
        within = {i for story in self.known.values() if story.is_joined for i in story.members}
        claims, scattered = defaultdict[int, list[tuple[Named, int]]](list), []
        for story in (story for story in self.known.values() if story.members):
            # If joined stories part, each goes with the posts that were its own.
            own = [i for i in story.members if story.is_joined or i not in within] or story.members
            [(cluster, count)] = Counter(map(cluster_of.__getitem__, own)).most_common(1)
            if count >= _CORE * len(own):
                claims[cluster].append((story, count))
            elif story.name in shown:
                scattered.append(story)
        named = {cluster: self._oldest(rivals, shown) for cluster, rivals in claims.items()}
        for story in scattered:
            named.setdefault(cluster_of[story.members[0]], story)
        return named

    def _oldest(self, rivals: list[tuple[Named, int]], shown: Set[str]) -> Named:
        """Of stories that have joined. A few posts that are not shown do not rename a story."""
        enough = _CORE * max(count for _, count in rivals)
        oldest = next(story for story, count in rivals if story.name in shown or count >= enough)
        for story, _ in rivals:
            story.is_joined = story is not oldest
        return oldest

    def add(self, posts: Sequence[Item], now: float) -> Named:
        """A new story. Its name is a hash of its posts, so no other state gives it to another."""
        self._births += 1
        contents = [(post.id, post.text, post.keywords, post.direction) for post in posts]
        digest = blake2b(msgpack.encode((self._scope, self._births, contents)), digest_size=8)
        # The letter keeps a spreadsheet from reading a name as a number.
        story = Named(f"s{digest.hexdigest()}", now, now, None, [])
        update(story, posts, set())
        self.known[story.name] = story
        return story

    def forget_others(self, found: Set[str], room: int) -> None:
        """Of the stories not `found` in this choice, the newest stay, up to `room` members."""
        for name, story in reversed(list(self.known.items())):
            if name not in found:
                room -= len(story.members)
                if room < 0 or not story.members:
                    del self.known[name]

    def withdraw(self, ids: Set[str]) -> None:
        for story in self.known.values():
            if not ids.isdisjoint(story.members):
                story.members = [i for i in story.members if i not in ids]
            story.first = None if story.first in ids else story.first

    def merge(self, other: "Names", new_ids: Mapping[str, str]) -> None:
        """`new_ids` has each post of the other part that comes along, by its id there."""
        for story in other.known.values():
            members = [new_ids[i] for i in story.members if i in new_ids]
            first = story.first and new_ids.get(story.first, story.first)
            self.known.setdefault(story.name, replace(story, members=members, first=first))
        self.known = dict(sorted(self.known.items(), key=lambda pair: pair[1].born))
        self._births += other._births

    def stored(self, ids: Iterable[str]) -> StoredNames:
        """`ids` are the sample's, here and in `restore`."""
        places = {item_id: place for place, item_id in enumerate(sorted(ids))}
        stories = [
            (replace(story, members=[]), [places[i] for i in story.members if i in places])
            for story in self.known.values()
        ]
        return StoredNames(self._births, stories)

    def restore(self, stored: StoredNames, ids: Iterable[str]) -> None:
        by_place = dict(enumerate(sorted(ids)))
        self._births = stored.births
        for story, places in stored.stories:
            self.known[story.name] = replace(story, members=[by_place[n] for n in places])


def update(story: Named, posts: Sequence[Item], sampled: Set[str]) -> None:
    """These are now its posts. One that the sample has let go still says when it began."""
    story.members = [post.id for post in posts]
    earliest = _beginning(posts)
    if story.first is None or story.first in sampled or earliest.time < story.since:
        story.since, story.first = earliest.time, earliest.id


def _beginning(posts: Sequence[Item]) -> Item:
    """The first post, but for strays: those before a silence that is long for this story."""
    by_time = sorted(posts, key=lambda post: post.time)
    for place in range(int(_STRAYS * sqrt(len(by_time) - 1)), 0, -1):
        first, middle = by_time[place], by_time[(place + len(by_time)) // 2]
        if first.time - by_time[place - 1].time > 2 * (middle.time - first.time):
            return first
    return by_time[0]
