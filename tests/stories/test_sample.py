"""The sample, and its way through batches, storage and restarts."""

import base64
import json
from pathlib import Path
from random import Random

import numpy as np
import pytest

from cluster import Cluster
from made_up_stories import STORIES, posts_about
from reference import at, deletion, ids
from sievestream import Item, Summarizer
from sievestream.model.errors import StateError
from sievestream.model.options import Options
from sievestream.protocol.messages import Round
from sievestream.stories.sample import Priorities, Sample
from stack import cli, write_lines
from summarising import summary_of

FORMAT_2 = Path(__file__).parents[1] / "fixtures/state-2-stories.json"


def items(count, random):
    return [Item(f"p{n}", "s", n, random.paretovariate(1), "text") for n in range(count)]


def sample_of(posts, **options):
    sample = Sample(Options.checked({"objective": "stories", **options}))
    for start in range(0, len(posts), 97):
        sample.offer(posts[start : start + 97])
    return sample


def similar(summary):
    """By the first word of each story."""
    return {
        next(name for name in STORIES if name in pick.text): pick.similar for pick in summary.items
    }


def test_the_hash_is_that_of_the_stored_format():
    priorities = Priorities(Options(seed=7)).of(["1", "é"], np.array([1.0, 4.0]), np.zeros(2))
    assert priorities[0].tolist() == pytest.approx([2.697910597, 2.699150745])


@pytest.mark.parametrize("options", [{}, {"half_life": 500}, {"half_life": 50, "trending": True}])
def test_the_sample_is_the_same_in_any_order_and_with_lighter_copies(options):
    random = Random(0)
    posts = items(3000, random)
    copies = [post.weighing(post.weight / 3) for post in posts[::5]]
    one = sample_of(posts, sample=200, **options)
    other = sample_of(random.sample(posts + copies, 3600), sample=200, **options)
    assert (one.items, one.bars) == (other.items, other.bars)
    assert len(one.current(3000).items) == 200


@pytest.mark.parametrize("half_life", [None, 2000])
def test_the_sample_estimates_the_streams_posts_with_and_without_age(half_life):
    posts = items(4000, Random(0))
    aged = np.array([0.5 ** ((4000 - post.time) / (half_life or np.inf)) for post in posts])
    samples = [
        sample_of(posts, sample=300, seed=seed, half_life=half_life).current(4000)
        for seed in range(20)
    ]
    assert np.mean([one.counts.sum() for one in samples]) == pytest.approx(aged.sum(), rel=0.04)
    assert np.mean([one.unaged.sum() for one in samples]) == pytest.approx(4000, rel=0.04)


def test_workers_send_few_posts_in_one_round_a_batch():
    cluster = Cluster(objective="stories", sample=100)
    cluster.records_per_tick = 250
    cluster.publish("ap", *posts_about(ferry=3000, bridge=2000))
    stats = cluster.settle(12).stats
    assert (stats.seen, stats.stored) == (5000, 100)
    assert stats.items_sent < 600
    assert {message.number for message in cluster.transcript if isinstance(message, Round)} == {0}
    assert not cluster.workers["ap"].replica.held


def test_each_story_is_told_once_with_its_size_and_other_tellings():
    summary = summary_of(posts_about(ferry=30, bridge=20, comet=8), objective="stories", k=3)
    assert list(similar(summary).items()) == [("ferry", 30), ("bridge", 20), ("comet", 8)]
    assert summary.upper_bound is None
    for pick in summary.items:
        assert len({pick.source, *(other.source for other in pick.also)}) == 4


def test_a_published_summary_never_claims_posts_that_its_picks_ignore():
    cluster = Cluster(objective="stories", k=2, flush_after="250ms")
    cluster.records_per_tick = 400
    cluster.publish("ap", *posts_about(ferry=2500, bridge=1500))
    cluster.settle(12)
    assert cluster.published[-1].stats.seen == 4000
    assert len(cluster.published) < cluster.published[-1].stats.batches / 3
    assert similar(cluster.published[-1]) == {"ferry": 2500, "bridge": 1500}
    for summary in cluster.published:
        # Posts are sent as they pass, and count once the rest of their fetch has been filtered.
        assert sum(similar(summary).values()) >= summary.stats.seen


def test_a_deleted_post_leaves_the_picks_the_tellings_and_the_state():
    cluster = Cluster(objective="stories", k=2)
    cluster.publish("ap", *posts_about(ferry=9, bridge=5))
    [first, _] = cluster.settle().items
    gone = [first.id, first.also[0].id]
    cluster.publish("ap", *map(deletion, gone))
    summary = cluster.settle()
    assert similar(summary) == {"ferry": 7, "bridge": 5}
    assert not [i for i in gone if f'"{i}"' in summary.model_dump_json(include={"items"})]
    assert not [key for key in cluster.stored if key.split("/")[-1] in gone]


def test_a_half_life_ages_the_size_of_a_story():
    old = [post | {"created_at": at(0)} for post in posts_about(ferry=40)]
    new = [post | {"created_at": at(7200)} for post in posts_about(bridge=15)]
    summary = summary_of(old + new, objective="stories", k=2, half_life="1h")
    assert list(similar(summary).items()) == [("bridge", 15), ("ferry", 10)]


def test_a_closed_window_has_its_own_stories():
    cluster = Cluster(objective="stories", k=1, window="1h")
    cluster.publish("ap", *(post | {"created_at": at(0)} for post in posts_about(ferry=9)))
    cluster.publish("ap", *(post | {"created_at": at(9000)} for post in posts_about(comet=6)))
    assert similar(cluster.settle(20)) == {"comet": 6}
    assert [similar(s) for s in cluster.published if s.window.final] == [{"ferry": 9}]


def test_format_2_opens_whole_and_the_stream_goes_on():
    """The fixture is what format 2 wrote for these posts. It must never be rewritten."""
    cluster = Cluster(objective="stories", k=2, sample=30)
    stored = json.loads(FORMAT_2.read_text())
    cluster.stored = {key: base64.b64decode(value) for key, value in stored.items()}
    cluster.restart()
    before, more = posts_about(ferry=25, bridge=15), posts_about(comet=50)
    assert list(similar(cluster.coordinator.current())) == ["ferry", "bridge"]
    cluster.publish("ap", *before, *more)
    whole = summary_of(before + more, objective="stories", k=2, sample=30)
    assert (similar(cluster.settle()), cluster.published[-1].stats.seen) == (similar(whole), 90)


def test_k_can_change_at_a_restart_and_the_seed_cannot():
    cluster = Cluster(objective="stories", k=1)
    cluster.publish("ap", *posts_about(ferry=9, bridge=5))
    first = ids(cluster.settle())
    cluster.options = Options(objective="stories", k=2)
    cluster.restart()
    assert first < ids(cluster.published[-1])
    cluster.options = Options(objective="stories", k=2, seed=1)
    with pytest.raises(StateError, match="made with --seed 0"):
        cluster.restart()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"trending": True, "half_life": "1h"}, "goes with --objective stories"),
        ({"embed": "a/model"}, "goes with --objective stories"),
        ({"objective": "stories", "plain": True}, "--plain is the paper's"),
        ({"objective": "stories", "algorithm": "greedy"}, "cannot use greedy"),
    ],
)
def test_options_that_do_not_fit_are_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        Summarizer(**options)


def test_trending_without_a_half_life_keeps_one_sample():
    sample = Sample(Options(objective="stories", trending=True))
    assert len(sample.bars) == 1
    assert sample.current(0.0).past is None


@pytest.mark.parametrize(("count", "times"), [(0, 1), (9, 0)])
def test_keywords_points_to_stories_once_when_no_post_has_a_count(tmp_path, count, times):
    posts = [
        p | {"retweets": count, "created_at": at(n)} for n, p in enumerate(posts_about(ferry=4))
    ]
    result = cli("summarize", write_lines(tmp_path / "posts.jsonl", posts), "--window", "1s")
    assert result.stderr.count("favour long posts. --objective stories") == times
