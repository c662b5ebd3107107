import json

import pytest

from cluster import Cluster
from reference import additive, at, deletion, ids
from sievestream import Summarizer
from sievestream.coordinator.publishing import Step
from sievestream.model import limits
from stack import cli, write_lines

DAY = 86400


def post(name, day, worth=1):
    return additive(name, worth, created_at=at(day * DAY))


def finals(cluster):
    return [(s.window.start.day, ids(s)) for s in cluster.published if s.window and s.window.final]


@pytest.fixture
def cluster():
    return Cluster(k=2, window="1d")


def test_a_closed_window_is_published_once_and_leaves_the_state(cluster):
    cluster.publish("a", post("quake", 0.5), post("storm", 1.5))
    cluster.settle(20)
    cluster.restart()
    assert ids(cluster.settle(20)) == {"storm"}
    assert finals(cluster) == [(1, {"quake"})]
    assert not any(b"quake" in value or "quake" in key for key, value in cluster.stored.items())
    assert list(cluster.workers["a"].replica.held.ids) == ["storm"]


def test_a_record_within_the_grace_counts_and_a_later_one_is_late(cluster):
    cluster.publish("a", post("quake", 0.5), post("just after", 1 + 10 / DAY))
    cluster.settle(8)
    cluster.publish("a", post("in time", 0.9), post("storm", 1.5))
    cluster.settle(20)
    cluster.publish("a", post("too late", 0.9, 99))
    stats = cluster.settle().stats
    assert finals(cluster) == [(1, {"quake", "in time"})]
    assert (stats.seen, stats.late) == (5, 1)
    assert cluster.published[-1].stats.late == 1


def test_a_lagging_partition_makes_nothing_late(cluster):
    with cluster.silenced("slow"):
        cluster.publish("slow", post("old", 0.5))
        cluster.publish("fast", post("quake", 0.5), post("new", 5.5))
        cluster.settle(60)
        assert not finals(cluster)
    assert cluster.settle(30).stats.late == 0
    assert finals(cluster) == [(1, {"old", "quake"})]


def test_a_backlog_that_is_read_slowly_and_newest_first_makes_nothing_late(cluster):
    cluster.records_per_tick = 1
    cluster.publish("a", *[post(f"p{n}", 20.5 - n / 10) for n in range(200)])
    assert cluster.settle(80).stats.late == 0
    assert [day for day, _ in finals(cluster)] == list(range(1, 21))


def test_an_idle_partition_does_not_hold_a_window_open(cluster):
    cluster.publish("idle", post("quake", 0.5))
    for n in range(20):
        cluster.publish("busy", post(f"p{n}", 1.5))
        cluster.settle(1)
    assert finals(cluster) == [(1, {"quake"})]


def test_with_no_input_at_all_the_clock_closes_the_last_window(cluster):
    cluster.publish("a", post("quake", 1 - 5 / DAY))
    assert not cluster.settle(50).window.final
    assert cluster.settle(30).window.final
    cluster.publish("a", post("too late", 0.5))
    summary = cluster.settle()
    assert (summary.window.start.day, summary.items, summary.stats.late) == (2, [], 1)
    assert finals(cluster) == [(1, {"quake"})]


def test_a_post_dated_ahead_of_the_clock_closes_nothing():
    cluster = Cluster(window="10m")
    cluster.wall_clock = 1622505600
    cluster.publish("a", post("now", 0), post("ahead", 3000 / DAY))
    cluster.settle(30)
    assert not finals(cluster)


def test_a_final_summary_that_a_crash_kept_from_its_topic_is_published_afterwards(cluster):
    apply = cluster.apply
    cluster.apply = lambda step: apply(Step(step.store, step.requests))
    cluster.publish("a", post("quake", 0.5), post("storm", 1.5))
    cluster.settle(20)
    cluster.apply = apply
    cluster.restart()
    cluster.restart()
    assert finals(cluster) == [(1, {"quake"})]


def test_repeats_and_deletions_find_the_window_of_their_id():
    summarizer = Summarizer(window="1d")
    summarizer.extend([post("a", 0), post("b", 0), post("c", 1)])
    summarizer.summaries()
    summarizer.extend([post("a", 1, 5), deletion("b")])
    picks = [[(item.id, item.weight) for item in s.items] for s in summarizer.summaries()]
    assert picks == [[("a", 25)], [("c", 1)]]
    assert ids(summarizer.summary()) == {"c"}


@pytest.mark.parametrize(
    "command", [["summarize"], pytest.param(["demo", "--once"], marks=pytest.mark.server)]
)
def test_a_file_that_runs_newest_first_gives_one_summary_per_window(tmp_path, command):
    path = write_lines(tmp_path / "p.jsonl", [post(f"p{n}", 4.99 - n / 100) for n in range(500)])
    result = cli(*command, path, "--window", "1d", "--json")
    summaries = list(map(json.loads, result.stdout.splitlines()))
    assert [s["window"] for s in summaries] == [
        {"start": f"2021-06-0{d}T00:00:00Z", "end": f"2021-06-0{d + 1}T00:00:00Z", "final": True}
        for d in range(1, 6)
    ]
    assert {(len(s["items"]), s["stats"]["seen"], s["stats"]["late"]) for s in summaries} == {
        (20, 500, 0)
    }


def test_beyond_the_limit_the_service_closes_the_oldest_and_the_library_goes_on(monkeypatch):
    monkeypatch.setattr(limits, "OPEN_WINDOWS", 3)
    posts = [post(f"p{day}", day) for day in range(5)]
    cluster = Cluster(window="1d", grace="999d")
    cluster.publish("a", *posts)
    cluster.settle()
    assert finals(cluster) == [(1, {"p0"}), (2, {"p1"})]
    summarizer = Summarizer(window="1d")
    summarizer.extend(posts)
    assert list(map(ids, summarizer.summaries())) == [{f"p{day}"} for day in range(5)]
