"""The stories that are shown, and the posts that tell them, from one choice to the next."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Set
from typing import NamedTuple

from sievestream.model.item import Item, is_edit, merged
from sievestream.model.severity import Severity
from sievestream.model.summary import Activity, Pick, Telling, moment, pick
from sievestream.objectives.text.extract import language_for_page
from sievestream.objectives.words import Sum, Words
from sievestream.stories.labels import label

# A story's posts over time, for a small chart.

_BARS = 24
_STEPS = (1, 5, 15, 60, 300, 900, 1800, 3600, 3 * 3600, 6 * 3600, 12 * 3600, 86400)
"""In seconds. Longer steps are a day, doubled as often as it takes."""
_YEAR_1 = -62135596800
"""The earliest time that a date can hold."""


class Chart(NamedTuple):
    start: float
    step: int
    posts: list[int]

    def without(self, times: Iterable[float]) -> "Chart":
        gone = Counter((time - self.start) // self.step for time in times)
        return self._replace(posts=[max(n - gone[bar], 0) for bar, n in enumerate(self.posts)])

    def published(self) -> Activity:
        return Activity(start=moment(self.start), step=self.step, posts=self.posts)


def chart(posts: Iterable[tuple[float, float]], first: float, last: float) -> Chart:
    """From `first` to `last`, in the shortest round step that needs at most 24 bars.

    Each of the `posts` is a time, and what the post counts for.
    """
    steps = (*_STEPS, *(_STEPS[-1] * 2**n for n in range(1, 40)))
    step = next(step for step in steps if last // step - first // step < _BARS)
    sums = defaultdict[float, float](float, {last // step: 0})
    for time, count in posts:
        sums[time // step] += min(count, 1e15)
    bars = range(int(first // step), int(max(sums)) + 1)
    return Chart(max(bars.start * step, _YEAR_1), step, [round(sums[bar]) for bar in bars])


_WORDS = Words(Sum())


class Story(NamedTuple):
    """The order of the fields is part of the stored format. 0.2.0 had four, and 0.3.0 eight."""

    shown: str
    gain: float
    similar: int
    also: list[str]
    name: str = ""
    label: str = ""
    since: float = 0.0
    activity: Chart | None = None
    posts: int | None = None
    sources: int | None = None
    entered: float | None = None
    quoted: str | None = None
    """The post that the label is from."""
    severity: Severity | None = None

    @property
    def ids(self) -> list[str]:
        """Of the posts whose words it holds."""
        return list(dict.fromkeys([self.shown, *self.also, self.quoted or self.shown]))


class Shown:
    """It keeps the posts whole, since they can leave the sample before the next choice."""

    def __init__(self, stories: Iterable[Story] = (), items: Mapping[str, Item] = {}) -> None:
        self.stories = list(stories)
        self.posts = {i: items[i] for story in self.stories for i in story.ids}

    def posts_of(self, story: Story) -> list[Item]:
        return [self.posts[i] for i in story.ids]

    def without(self, ids: Set[str], members: Callable[[str], list[Item]]) -> "Shown":
        """Another post of the story takes a deleted one's place, with no new choice.

        `members` gives a story's posts that remain in the sample, best first.
        """
        stories, items = [], dict(self.posts)
        for story in self.stories:
            if ids.isdisjoint(story.ids):
                stories.append(story)
                continue
            left = {p.id: p for p in self.posts_of(story) + members(story.name) if p.id not in ids}
            if posts := list(left.values())[: len(story.ids)]:
                items |= {post.id: post for post in posts}
                gone = [post for post in self.posts_of(story) if post.id in ids]
                stories.append(_less(gone, _told_by(posts, story)))
        return Shown(stories, items)

    def edit(self, items: Iterable[Item]) -> bool:
        """Applies the edits among `items` to the posts that are shown. True if there were any."""
        edited = set()
        for item in items:
            if (known := self.posts.get(item.id)) and is_edit(item, known):
                self.posts[item.id] = merged(known, item)
                edited.add(item.id)
        self.stories = [
            story if edited.isdisjoint(story.ids) else _told_by(self.posts_of(story), story)
            for story in self.stories
        ]
        return bool(edited)

    def picks(self) -> list[Pick]:
        return list(map(self._pick, self.stories))

    def _pick(self, story: Story) -> Pick:
        others = map(self.posts.__getitem__, story.also)
        also = [Telling(id=i.id, source=i.source, text=i.text, url=i.url) for i in others]
        post = self.posts[story.shown]
        fields: dict[str, object] = {"similar": story.similar, "also": also}
        fields |= {"lang": language_for_page(post.text, post.lang), "severity": story.severity}
        if story.activity:
            fields |= {"story": story.name, "label": story.label}
            fields |= {"since": moment(story.since), "activity": story.activity.published()}
        fields |= {"posts": story.posts, "sources": story.sources}
        if story.entered is not None:
            fields["entered_at"] = moment(story.entered)
        return pick(_WORDS.prepare(post), story.gain).model_copy(update=fields)


def _less(gone: list[Item], story: Story) -> Story:
    """Its counts are lowered by these posts. The next choice counts it afresh."""
    bars = story.activity and story.activity.without(post.time for post in gone)
    posts = story.posts and max(story.posts - len(gone), 1)
    return story._replace(similar=max(story.similar - len(gone), 1), posts=posts, activity=bars)


def _told_by(posts: list[Item], story: Story) -> Story:
    first, *others = (post.id for post in posts)
    phrase, quoted = label(posts, story.label)
    return story._replace(shown=first, also=others[: len(story.also)], label=phrase, quoted=quoted)
