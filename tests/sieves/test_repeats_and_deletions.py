from random import Random

import pytest

import reference
from cluster import Cluster
from reference import additive, deletion, ids
from sievestream import Summarizer
from sievestream.model import limits

CROWD = [additive(f"p{n}", 10 + n) for n in range(30)]


@pytest.mark.parametrize("plain", [True, False])
def test_a_held_id_keeps_its_first_content_and_takes_its_highest_weight(plain):
    cluster = Cluster(k=2, plain=plain)
    first = {"id": "x", "text": "Dam opens", "retweets": 9000, "created_at": reference.at(0)}
    cluster.publish("a", first, *CROWD)
    cluster.settle()
    for retweets in (9001, 3):
        cluster.publish("b", {"id": "x", "text": "the", "retweets": retweets})
        item = cluster.settle().items[0]
        assert (item.text, item.weight, item.created_at.year) == ("Dam opens", 9001, 2021)
    assert cluster.published[-1].items[0].weight == 9001


@pytest.mark.parametrize("sources", ["aa", "ab", "ba"])
def test_copies_in_one_batch_count_once_at_the_highest_weight(sources):
    cluster = Cluster(k=3)
    cluster.publish(sources[0], additive("x", 2))
    cluster.publish(sources[1], additive("x", 3))
    assert [(item.id, item.weight) for item in cluster.settle().items] == [("x", 9)]


def test_a_replay_sends_nothing_and_changes_nothing():
    cluster = Cluster(k=5)
    cluster.publish("a", *CROWD)
    before = cluster.settle()
    cluster.publish("a", *CROWD)
    after = cluster.settle()
    assert (after.items, after.upper_bound) == (before.items, before.upper_bound)
    assert after.stats.items_sent == before.stats.items_sent


def test_a_deleted_item_leaves_the_summary_and_the_state_and_is_replaced():
    cluster = Cluster(k=3)
    cluster.publish("a", additive("x", 99, text="A regrettable post"), *CROWD)
    cluster.settle()
    assert any(b"regrettable" in value for value in cluster.stored.values())
    cluster.publish("b", deletion("x"))
    summary = cluster.settle()
    assert (ids(summary), cluster.published[-1].left) == ({"p27", "p28", "p29"}, ["x"])
    assert not any(b"regrettable" in value for value in cluster.stored.values())
    assert summary.upper_bound == pytest.approx(summary.value)


def test_a_deleted_id_stays_out_through_a_replay_a_restart_and_a_new_worker():
    cluster = Cluster(k=2)
    cluster.publish("a", deletion("x"), additive("y", 1))
    cluster.settle()
    cluster.restart()
    cluster.publish("new", additive("x", 99))
    assert ids(cluster.settle()) == {"y"}


def test_a_deletion_wins_over_its_item_in_the_same_batch():
    cluster = Cluster(k=2)
    cluster.publish(
        "a", additive("x", 1e6), additive("y", 1), *[additive(f"z{n}", 0) for n in range(9)]
    )
    cluster.publish("b", deletion("x"))
    assert ids(cluster.settle()) == {"y"}
    assert cluster.coordinator.state.by_key[0].best_singleton == 1


@pytest.mark.parametrize("plain", [True, False])
def test_a_deleted_giant_does_not_shut_out_later_posts(plain):
    cluster = Cluster(k=3, plain=plain)
    cluster.publish("a", additive("giant", 1e6))
    cluster.settle()
    cluster.publish("a", deletion("giant"), *CROWD[:3])
    assert ids(cluster.settle()) == {"p0", "p1", "p2"}


def test_the_reserve_refills_a_quarter_of_the_summary():
    posts = reference.random_posts(Random(0), 400, [f"w{n}" for n in range(200)])
    summarizer = Summarizer(k=8)
    summarizer.extend(posts)
    gone = [deletion(item.id) for item in summarizer.summary().items[:2]]
    summarizer.extend(gone)
    summary = summarizer.summary()
    assert len(summary.items) == 8
    assert summary.value >= 0.95 * reference.greedy_value(reference.standing(posts + gone), 8)


def test_only_the_latest_deleted_ids_are_remembered_and_stored(monkeypatch):
    monkeypatch.setattr(limits, "DELETED_IDS", 300)
    cluster = Cluster()
    for start in range(0, 1400, 200):
        cluster.publish("a", *[deletion(f"d{n}") for n in range(start, start + 200)])
        cluster.settle(2)
    assert sorted(key for key in cluster.stored if "deleted" in key) == ["deleted/4", "deleted/5"]
    cluster.restart()
    cluster.publish("a", additive("d1099", 1), additive("d1100", 1), additive("d1399", 1))
    assert ids(cluster.settle()) == {"d1099"}
