"""Every algorithm against its promise, by brute force."""

import json
import math
import subprocess
import sys
from itertools import combinations
from random import Random
from statistics import fmean
from typing import get_args

import numpy as np
import pytest

import reference
from reference import additive, deletion, ids, optimum
from sievestream import ItemError, r_squared
from sievestream.model.options import Method
from stack import cli, write_lines
from summarising import summary_of

EPSILON = 0.1
ALWAYS = {
    "batch-sieve++": 1 / 2 - 3 * EPSILON / 2,
    "sieve++": 1 / 2 - EPSILON,
    "sieve": 1 / 2 - EPSILON,
    "sample-one": 1 / 2 - EPSILON,
    "preemption": 1 / 4,
    "greedy": 1 - 1 / math.e,
    "salsa": 1 / 2 - EPSILON,
    "p-pass": 1 - (2 / 3) ** 2 - EPSILON,
    "robust": 1 / 2 - EPSILON,
    "star-t": 0.149,
    "two-stage": 1 / (6 + EPSILON),
}
NAMES = get_args(Method.model_fields["algorithm"].annotation)
SECTION_6 = NAMES[NAMES.index("salsa") :]
seeds = pytest.mark.parametrize("seed", range(12))
pruned_or_not = pytest.mark.parametrize("prune", [True, False])


def summarise(records, algorithm, **options):
    return summary_of(records, algorithm=algorithm, **{"epsilon": EPSILON} | options)


def instance(seed, count=10):
    random = Random(seed)
    objective = ["keywords", "coverage", "logdet"][seed % 3]
    return random, reference.random_posts(random, count), random.randint(1, 5), objective


def worth(summary, posts, objective):
    chosen = [post for post in posts if post["id"] in ids(summary)]
    assert len(chosen) == len(summary.items) <= summary.k
    return reference.value(chosen, objective)


@seeds
@pruned_or_not
@pytest.mark.parametrize("algorithm", ALWAYS)
def test_a_promise_for_any_order_holds(algorithm, prune, seed):
    _, posts, k, objective = instance(seed)
    best, rising = optimum(posts, k, objective), sorted(posts, key=reference.weight)
    for order in (posts, rising, rising[::-1], posts + posts):
        summary = summarise(
            order, algorithm, k=k, objective=objective, prune=prune, buffer=3, plain=True
        )
        assert worth(summary, posts, objective) >= summary.value * (1 - 1e-9)
        assert summary.value >= ALWAYS[algorithm] * best


@seeds
@pruned_or_not
def test_salsa_beats_a_half_in_random_order(prune, seed):
    random, posts, k, objective = instance(seed)
    orders = (random.sample(posts, len(posts)) for _ in range(10))
    values = [summarise(o, "salsa", k=k, objective=objective, prune=prune).value for o in orders]
    assert fmean(values) > optimum(posts, k, objective) / 2


@pytest.mark.parametrize("passes", [1, 3, 6])
def test_more_passes_promise_more(passes):
    for _, posts, k, objective in map(instance, range(12)):
        value = summarise(
            posts, "p-pass", k=k, objective=objective, passes=passes, epsilon=0.01
        ).value
        assert value >= (0.99 - (passes / (passes + 1)) ** passes) * optimum(posts, k, objective)


@pytest.mark.parametrize("seed", range(6))
@pruned_or_not
@pytest.mark.parametrize("algorithm", ["robust", "star-t"])
def test_the_promise_outlives_the_worst_two_deletions(algorithm, prune, seed):
    _, posts, k, objective = instance(seed, 8)
    posts[seed]["weight"] = 1e9
    for gone in combinations(posts, 2):
        left = [post for post in posts if post not in gone]
        records = posts + [deletion(post["id"]) for post in gone]
        summary = summarise(records, algorithm, k=k, objective=objective, prune=prune, deletions=2)
        assert worth(summary, left, objective) >= ALWAYS[algorithm] * optimum(left, k, objective)


@pytest.mark.parametrize("seed", range(4))
@pruned_or_not
def test_robust_stream_keeps_its_promise_in_the_mean_whichever_item_is_deleted(prune, seed):
    """At this ε a bin is full with five, so items are really chosen at random."""
    _, posts, _, objective = instance(seed, 14)
    options = {"k": 3, "objective": objective, "prune": prune, "deletions": 1, "epsilon": 0.2}
    posts = [post | {"weight": 1 + post["weight"] % 1} for post in posts]
    for gone in posts:
        left, records = [post for post in posts if post is not gone], [*posts, deletion(gone["id"])]
        runs = [summarise(records, "robust-stream", seed=coin, **options) for coin in range(5)]
        mean = fmean(worth(summary, left, objective) for summary in runs)
        assert mean >= (1 / 2 - 0.2) * optimum(left, 3, objective)


@pytest.mark.parametrize("algorithm", ["robust", "robust-stream", "star-t"])
def test_deleted_giants_have_not_pruned_away_what_is_left(algorithm):
    giants = [additive(f"giant{n}", 1e6) for n in range(3)]
    small = [additive(f"p{n}", 1) for n in range(300)]
    records = giants + small + [deletion(giant["id"]) for giant in giants]
    assert summarise(records, algorithm, k=10, deletions=3).value >= 7


@pytest.mark.parametrize("seed", range(4))
@pruned_or_not
def test_streak_keeps_its_promise_for_r_squared(prune, seed):
    random = np.random.default_rng(seed)
    features = random.normal(size=(6, 30)) + 1.5 * random.normal(size=30)
    target = features[0] - features[1] + 0.3 * random.normal(size=30)

    def fit(rows):
        design = np.vstack([np.ones(30), features[list(rows)]]).T
        return 1 - np.var(target - design @ np.linalg.pinv(design) @ target) / np.var(target)

    sets = [set(rows) for size in range(3) for rows in combinations(range(6), size)]
    gamma = min(
        sum(fit(b | {e}) - fit(b) for e in a - b) / (fit(a | b) - fit(b))
        for a in sets
        for b in sets
        if a - b
    )
    values = []
    for order in (random.permutation(6) for _ in range(8)):
        items = [{"id": int(row), "vector": features[row]} for row in order]
        summary = summarise(items, "streak", k=2, objective=r_squared(target), prune=prune)
        assert summary.value == pytest.approx(fit(map(int, ids(summary))))
        values.append(summary.value)
    promise = (1 - EPSILON) * gamma * (math.sqrt(2 - math.exp(-gamma / 2)) - 1) ** 2 / 2
    assert gamma < 1
    assert fmean(values) >= max(
        promise * max(map(fit, sets)), max(fit([e]) for e in range(6)) - 1e-9
    )


@seeds
@pruned_or_not
def test_two_stage_serves_several_objectives(prune, seed):
    _, posts, _, _ = instance(seed, 8)
    names = ["keywords", "coverage", "logdet"]

    def value(kept):
        return fmean(optimum(kept, 2, name) for name in names)

    summary = summarise(posts, "two-stage", k=3, picks=2, objective=names, prune=prune)
    assert value([post for post in posts if post["id"] in ids(summary)]) >= summary.value - 1e-9
    assert summary.value >= ALWAYS["two-stage"] * max(map(value, combinations(posts, 3)))


@pytest.mark.parametrize("algorithm", SECTION_6)
def test_pruning_saves_memory(algorithm):
    posts = [additive(f"p{n}", 1 + n % 7 / 10) for n in range(600)]
    options = {"k": 40, "epsilon": 0.3, "deletions": 1}
    pruned, whole = (summarise(posts, algorithm, prune=p, **options).stats for p in (True, False))
    assert 0 < pruned.peak_stored <= pruned.peak_sieve_items < whole.peak_sieve_items


def test_costs_are_counted_as_defined():
    """At ε = 0.5 and k = 1, an item worth 2 meets the thresholds 1 and 1.5, and fills both."""
    stats = summarise([additive("a", 2), additive("b", 2)], "sieve++", k=1, epsilon=0.5).stats
    assert (stats.rounds, stats.oracle_queries, stats.stored, stats.peak_sieve_items) == (
        2,
        4,
        1,
        2,
    )


@pytest.mark.parametrize(
    ("k", "epsilon", "value", "peak"),
    [
        (10, 0.1, 21.03, 87),
        (50, 0.1, 75.12, 460),
        (100, 0.1, 134.78, 921),
        (10, 0.25, 21.03, 40),
        (50, 0.25, 71.67, 222),
        (100, 0.25, 129.19, 452),
    ],
)
def test_the_sieves_agree_with_the_authors_code_on_their_frames(shared, k, epsilon, value, peak):
    frames = list(map(json.loads, (shared / "data/youtube-frames.jsonl").read_bytes().splitlines()))
    new, old = (
        summarise(frames, a, k=k, epsilon=epsilon, objective="logdet") for a in ("sieve++", "sieve")
    )
    assert (round(new.value, 2), new.stats.peak_sieve_items) == (value, peak)
    assert old.value == pytest.approx(new.value)
    assert old.stats.peak_sieve_items > 3 * peak


@pytest.mark.parametrize("algorithm", NAMES)
def test_each_copes_with_nothing_and_with_worthless_items(algorithm):
    assert summarise([], algorithm).items == []
    assert summarise([additive(f"p{n}", 0) for n in range(9)], algorithm).value == 0


def test_what_an_algorithm_cannot_do_is_refused_by_name():
    with pytest.raises(ItemError, match="salsa cannot take an item back"):
        summarise([deletion("a")], "salsa")
    with pytest.raises(ValueError, match="streak has no --window"):
        summarise([], "streak", window="1d")


def test_the_command_runs_them_and_the_service_does_not_import_them(tmp_path):
    path = write_lines(tmp_path / "p.jsonl", [additive("dam", 3), additive("fair", 2)])
    flags = ["--algorithm", "two-stage", "--objective", "keywords,coverage", "--no-prune", "--json"]
    assert json.loads(cli("summarize", path, *flags).stdout)["value"] == 5
    code = "import sys, sievestream.cli.main, sievestream.kafka.service; print(*sys.modules)"
    assert b"sievestream.algorithms" not in subprocess.check_output([sys.executable, "-c", code])
