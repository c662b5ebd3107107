"""What the paper's pseudocode leaves open, or gets wrong."""

from random import Random

import pytest

import reference
from cluster import Cluster
from reference import additive, ids
from sievestream.protocol.messages import Report, Round
from summarising import summary_of


def sieves(cluster):
    return cluster.coordinator.state.by_key[0]


def test_no_step_samples_nothing_so_equal_items_fill_a_sieve():
    summary = summary_of([additive(f"p{n}", 1) for n in range(60)], k=40, plain=True)
    assert len(summary.items) == 40


def test_a_buffer_that_runs_out_ends_the_sampling_and_the_last_one_is_flushed():
    assert ids(summary_of([additive("a", 1), additive("b", 1)], plain=True)) == {"a", "b"}


@pytest.mark.parametrize("plain", [True, False])
def test_worthless_items_open_no_thresholds(plain):
    cluster = Cluster(plain=plain)
    cluster.publish("a", additive("zero", 0), {"id": "mute", "text": "the"})
    summary = cluster.settle()
    assert (summary.items, summary.value, summary.stats.seen) == ([], 0, 2)
    assert not any(sieves.by_level for sieves in cluster.coordinator.state.by_key.values())


def test_the_best_singleton_and_the_lower_bound_never_fall():
    cluster, history = Cluster(k=3, plain=True), []
    for post in reference.random_posts(Random(1), 30):
        cluster.publish("a", post)
        cluster.settle(2)
        history.append((sieves(cluster).best_singleton, sieves(cluster).lower_bound))
    for column in zip(*history, strict=True):
        assert list(column) == sorted(column)


def test_the_lowest_threshold_keeps_its_items_from_batch_to_batch():
    cluster = Cluster(k=10, plain=True)
    cluster.publish("a", additive("big", 10))
    cluster.settle()
    lowest = min(sieves(cluster).by_level)
    cluster.publish("a", additive("tiny", 0.01))
    cluster.settle()
    assert list(sieves(cluster).by_level[lowest]) == ["big"]


def test_the_best_set_outlives_its_threshold():
    posts = [additive("a", 8), additive("b", 3), additive("c", 3), additive("d", 3)]
    with pytest.warns(UserWarning, match="void"):
        assert summary_of(posts, k=3, epsilon=0.5, plain=True, buffer=1).value == pytest.approx(14)


def test_a_set_that_was_the_best_is_not_discarded_with_its_threshold():
    cluster = Cluster(k=3, epsilon=0.3, plain=True, buffer=1)
    values = []
    for number, worth in enumerate([2, 2, 2, 5, 9, 3, 20, 4, 4]):
        cluster.publish("a", additive(f"p{number}", worth))
        values.append(cluster.settle(2).value)
    assert values == sorted(values)


def test_what_one_sieve_drops_another_still_takes():
    cluster = Cluster(k=4, plain=True)
    cluster.publish("a", additive("big", 8), additive("small", 2))
    cluster.settle()
    holds = {"small" in sieve for sieve in sieves(cluster).by_level.values()}
    assert holds == {True, False}


def test_thresholds_are_pruned_within_the_first_batch():
    summary = summary_of([additive(f"p{n}", 1) for n in range(79)], k=20, plain=True)
    assert summary.stats.batches == 1
    unpruned = 20 * 40  # Every threshold from Δ/2k(1 + ε) to Δ would fill.
    assert summary.stats.peak_sieve_items <= unpruned / 4


@pytest.mark.parametrize("steps", [2, 7, 100])
def test_many_steps_per_round_never_run_past_k_and_take_fewer_rounds(steps):
    posts = [additive(f"p{n}", 1) for n in range(70)]
    slow, fast = (summary_of(posts, k=23, plain=True, steps_per_round=r) for r in (1, steps))
    assert len(fast.items) == 23
    assert fast.stats.rounds < slow.stats.rounds


def test_the_best_sieve_is_topped_up_except_under_plain():
    posts = [additive("small", 1), additive("big", 100)]
    assert ids(summary_of(posts, k=2, buffer=1)) == {"big", "small"}
    assert ids(summary_of(posts, k=2, buffer=1, plain=True)) == {"big"}


def test_an_item_is_sent_once_and_all_thresholds_share_a_round():
    cluster = Cluster(k=5, plain=True)
    cluster.publish("a", *reference.random_posts(Random(0), 60))
    summary = cluster.settle()
    reports = [message for message in cluster.transcript if isinstance(message, Report)]
    sent = [item.id for report in reports for answer in report.answers for item in answer.items]
    assert len(sent) == len(set(sent)) == summary.stats.items_sent
    first = next(m for m in cluster.transcript if isinstance(m, Round) and m.asks)
    assert len(first.asks[0].draws["a"]) > 5


def test_bytes_are_counted_in_both_directions():
    post = {"id": "a", "text": "x" * 10_000}
    assert summary_of([post]).stats.bytes_sent > 2 * 10_000


def test_filtering_on_arrival_spares_batches():
    posts = reference.random_posts(Random(0), 5000, [f"w{n}" for n in range(500)])
    plain, filtered = summary_of(posts, k=5, plain=True), summary_of(posts, k=5)
    assert filtered.stats.batches * 3 < plain.stats.batches
