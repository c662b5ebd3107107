"""The made-up feed with readers, small talk and spam."""

import re
from collections import Counter
from itertools import islice

import pytest

from sievestream import Summarizer
from sievestream.demo.feed.news import OUTLETS, SPAMMER, made_up_news, story_kinds
from stack import cli

POSTS_IN_THE_DEMO = 2500
PATTERNS = [
    re.compile("|".join(re.sub(r"\\\{\w+\\\}", ".+", re.escape(t)) for t in kind.templates), re.I)
    for kind in story_kinds()
]


def take(seed, count=POSTS_IN_THE_DEMO):
    return list(islice(made_up_news(seed, start=1_704_067_200, interval=0.01, noise=True), count))


def story_of(text):
    """None for small talk and spam."""
    return next((n for n, pattern in enumerate(PATTERNS) if pattern.fullmatch(text)), None)


def test_a_fifth_is_small_talk_and_a_tenth_is_one_accounts_spam():
    noise = Counter(post["source"] for post in take(0) if story_of(post["text"]) is None)
    assert noise.pop(SPAMMER) == pytest.approx(POSTS_IN_THE_DEMO / 10, rel=0.2)
    assert noise.total() == pytest.approx(POSTS_IN_THE_DEMO / 5, rel=0.2)
    assert max(noise.values()) < 5
    assert noise.keys().isdisjoint(OUTLETS)


def test_a_seed_decides_the_posts():
    assert take(1, 200) == take(1, 200)


@pytest.mark.parametrize("seed", range(3))
def test_the_stories_are_twenty_different_pieces_of_news(seed):
    summarizer = Summarizer(objective="stories")
    summarizer.extend(take(seed))
    stories = {story_of(pick.text) for pick in summarizer.summary().items}
    assert len(stories - {None}) == 20


def test_noise_is_not_added_to_files():
    result = cli("publish", "posts.jsonl", "--noise")
    assert result.returncode == 2
    assert "--made-up" in result.stderr
