"""Made-up news: its names, its kinds of story, and when and how far each story travels."""

import heapq
import struct
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from importlib.resources import files
from itertools import dropwhile, product
from math import log2
from random import Random
from string import Formatter
from typing import NamedTuple, Self

# The made-up outlets, places and figures that all kinds of story share.

OUTLETS = (
    "daily-figment",
    "fable-wire",
    "imaginary-times",
    "make-believe-mail",
    "mythical-mirror",
    "notional-news",
    "nowhere-herald",
    "phantom-post",
    "pretend-builder",
    "radio-daydream",
    "tall-tale-tribune",
    "unreal-observer",
)


def _names(beginnings: str, endings: str) -> tuple[str, ...]:
    return tuple(map("".join, product(beginnings.split(), endings.split())))


# No two slots share a value, so a team never plays itself and no country borders on itself.
SLOTS: dict[str, tuple[str, ...]] = {
    "town": _names("Brindle Corva Dunmar Lorn Fallow Grella Hesper Quill", "wick stead mere holt"),
    "port": _names("Ambrel Gullen Kelder Marrow Ossel Tarrow", "haven mouth sands"),
    "region": _names("Ardle Brack Ellow Norren Sorrel Wyther", "march fold reach"),
    "country": _names("Bostr Vell Kesm Tarv Zelm", "ovia andia unia"),
    "neighbour": _names("Drav Ilm Pelm Quor", "essia urland"),
    "river": _names("Ash Lull Senn Vorr", "ender ith"),
    "firm": _names("Brax Fennix Oxil Zendr", "ico avel orum"),
    "day": ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"),
    "few": ("three", "four", "five", "six", "seven", "eight", "nine"),
    "percent": tuple(str(number) for number in range(7, 20)),
    "dozens": tuple(str(number) for number in range(24, 80)),
    "hundreds": tuple(str(number) for number in range(200, 950, 10)),
    "thousands": tuple(f"{number:,}" for number in range(2_000, 30_000, 500)),
}


# Reads the kinds of story in story_kinds.toml, and fills in their slots.


class StoryKind(NamedTuple):
    """Something that can happen, such as a flood, and the ways to report it."""

    templates: Sequence[str]
    slots: Mapping[str, Sequence[str]]

    @classmethod
    def of(
        cls,
        wordings: Sequence[str],
        details: Sequence[str],
        slots: Mapping[str, Sequence[str]] | None = None,
    ) -> Self:
        """Pair every wording with every detail, and keep only the slots that they use."""
        endings = ["", *(f" {detail}" for detail in details)]
        templates = [wording + ending for wording in wordings for ending in endings]
        known = {**SLOTS, **(slots or {})}
        used = [name for text in templates for _, name, _, _ in Formatter().parse(text) if name]
        return cls(templates, {name: known[name] for name in used})

    def settled(self, rng: Random) -> Self:
        """One story of this kind: every telling of it has the same facts."""
        return self._replace(slots={name: [rng.choice(v)] for name, v in self.slots.items()})

    def tell(self, rng: Random, times: int) -> list[str]:
        """Invent one story, and give up to `times` different reports of the same facts."""
        facts = {name: rng.choice(values) for name, values in self.slots.items()}
        templates = rng.sample(self.templates, min(times, len(self.templates)))
        texts = [template.format_map(facts) for template in templates]
        return [text[0].upper() + text[1:] for text in texts]


def story_kinds(file: str = "story_kinds.toml") -> list[StoryKind]:
    """Every kind, in the file's order."""
    text = files("sievestream.demo.feed").joinpath(file).read_text(encoding="utf-8")
    return [StoryKind.of(**table) for table in tomllib.loads(text).values()]


# A story is over once this many more have broken. That also bounds the posts held in memory.
LIFETIME = 16.0
# How far through its life a story draws the most attention.
PEAK = 0.25
# The Pareto shape of story sizes. Below 2 the variance is infinite: a few stories dwarf the rest.
SIZE_SHAPE = 1.5
# The retweets of a typical post about the smallest story, at its peak.
BASE_RETWEETS = 25
# The spread, in natural logarithms, of the retweets of posts about one story.
RETWEET_SPREAD = 0.9

# With noise, the news is passed on by readers, among small talk and spam.

SPAMMER = "prize-bot"
# Shares of the stream. The spammer posts more than any one story gets.
SMALL_TALK = 0.2
SPAM = 0.1
# The readers who pass on the smallest story, and how many times larger a story can be.
_READERS = 14
_LARGEST = 8.0
_READER_RETWEETS = 2
_ACCOUNTS = 5000
# So many stories run at once, from the first post on, that the news can fill a summary.
_NOISY_LIFETIME = 40.0


class MadeUpPost(NamedTuple):
    """`due` is on the newsroom's clock, which ticks once per story."""

    due: float
    source: str
    text: str
    retweets: int


def made_up_news(
    seed: int = 0, *, start: float, interval: float, noise: bool = False
) -> Iterator[dict[str, object]]:
    """An endless stream of items, the n-th created at Unix time `start + n * interval`.

    The seed alone decides the outlets, texts and retweets. Ids also hold the exact bits of
    `start`, so a feed that is started again is not mistaken for a replay.
    """
    rng = Random(seed)
    posts = _among_noise(rng) if noise else _in_order(rng, story_kinds(), noise=False)
    prefix = f"{struct.pack('>d', start).hex()}-{seed}"
    for n, post in enumerate(posts):
        created = datetime.fromtimestamp(start + n * interval, UTC)
        yield {
            "id": f"{prefix}-{n}",
            "source": post.source,
            "created_at": created.isoformat(timespec="milliseconds").replace("+00:00", "Z"),
            "text": post.text,
            "retweets": post.retweets,
        }


def _in_order(rng: Random, kinds: list[StoryKind], *, noise: bool) -> Iterator[MadeUpPost]:
    """The coverage of overlapping stories, merged in order of time."""
    waiting: list[MadeUpPost] = []
    now = 0
    while True:
        # Dealt like cards, so that even a short run has news of every kind.
        for kind in rng.sample(kinds, len(kinds)):
            for post in _coverage(rng, kind, now, noise=noise):
                heapq.heappush(waiting, post)
            now += 1
            while waiting and waiting[0].due < now:
                yield heapq.heappop(waiting)


def _coverage(rng: Random, kind: StoryKind, breaks: float, *, noise: bool) -> Iterator[MadeUpPost]:
    """One story's posts. A larger story gets more retweets, and more outlets or more readers."""
    size = rng.paretovariate(SIZE_SHAPE)
    if noise:
        size = min(size, _LARGEST)
        outlets, readers, lifetime = len(OUTLETS), int(_READERS * size), _NOISY_LIFETIME
    else:
        outlets, readers, lifetime = min(3 + int(2 * log2(size)), len(OUTLETS)), 0, LIFETIME

    def report(source: str, text: str, peak_retweets: float) -> MadeUpPost:
        """A post at some point in the life of the story."""
        age = rng.triangular(0, 1, PEAK)
        attention = min(age / PEAK, (1 - age) / (1 - PEAK))
        retweets = peak_retweets * attention * rng.lognormvariate(0, RETWEET_SPREAD)
        return MadeUpPost(breaks + age * lifetime, source, text, int(retweets))

    texts = kind.tell(rng, times=outlets)
    for outlet, text in zip(rng.sample(OUTLETS, len(texts)), texts, strict=True):
        yield report(outlet, text, BASE_RETWEETS * size)
    for text in rng.choices(texts, k=readers):
        yield report(_account(rng), text, _READER_RETWEETS)


def _among_noise(rng: Random) -> Iterator[MadeUpPost]:
    """It has one story of each kind, which comes back from time to time.

    Two floods would be told in the same sentences, and so read as one story told twice.
    """
    small_talk, spam = story_kinds("noise.toml")
    posts = _in_order(rng, [kind.settled(rng) for kind in story_kinds()], noise=True)
    for post in dropwhile(lambda post: post.due < _NOISY_LIFETIME, posts):
        while (draw := rng.random()) < SMALL_TALK + SPAM:
            source, kind = (SPAMMER, spam) if draw < SPAM else (_account(rng), small_talk)
            yield MadeUpPost(post.due, source, kind.tell(rng, times=1)[0], int(rng.expovariate(2)))
        yield post


def _account(rng: Random) -> str:
    return f"account-{rng.randrange(_ACCOUNTS):04}"
