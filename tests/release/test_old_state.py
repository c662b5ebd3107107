"""State that release 0.1.0 wrote to Apache Kafka opens whole, and the stream goes on."""

import base64
import json

import pytest
from confluent_kafka import Producer

from cluster import Cluster
from reference import at, deletion, ids
from stack import item_ids

STATES = ["defaults", "plain", "half-life", "windows", "deletions", "logdet"]
DAY = 86400
SCOOP = {
    "id": "scoop",
    "created_at": at(3 * DAY - 60),
    "text": "Made-up comet lands",
    "retweets": 10**7,
    "vector": [50, 50, 50],
}

every_state = pytest.mark.parametrize("name", STATES)


def changelog(state):
    return [(key, value and base64.b64decode(value)) for key, value in state["changelog"]]


def last_summary(state):
    return [*state["summaries"].values()][-1]


def opened(state):
    cluster = Cluster(**state["options"])
    table = dict(changelog(state))
    cluster.stored = {k: v for k, v in table.items() if v is not None and k != "seal"}
    cluster.published.clear()
    cluster.restart()
    return cluster


def leaves(record, path=""):
    if not isinstance(record, dict | list):
        return {path: record}
    parts = record.items() if isinstance(record, dict) else [*enumerate(record), ("n", len(record))]
    return {p: leaf for name, part in parts for p, leaf in leaves(part, f"{path}/{name}").items()}


def assert_same(summary, old, but=()):
    """Fields may be added. A coordinator that takes over repeats the summary, as a new record."""
    assert summary["sequence"] > old["sequence"]
    assert summary["entered"] == summary["left"] == []
    skipped = ("sequence", "entered", "left", *but)
    expected = leaves({name: part for name, part in old.items() if name not in skipped})
    found = {path: leaf for path, leaf in leaves(summary).items() if path in expected}
    assert found == pytest.approx(expected)


@every_state
def test_the_summary_is_the_one_that_the_release_published_last(recorded, name):
    state = recorded(f"state-{name}")
    summary = opened(state).coordinator.current()
    assert_same(summary.model_dump(mode="json"), last_summary(state))


@every_state
def test_only_what_lies_beyond_the_stored_position_is_counted(recorded, name):
    state = recorded(f"state-{name}")
    cluster = opened(state)
    [position] = [key for key in cluster.stored if key.startswith("position/")]
    cluster.publish(position.removeprefix("position/"), *state["input"], SCOOP)
    summary = cluster.settle(4)
    assert (summary.stats.seen, summary.stats.rejected) == (len(state["input"]) + 1, 1)
    assert "scoop" in ids(summary)
    assert summary.sequence > last_summary(state)["sequence"]


@every_state
def test_a_deleted_item_is_replaced_as_well_as_the_release_replaced_it(recorded, name):
    state = recorded(f"state-{name}")
    cluster, old = opened(state), state["after_deleting_the_first_item"]
    first = last_summary(state)["items"][0]["id"]
    cluster.publish("ap", deletion(first))
    summary = cluster.settle(4)
    assert first not in ids(summary)
    assert len(summary.items) >= len(old["items"])
    assert summary.value >= 0.995 * old["value"]


@every_state
def test_what_is_stored_on_top_of_it_opens_again(recorded, name):
    cluster = opened(recorded(f"state-{name}"))
    cluster.publish("ap", SCOOP)
    before = cluster.settle(4)
    cluster.restart()
    after = cluster.coordinator.current()
    assert (after.items, after.stats.seen) == (before.items, before.stats.seen)


def test_ids_that_were_deleted_stay_out(recorded):
    state = recorded("state-deletions")
    cluster = opened(state)
    first, second = [record["id"] for record in state["input"] if record.get("deleted")]
    cluster.publish("ap", SCOOP | {"id": first}, SCOOP | {"id": second})
    summary = cluster.settle(4)
    assert summary.stats.seen == len(state["input"]) + 2
    assert ids(summary) == item_ids(last_summary(state))


def test_a_closed_window_stays_closed(recorded):
    cluster = opened(recorded("state-windows"))
    cluster.publish("ap", SCOOP | {"created_at": at(0)})
    assert cluster.settle(4).stats.late == 1
    assert not [summary for summary in cluster.published if summary.window.start.day == 1]


def test_an_older_window_that_was_open_keeps_its_items(recorded):
    state = recorded("state-windows")
    cluster, old = opened(state), state["summaries"]["2021-06-02T00:00:00Z"]
    cluster.publish("ap", SCOOP | {"created_at": at(DAY)})
    cluster.settle(4)
    *_, summary = [summary for summary in cluster.published if summary.window.start.day == 2]
    assert (summary.entered, len(summary.left)) == (["scoop"], 1)
    assert {*ids(summary), *summary.left} == {*item_ids(old), "scoop"}


def test_run_goes_on_from_the_changelog_of_the_release(recorded, stack):
    state = recorded("state-deletions")
    stack.create("changelog", **{"cleanup.policy": "compact"})
    producer = Producer(stack.config | {"enable.idempotence": True})
    for key, value in changelog(state):
        producer.produce(f"{stack.name}.changelog", value, key)
    assert producer.flush(60) == 0
    stack.create("source.wire")

    node = stack.run("all", *state["flags"]).ready()
    assert_same(json.loads(node.get("/summary")[1]), last_summary(state), but=["stats"])
    stack.send("source.wire", SCOOP | {"id": "never-sent"}, SCOOP)
    summary = stack.summary(seen=len(state["input"]) + 2)
    assert item_ids(summary) - item_ids(last_summary(state)) == {"scoop"}
