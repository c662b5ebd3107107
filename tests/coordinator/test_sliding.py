import pickle
from datetime import datetime
from random import Random

import pytest

import reference
from cluster import Cluster
from made_up_stories import posts_about
from reference import at, deletion, ids
from sievestream import Summarizer
from sievestream.model.options import Options


def post(name, second, weight=1, **fields):
    words = {"text": f"{name} happened", "keywords": [name], "vector": [weight, second]}
    return {"id": name, "created_at": at(second), "weight": weight} | words | fields


def dated(posts, second):
    return [p | {"id": f"{p['id']}@{second}", "created_at": at(second)} for p in posts]


def distinct_words(items):
    return len({word for item in items for word in item.keywords})


@pytest.mark.parametrize("objective", ["keywords", "coverage", "logdet", distinct_words])
def test_the_span_ends_at_the_newest_post_and_lacks_at_most_a_twelfth(objective):
    summarizer = Summarizer(last=120, k=30, objective=objective)
    for now in range(0, 300, 7):
        summarizer.add(post(f"p{now}", now))
        ages = {now - int(name[1:]) for name in ids(summarizer.summary())}
        assert set(range(0, min(now, 110) + 1, 7)) <= ages <= set(range(121))
    assert (summarizer.summary().last, summarizer.summary().window) == (120, None)


@pytest.mark.parametrize("seed", range(5))
def test_the_bound_covers_the_posts_that_full_panes_have_let_go(seed):
    random, summarizer = Random(seed), Summarizer(last=120, k=2)
    posts = [
        p | {"created_at": at(n // 2)} for n, p in enumerate(reference.random_posts(random, 400))
    ]
    summarizer.extend(posts)
    summary, greedy = summarizer.summary(), reference.greedy_value(posts[-220:], 2)
    assert summary.upper_bound >= summary.value >= 0.97 * greedy


def test_a_long_archive_counts_whole_and_keeps_its_deletions_through_a_save():
    summarizer, records = Summarizer(last=12, k=20), [post(f"p{n}", n) for n in range(10_000)]
    summarizer.extend([deletion("p9999"), *records, post("p9990", 0, weight=5)])
    for one in (pickle.loads(pickle.dumps(summarizer)), summarizer):
        summary = one.summary()
        assert {f"p{n}" for n in range(9987, 9999)} <= ids(summary)
        assert not {"p9985", "p9999"} & ids(summary)
        assert (summary.stats.seen, summary.items[0].id) == (10_002, "p9990")


def test_memory_is_level():
    summarizer = Summarizer(last=12, k=2)
    for now in range(100):
        summarizer.add(post(f"p{now}", now))
        stats = summarizer.summary().stats
    assert stats.peak_stored <= 14


def test_parts_merge_into_the_span_of_the_later_one():
    early, late = Summarizer(last=120), Summarizer(last=120)
    early.extend([post("old", 0), post("kept", 100), post("deleted", 101)])
    late.extend([post("new", 200), deletion("deleted")])
    assert len(early.summary().items) == 3
    assert ids(pickle.loads(pickle.dumps(early)).merge(late).summary()) == {"kept", "new"}
    assert ids(late.merge(early).summary()) == {"kept", "new"}


def test_a_story_keeps_its_name_after_all_its_first_posts_have_left_and_through_restarts():
    cluster, names = Cluster(objective="stories", k=2, last=120), set()
    for second in range(0, 300, 50):
        cluster.publish("wire", *dated(posts_about(ferry=8, bridge=5), second))
        summary = cluster.settle(3)
        names.add(tuple(pick.story for pick in summary.items))
        cluster.restart()
    assert [len(one) for one in names] == [2]
    assert (summary.posts, [pick.posts for pick in summary.items]) == (39, [24, 15])


def test_the_service_moves_on_with_the_clock_and_a_restart_does_not_set_it_back():
    cluster = Cluster(last=60)
    cluster.publish("wire", post("first", 0), post("second", 30))
    assert ids(cluster.settle(20)) == {"first", "second"}
    assert ids(cluster.settle(20)) == ids(cluster.published[-1]) == {"second"}
    cluster.wall_clock += 30
    cluster.restart()
    assert ids(cluster.settle(4)) == ids(cluster.published[-1]) == set()
    assert not [key for key in cluster.stored if key.startswith("item/")]


def test_the_clock_waits_for_a_backlog_and_never_passes_the_present():
    cluster = Cluster(last=60)
    cluster.wall_clock = datetime.fromisoformat(at(0)).timestamp()
    cluster.publish("wire", post("ahead", 4))
    assert ids(cluster.settle(58)) == {"ahead"}
    cluster = Cluster(last=60)
    cluster.publish("wire", post("first", 0))
    cluster.settle(4)
    cluster.publish("wire", post("waiting", 10))
    with cluster.silenced("wire"):
        cluster.settle(70)
    assert ids(cluster.settle(4)) == {"first", "waiting"}


def test_a_group_with_no_post_in_the_span_is_published_empty_and_forgotten():
    cluster = Cluster(last=120, group_by="source")
    cluster.publish("wire", post("quiet", 0, source="a"), post("busy", 0, source="b"))
    cluster.settle(4)
    cluster.publish("wire", post("later", 130, source="b"))
    cluster.settle(4)
    assert {one.group: ids(one) for one in cluster.published} == {"a": set(), "b": {"later"}}
    assert not [key for key in cluster.stored if ":a" in key]


@pytest.mark.parametrize("objective", ["keywords", "stories"])
def test_deleted_and_edited_text_leaves_the_stored_state(objective):
    cluster = Cluster(last=120, objective=objective)
    cluster.publish("wire", post("a", 0, text="secret ferry"), post("b", 50, text="secret comet"))
    cluster.settle(4)
    cluster.publish("wire", deletion("a"), post("b", 50, text="plain comet", edited_at=at(60)))
    cluster.settle(3)
    assert [pick.text for pick in cluster.published[-1].items] == ["plain comet"]
    assert not [value for value in cluster.stored.values() if b"secret" in value]


def test_only_posts_in_the_span_are_counted_and_assigned():
    old, new = (dated(posts_about(ferry=8), second) for second in (0, 500))
    summarizer = Summarizer(objective="stories", k=1, last=120, sample=5)
    with summarizer._stream.counting():
        summarizer.extend(old + new)
        [summary] = summarizer.summaries()
    assert (summary.posts, summary.estimated) == (8, False)
    assert len(summarizer._stream.sampled(summary)) == 5
    assert set(summarizer.assign(old)) == {None}
    assert summary.items[0].story in summarizer.assign(new)


@pytest.mark.parametrize("objective", ["keywords", "stories"])
def test_a_mute_and_boards_can_change_under_it(objective):
    options = {"last": 120, "objective": objective}
    cluster = Cluster(board="a=ferry,comet;b=bridge", **options)
    posts = post("ferry", 0), post("comet", 50), post("bridge", 60)
    cluster.publish("wire", *posts)
    cluster.settle(4)
    cluster.options = Options(board="a=ferry,comet", mute="comet", k=3, **options)
    cluster.restart()
    cluster.settle(4)
    assert {one.group: ids(one) for one in cluster.published} == {"a": {"ferry"}, "b": set()}


def test_another_algorithm_refuses_it():
    with pytest.raises(ValueError, match="greedy has no --last"):
        Summarizer(last="1h", algorithm="greedy")
