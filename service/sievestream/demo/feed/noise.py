"""The news as a social network has it: passed on by readers, among small talk and spam."""

import tomllib
from collections.abc import Iterable, Iterator
from functools import partial
from importlib.resources import files
from itertools import dropwhile
from random import Random

from sievestream.demo.feed import news
from sievestream.demo.feed.news import OUTLETS, MadeUpPost, StoryKind, story_kinds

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
_LIFETIME = 40.0


def made_up_news_with_noise(
    seed: int = 0, *, start: float, interval: float
) -> Iterator[dict[str, object]]:
    """Like `made_up_news`, but with one story of each kind, which comes back from time to time.

    Two floods would be told in the same sentences, and so read as one story told twice.
    """
    rng = Random(seed)
    stories = [kind.settled(rng) for kind in story_kinds()]
    posts = news.in_order(rng, stories, partial(_coverage, rng))
    posts = dropwhile(lambda post: post.due < _LIFETIME, posts)
    return news.as_items(_among_noise(rng, posts), seed, start=start, interval=interval)


def _coverage(rng: Random, story: StoryKind, breaks: float) -> Iterator[MadeUpPost]:
    size = min(rng.paretovariate(news.SIZE_SHAPE), _LARGEST)
    texts = story.tell(rng, times=len(OUTLETS))
    report = partial(news.report, rng, breaks=breaks, lifetime=_LIFETIME)
    for outlet, text in zip(rng.sample(OUTLETS, len(texts)), texts, strict=True):
        yield report(outlet, text, news.BASE_RETWEETS * size)
    for text in rng.choices(texts, k=int(_READERS * size)):
        yield report(_account(rng), text, _READER_RETWEETS)


def _among_noise(rng: Random, posts: Iterable[MadeUpPost]) -> Iterator[MadeUpPost]:
    path = files("sievestream.demo.feed").joinpath("noise.toml")
    tables = tomllib.loads(path.read_text(encoding="utf-8"))
    small_talk, spam = (StoryKind.of(**tables[name]) for name in ("small-talk", "spam"))
    for post in posts:
        while (draw := rng.random()) < SMALL_TALK + SPAM:
            source, kind = (SPAMMER, spam) if draw < SPAM else (_account(rng), small_talk)
            yield MadeUpPost(post.due, source, kind.tell(rng, times=1)[0], int(rng.expovariate(2)))
        yield post


def _account(rng: Random) -> str:
    return f"account-{rng.randrange(_ACCOUNTS):04}"
