import math

import pytest

from cluster import Cluster
from reference import additive, at, ids
from sievestream import ItemError, Summarizer

HOUR, DAY = 3600, 86400


def test_values_are_stated_at_the_newest_time_and_weights_are_not_aged():
    summarizer = Summarizer(k=1, half_life="6h")
    summarizer.add(additive("quake", 8, created_at=at(0)))
    summarizer.summary()
    summarizer.add(additive("trifle", 0.1, created_at=at(12 * HOUR)))
    summary = summarizer.summary()
    assert (summary.value, summary.items[0].weight) == (pytest.approx(4), 64)
    assert summary.as_of.isoformat() == at(12 * HOUR)


def test_a_new_story_displaces_a_larger_old_one():
    cluster = Cluster(k=1, half_life="6h")
    cluster.publish("a", additive("quake", 1000, created_at=at(0)))
    cluster.settle()
    cluster.publish("a", additive("fair", 1, created_at=at(6 * DAY)))
    assert ids(cluster.settle()) == {"fair"}


def test_ten_years_overflow_nothing_and_leave_memory_flat():
    cluster, sizes = Cluster(k=4, half_life="6h", buffer=4), []
    for week in range(522):
        times = [at((week * 7 - 3650) * DAY + n * HOUR) for n in range(12)]
        posts = [additive(f"{week}/{n}", 1 + n * 7 % 5, created_at=t) for n, t in enumerate(times)]
        cluster.publish("a", *posts)
        summary = cluster.settle(2)
        assert all(item.id.startswith(f"{week}/") for item in summary.items)
        assert 10 < summary.value <= summary.upper_bound < 20
        sizes.append(sum(map(len, cluster.stored.values())))
        if week % 100 == 0:
            cluster.restart()
    assert max(sizes[-50:]) < 1.1 * max(sizes[:50])


def test_one_batch_can_span_thousands_of_half_lives_in_any_order():
    summarizer = Summarizer(k=2, half_life="1m")
    summarizer.extend(additive(f"p{n}", 3, created_at=at(n * 37 % 50 * DAY)) for n in range(50))
    summary = summarizer.summary()
    assert (summary.items[0].id, summary.value) == ("p27", pytest.approx(3))
    assert math.isfinite(summary.upper_bound)


def test_a_post_dated_2099_is_rejected_and_changes_nothing():
    summarizer = Summarizer(half_life="6h")
    summarizer.add(additive("quake", 8, created_at=at(0)))
    before = summarizer.summary()
    with pytest.raises(ItemError, match=r"2099-01-01.* in the future"):
        summarizer.add(additive("prophecy", 8, created_at="2099-01-01"))
    after = summarizer.summary()
    assert (after.items, after.value, after.as_of) == (before.items, before.value, before.as_of)


def test_an_objective_that_does_not_scale_is_pointed_to_windows():
    with pytest.raises(ValueError, match="Use --window"):
        Summarizer(objective="logdet", half_life="6h")
