"""Crashes, standbys and stops, as real processes."""

import json
import signal
from random import Random

import feedparser

import chaos
import reference
from reference import additive
from stack import eventually, item_ids


def test_kills_and_a_frozen_broker_of_three_lose_nothing(tmp_path, apache):
    faults = ["killed worker", "frozen broker", "killed coordinator", "killed broker"]
    assert chaos.run(tmp_path, chaos.made_up_posts(), faults, Random(1)) >= 0.99


def test_a_standby_takes_over_and_a_paused_coordinator_cannot_write_over_it(stack, apache):
    stack.create("source.wire")
    worker, first = stack.run("source"), stack.run("coordinator").ready()
    standby = stack.run("coordinator").ready()
    stack.send("source.wire", additive("dam", 3))
    eventually(lambda: "dam" in standby.get("/summary")[1])
    assert [node.metric("coordinator_active") for node in (first, standby)] == [1, 0]
    eventually(lambda: "<entry>" in standby.get("/feed.atom")[1])
    [dam] = feedparser.parse(standby.get("/feed.atom")[1]).entries

    first.send_signal(signal.SIGSTOP)
    stack.send("source.wire", additive("fair", 2))
    stack.summary(seen=2)
    first.send_signal(signal.SIGCONT)
    stack.send("source.wire", additive("storm", 1))
    assert item_ids(stack.summary(seen=3)) == {"dam", "fair", "storm"}
    eventually(lambda: sum(node.metric("coordinator_active") for node in (first, standby)) == 1)
    counts = [(s["sequence"], s["stats"]["seen"]) for s in stack.summaries()]
    assert [seen for _, seen in counts] == sorted(seen for _, seen in counts)
    assert counts == sorted(dict(counts).items())
    assert worker.poll() is first.poll() is None
    eventually(lambda: standby.get("/feed.atom")[1].count("<entry>") == 3)

    def feed_of(node):
        return node.get("/feed.atom")[1].replace(f"127.0.0.1:{node.port}", "")

    eventually(lambda: feed_of(first) == feed_of(standby))
    feed = feedparser.parse(standby.get("/feed.atom")[1])
    assert not feed.bozo
    assert feed.entries[-1] == dam


def test_without_a_coordinator_a_worker_stops_reading(stack):
    stack.create("source.wire")
    coordinator, worker = stack.run("coordinator"), stack.run("source", data="no/folder").ready()
    stack.send("source.wire", additive("dam", 3))
    stack.summary(seen=1)
    coordinator.terminate()
    eventually(lambda: "waiting for a coordinator" in worker.get("/readyz")[1])
    stack.send("source.wire", *[additive(f"p{n}", 1) for n in range(50_000)])
    restarted = stack.run("coordinator")
    assert worker.metric("input_bytes_total") < 1_000_000
    stack.summary(seen=50_001)
    assert restarted.poll() is None
    assert not (stack.folder / "no").exists()


def test_sigterm_stores_what_was_read_and_other_settings_are_refused(stack):
    stack.create("source.wire")
    node = stack.run("all", "--flush-after", "1h").ready()
    stack.send("source.wire", additive("dam", 3))
    eventually(lambda: node.metric("buffered_items"))
    node.terminate()
    assert node.wait(15) == 0
    assert item_ids(stack.summary(seen=1)) == {"dam"}

    refused = stack.run("all", "--epsilon", 0.2)
    assert refused.wait(30) == 1
    assert (
        "made with --epsilon 0.1, and this coordinator has --epsilon 0.2" in refused.log.read_text()
    )

    stack.send("changelog", b"\x00", key="position/forged")
    refused = stack.run("all")
    assert refused.wait(30) == 1
    assert f"damaged ({stack.name}.changelog" in refused.log.read_text()


def test_with_its_changelog_deleted_it_starts_over_and_the_sequence_still_rises(stack, apache):
    stack.create("source.wire")
    stack.send("source.wire", additive("dam", 3))
    node = stack.run()
    before = stack.summary(seen=1)
    node.terminate()
    node.wait()
    stack.delete("changelog")
    node = stack.run().ready()
    eventually(lambda: stack.summaries()[-1]["sequence"] > before["sequence"])
    assert json.loads(node.get("/summary")[1])["items"] == before["items"]


def test_each_group_stays_exact_through_a_kill(stack):
    posts = reference.random_posts(Random(0), 600, [f"w{n}" for n in range(90)])
    stack.create("source.wire", 3)
    stack.send("source.wire", *posts[:200])
    node = stack.run("all", "--group-by", "source", "--k", 4)
    stack.summary(seen=200)
    stack.send("source.wire", *posts[200:])
    node.kill()
    stack.run("all", "--group-by", "source", "--k", 4)
    stack.summary(seen=600)
    latest = {record.key(): json.loads(record.value()) for record in stack.records("summaries")}
    for source in ("s0", "s1", "s2"):
        best = reference.greedy_value([post for post in posts if post["source"] == source], 4)
        assert latest[f"current/{source}".encode()]["value"] >= 0.99 * best
