"""The best set, its steadiness, and the upper bound."""

from random import Random

import pytest

import reference
from cluster import Cluster, sieves_after
from reference import additive, deletion, ids
from sievestream import Summarizer

WORDS = [f"w{n}" for n in range(60)]


@pytest.mark.parametrize("order", ["random", "rising", "falling"])
@pytest.mark.parametrize("objective", ["keywords", "coverage", "logdet"])
def test_the_summary_is_about_as_good_as_offline_greedy(objective, order):
    posts = reference.random_posts(Random(3), 300, WORDS)
    if order != "random":
        posts.sort(key=reference.weight, reverse=order == "falling")
    cluster = Cluster(k=6, objective=objective, buffer=10)
    for start in range(0, len(posts), 30):
        for post in posts[start : start + 30]:
            cluster.publish(post["source"], post)
        summary = cluster.settle(2)
    assert summary.value >= 0.99 * reference.greedy_value(posts, 6, objective)


def test_a_gain_too_small_to_matter_swaps_nothing_and_a_real_one_is_listed():
    cluster = Cluster(k=2)
    cluster.publish("a", additive("quake", 100), additive("storm", 50))
    cluster.settle()
    cluster.publish("a", additive("drizzle", 50.1))
    assert ids(cluster.settle()) == {"quake", "storm"}
    cluster.publish("a", additive("flood", 52))
    summary = cluster.settle()
    assert (summary.entered, summary.left) == (["flood"], ["storm"])


def test_one_giant_does_not_freeze_the_other_slots():
    summarizer = Summarizer(k=3, buffer=1)
    summarizer.extend([additive("giant", 1e5), additive("a", 1), additive("b", 2)])
    summarizer.summary()
    summarizer.add(additive("c", 1.5))
    assert ids(summarizer.summary()) == {"giant", "b", "c"}


def test_coverage_gives_no_slot_to_a_copy():
    posts = [{"id": n, "text": "Ferry strike ends", "retweets": 900} for n in range(3)]
    summarizer = Summarizer(k=2, objective="coverage")
    summarizer.extend([*posts, {"id": "dam", "text": "Dam opens", "retweets": 1}])
    assert [item.text for item in summarizer.summary().items] == ["Ferry strike ends", "Dam opens"]


def test_the_bound_counts_items_that_were_filtered_out():
    twins = [{"id": f"t{n}", "keywords": ["x"], "weight": 100 - n} for n in range(9)]
    cluster = Cluster(k=2, objective="coverage")
    cluster.publish("a", twins[0], *[additive(f"p{n}", 1) for n in range(9)])
    cluster.settle()
    cluster.publish("a", *twins[1:])
    cluster.settle()
    ledger = cluster.coordinator.state.by_key[0].singletons
    assert ledger.bound(2) == pytest.approx(10 + 99**0.5)


def eventful(random, half_life, deletes):
    """Posts, then copies of them with other weights, and perhaps deletions, all shuffled."""
    posts = reference.random_posts(random, 10)
    span = random.choice([1, 10, 400]) * (half_life or 1)
    posts = [post | {"created_at": reference.at(random.random() * span)} for post in posts]
    copies = [p | {"weight": p["weight"] * 3 * random.random()} for p in random.choices(posts, k=6)]
    records = posts + copies + [deletion(p["id"]) for p in random.sample(posts, 3 * deletes)]
    return random.sample(records, len(records))


@pytest.mark.parametrize("deletes", [False, True])
@pytest.mark.parametrize(
    ("objective", "half_life"),
    [("keywords", None), ("keywords", 3600), ("coverage", 60), ("logdet", None)],
)
@pytest.mark.parametrize("seed", range(25))
def test_the_bound_is_never_below_the_optimum(seed, objective, half_life, deletes):
    random = Random(seed)
    records, k = eventful(random, half_life, deletes), random.randint(1, 4)
    options = {"buffer": random.randint(1, 6), "plain": random.random() < 0.25}
    cluster = Cluster(k=k, objective=objective, half_life=half_life, **options)
    for count in range(1, len(records) + 1):
        cluster.publish(f"s{random.randrange(3)}", records[count - 1])
        if random.random() < 0.4 or count == len(records):
            with sieves_after([0, 0, 3, 6, 16][seed % 5]):
                summary = cluster.settle(3)
            posts = reference.standing(records[:count], half_life, summary.as_of)
            optimum = reference.optimum(posts, k, objective)
            chosen = [post for post in posts if post["id"] in ids(summary)]
            assert len(chosen) == len(summary.items)
            assert summary.value <= reference.value(chosen, objective) * (1 + 1e-6) + 1e-100
            assert summary.upper_bound >= optimum * (1 - 1e-6) - 1e-100
            assert deletes or summary.value >= 0.35 * optimum
