import hashlib
import json
import re
import tracemalloc
from collections import deque
from itertools import islice
from random import Random
from statistics import median

import pytest

from sievestream.demo.feed.news import OUTLETS, StoryKind, made_up_news, story_kinds

NEW_YEAR_2024 = 1_704_067_200.0


def take(count, seed=0, start=NEW_YEAR_2024, interval=0.25):
    return list(islice(made_up_news(seed, start=start, interval=interval), count))


@pytest.fixture(scope="module")
def posts():
    return take(20_000)


def test_a_seed_decides_the_news():
    assert take(200, seed=1) == take(200, seed=1)
    assert [post["text"] for post in take(200, seed=1)] != [post["text"] for post in take(200)]


def test_without_noise_the_news_is_that_of_the_first_release():
    assert hashlib.sha256(json.dumps(take(2500)).encode()).hexdigest()[:16] == "44b494d2695dae0c"


def test_posts_have_the_fields_of_an_item(posts):
    for post in posts:
        assert post.keys() == {"id", "source", "created_at", "text", "retweets"}
        assert isinstance(post["retweets"], int)
        assert post["retweets"] >= 0


def test_posts_are_one_interval_apart_in_utc():
    assert [post["created_at"] for post in take(3, interval=0.501)] == [
        "2024-01-01T00:00:00.000Z",
        "2024-01-01T00:00:00.501Z",
        "2024-01-01T00:00:01.002Z",
    ]


def test_feeds_that_overlap_in_time_share_no_id():
    starts = [NEW_YEAR_2024 + delay for delay in (0, 1e-6, 0.25, 60)]
    assert len({post["id"] for start in starts for post in take(500, start=start)}) == 2_000


def test_a_dozen_outlets_all_post_and_can_name_a_topic(posts):
    assert len(set(OUTLETS)) == 12
    assert {post["source"] for post in posts} == set(OUTLETS)
    assert all(re.fullmatch(r"[a-z-]+", outlet) for outlet in OUTLETS)


def test_every_kind_of_story_reads_as_finished_sentences_of_tweet_length():
    kinds = story_kinds()
    assert len(kinds) >= 40
    for kind in kinds:
        texts = kind.tell(Random(0), times=100)
        assert len(set(texts)) == len(texts) >= 9
        for text in texts:
            assert re.fullmatch(r"[A-Z0-9][^{}]{20,278}\.", text)


def test_no_filled_slot_puts_a_before_a_vowel(posts):
    slip = re.compile(r"\ba ([aeiou]|8|11\b|18\b)", re.IGNORECASE)
    assert [post["text"] for post in posts if slip.search(post["text"])] == []


def test_reports_of_one_story_agree_on_its_facts():
    kind = StoryKind.of(["Fog in {town}", "Mist over {town}", "Haze above {town}"], details=[])
    texts = kind.tell(Random(0), times=3)
    assert len(set(texts)) == 3
    assert len({text.split()[-1] for text in texts}) == 1


def test_one_post_in_a_hundred_takes_a_large_share_of_the_retweets(posts):
    retweets = sorted((post["retweets"] for post in posts), reverse=True)
    assert sum(retweets[: len(retweets) // 100]) > 0.2 * sum(retweets)
    assert retweets[0] > 100 * median(retweets)


def test_memory_does_not_grow_with_the_stream():
    feed = made_up_news(start=NEW_YEAR_2024, interval=1)
    next(feed)
    tracemalloc.start()
    try:
        deque(islice(feed, 20_000), maxlen=0)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 200_000
