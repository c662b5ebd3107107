import json
from pathlib import Path
from random import Random

import pytest

import reference
from cluster import Cluster
from reference import additive, at, deletion, ids
from sievestream import Summarizer
from sievestream.model import limits
from sievestream.model.summary import record_key
from summarize_command import summarized

WORDS = [f"w{n}" for n in range(60)]
ODD = ["a/b", "50%2F", "a:b", "<script>", "\x1b[2J", "جديد", " "]


def latest(cluster):
    return {summary.group: ids(summary) for summary in cluster.published}


@pytest.mark.parametrize("groups", [3, 25])
@pytest.mark.parametrize("objective", ["keywords", "coverage", "logdet"])
def test_each_group_is_about_as_good_as_its_own_greedy(objective, groups):
    random, cluster = Random(groups), Cluster(k=3, objective=objective, group_by="desk.name")
    posts = reference.random_posts(random, 30 * groups, WORDS)
    posts = [post | {"desk": {"name": f"d{random.randrange(groups)}"}} for post in posts]
    for start in range(0, len(posts), 5 * groups):
        for post in posts[start : start + 5 * groups]:
            cluster.publish(post["source"], post)
        cluster.settle(2)
    ratios = []
    for summary in {summary.group: summary for summary in cluster.published}.values():
        own = [post for post in posts if post["desk"]["name"] == summary.group]
        assert ids(summary) <= {post["id"] for post in own}
        ratios.append(summary.value / reference.greedy_value(own, 3, objective))
        assert summary.upper_bound * ratios[-1] >= summary.value * (1 - 1e-9)
    assert len(ratios) == groups
    assert min(ratios) >= 0.98


@pytest.mark.parametrize("objective", ["keywords", "stories"])
def test_any_text_names_a_group_through_a_restart_and_no_value_is_a_group_too(objective):
    cluster = Cluster(group_by="team", objective=objective)
    named = [{"id": name, "team": name, "text": "Ferry strike ends"} for name in ODD]
    cluster.publish("a", *named, {"id": "none", "text": "Dam opens"})
    cluster.settle()
    cluster.restart()
    cluster.publish("a", deletion("a/b"))
    cluster.settle()
    assert latest(cluster) == {name: {name} for name in ODD} | {"a/b": set(), None: {"none"}}
    keys = {record_key(summary, grouped=True) for summary in cluster.published}
    assert keys == {f"current/{name}" for name in [*ODD, ""]}


def test_each_group_of_a_window_is_closed_once():
    cluster = Cluster(group_by="source", window="1h", grace=0)
    for hour, source in [(0, "x"), (0, "y"), (1, "x")]:
        cluster.publish(
            "a", additive(f"{source}{hour}", 1, source=source, created_at=at(3600 * hour + 9))
        )
    cluster.settle(20)
    finals = [(record_key(s, grouped=True), ids(s)) for s in cluster.published if s.window.final]
    assert finals == [("2021-06-01T00:00:00Z/x", {"x0"}), ("2021-06-01T00:00:00Z/y", {"y0"})]


def test_a_quiet_group_expires_under_a_half_life_and_can_come_back(caplog):
    cluster = Cluster(group_by="source", half_life="1m")
    for name, source, minute in [("old", "x", 0), ("near", "y", 19), ("far", "y", 21)]:
        cluster.publish("a", additive(name, 1, source=source, created_at=at(60 * minute)))
        cluster.settle(3)
        assert latest(cluster)["x"] == (set() if name == "far" else {"old"})
    assert not [key for key in cluster.stored if ":x" in key]
    assert list(cluster.workers["a"].replica.by_key) == [(0, "y")]
    assert "expired" in caplog.text
    cluster.publish("a", additive("back", 1, source="x", created_at=at(60 * 22)))
    cluster.settle(3)
    assert latest(cluster)["x"] == {"back"}


def test_groups_beyond_the_limit_share_one_summary_and_the_log_says_so(monkeypatch, caplog):
    monkeypatch.setattr(limits, "GROUPS", 2)
    summarizer = Summarizer(group_by="source")
    for source in "abcda":
        summarizer.add({"source": source, "text": f"News {source * 3}"})
        summaries = summarizer.summaries()
    assert {s.group: len(s.items) for s in summaries} == {"(other)": 2, "a": 2, "b": 1}
    assert caplog.text.count("share the group (other)") == 1


def test_the_library_gives_the_summary_of_any_group():
    summarizer = Summarizer(group_by="shop")
    summarizer.extend([additive("a", 1, shop=7), additive("b", 1), additive("c", 1, shop="7")])
    found = [ids(summarizer.summary(group=group)) for group in (7, "7", None, "unknown")]
    assert found == [{"a", "c"}, {"a", "c"}, {"b"}, set()]
    with pytest.raises(ValueError, match="no groups"):
        Summarizer().summary(group="7")


def test_a_name_that_no_item_has_gets_a_warning(caplog):
    read = summarized("text,region\nDam opens,north\n", "--group-by", "regoin", name="posts.csv")
    assert "regoin" in caplog.text + read.said


def test_a_stored_state_with_groups_and_a_measured_bandwidth_opens_whole():
    fixture = json.loads(
        (Path(__file__).parents[1] / "fixtures" / "state-2-groups.json").read_text()
    )
    cluster = Cluster(**fixture["options"])
    cluster.stored = {key: bytes.fromhex(value) for key, value in fixture["stored"].items()}
    cluster.restart()
    coordinator = cluster.coordinator
    summaries = map(coordinator.builder.build, coordinator.state.by_key)
    found = {s.group or "": [[i.id for i in s.items], pytest.approx(s.value)] for s in summaries}
    assert found == fixture["summaries"]


def test_an_id_is_an_item_in_each_group_and_its_deletion_is_for_them_all():
    cluster = Cluster(k=1, group_by="source")
    cluster.publish("a", *[additive("same", 1, source=source) for source in "xyz"])
    cluster.settle(3)
    cluster.publish("a", *[additive(f"big{n}", 9, source="x") for n in range(9)])
    cluster.settle(3)
    cluster.publish("a", additive("same", 2, source="z"), additive("same", 3, source="y"))
    cluster.settle(3)
    assert {s.group: s.value for s in cluster.published} == {"x": 9, "y": 3, "z": 2}
    cluster.publish("a", deletion("same"))
    cluster.settle(3)
    assert {s.group: s.value for s in cluster.published} == {"x": 9, "y": 0, "z": 0}
