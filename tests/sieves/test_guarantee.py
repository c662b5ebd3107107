"""The paper's theorems, on seeded random streams."""

import math
from collections import Counter
from random import Random

import pytest

import reference
from cluster import Cluster, sieves_after
from reference import additive, ids
from sievestream import Summarizer
from sievestream.protocol.messages import Report
from sievestream.sieves.threshold_sampling import split


@pytest.mark.parametrize("plain", [True, False])
@pytest.mark.parametrize("objective", ["keywords", "logdet"])
@pytest.mark.parametrize("seed", range(40))
def test_the_summary_keeps_the_guarantee_against_brute_force(seed, objective, plain):
    random = Random(seed)
    posts, k = reference.random_posts(random, 12), random.randint(1, 5)
    epsilon = random.choice([0.02, 0.1, 0.3])
    cluster = Cluster(
        k=k,
        epsilon=epsilon,
        objective=objective,
        plain=plain,
        seed=seed,
        buffer=random.randint(1, 8),
        steps_per_round=random.choice([1, 1, 3, 50]),
    )
    for post in posts:
        cluster.publish(post["source"], post)
    with sieves_after(random.choice([0, 0, 4, 12])):
        summary = cluster.settle(4)
    chosen = [post for post in posts if post["id"] in ids(summary)]
    assert len(chosen) == len(summary.items) <= k
    assert summary.stats.seen == len(posts)
    assert summary.value == pytest.approx(reference.value(chosen, objective))
    assert summary.value >= (0.5 - 1.5 * epsilon) * reference.optimum(posts, k, objective)


@pytest.mark.parametrize("epsilon", [0.05, 0.1, 0.3])
@pytest.mark.parametrize("k", [5, 40, 160])
@pytest.mark.parametrize("order", ["random", "rising"])
def test_memory_is_within_a_constant_times_k_over_epsilon(order, k, epsilon):
    posts = reference.random_posts(Random(k), 600, [f"w{n}" for n in range(400)])
    if order == "rising":
        posts.sort(key=lambda post: post["weight"])
    summarizer = Summarizer(k=k, epsilon=epsilon, plain=True)
    summarizer.extend(posts)
    # Full sieves span a factor of 2(1 + ε)/(1 − 2ε). Above them, sizes fall geometrically.
    full = math.log(2 * (1 + epsilon) / (1 - 2 * epsilon), 1 + epsilon) + 1
    assert summarizer.summary().stats.peak_sieve_items <= k * (full + (1 + epsilon) / epsilon)


def test_a_sample_is_split_in_proportion_to_the_buffers():
    random, pools = Random(0), {"a": 1, "b": 4, "c": 15}
    draws = [split(pools, 5, random) for _ in range(4000)]
    for place in range(5):
        counts = Counter(draw[place] for draw in draws)
        assert [counts[w] / 4000 for w in pools] == pytest.approx([0.05, 0.2, 0.75], abs=0.025)
    assert max(draw.count("a") for draw in draws) == 1


def test_every_item_is_as_likely_to_be_sampled_however_unequal_the_buffers():
    picks = Counter()
    for seed in range(600):
        cluster = Cluster(k=2, plain=True, seed=seed, epsilon=0.3)
        cluster.publish("small", additive("s0", 2))
        cluster.publish("large", *[additive(f"l{n}", 2) for n in range(9)])
        cluster.settle(2)
        reports = [m for m in cluster.transcript if isinstance(m, Report) and m.number == 1]
        drawn = [(level, ids) for r in reports for level, ids in r.answers[0].drawn.items()]
        picks.update(max(drawn)[1])
    chi_squared = sum((picks[name] - 60) ** 2 / 60 for name in picks)
    assert len(picks) == 10
    assert chi_squared < 27.9  # Nine degrees of freedom, at p = 0.001.
