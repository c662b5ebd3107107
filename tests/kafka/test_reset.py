"""`sievestream reset`."""

import json
import signal
from contextlib import closing

import pytest
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, Producer, TopicPartition

from log_segments import MAGIC, flip, long_text, segment_of
from reference import additive
from sievestream import Summarizer
from sievestream.kafka.client import metadata, topics
from sievestream.kafka.client.clients import Clients
from sievestream.kafka.client.summaries import follow_newest
from sievestream.kafka.commands.reset import Reset
from sievestream.kafka.coordinator.table import check_stored_settings
from sievestream.model.deployment import Cluster
from sievestream.model.errors import StateError
from sievestream.model.options import Options
from sievestream.model.summary import to_record
from stack import eventually, item_ids

QUICK = ("--flush-after", "0.2s")
OLD = ("--window", "1h", "--group-by", "source", *QUICK)


def post(name, hour):
    created = f"2024-05-01T{hour:02}:00:00Z"
    return additive(name, 1, text=f"the {name} post", source=name, created_at=created)


def stop(node):
    node.terminate()
    assert node.wait(20) == 0


def reset_here(stack):
    told = []
    clients = Clients(Cluster(broker=stack.address, name=stack.name))
    Reset(clients, told.append).run(create_topics=False)
    return told


def policies(stack):
    topics = (f"{stack.name}.{suffix}" for suffix in ("changelog", "summaries"))
    return {
        metadata.topic_settings(stack.admin, topic).values["cleanup.policy"] for topic in topics
    }


def test_after_a_reset_no_old_post_is_shown_and_a_running_worker_counts_from_the_start(
    apache, stack
):
    stack.create("source.old")
    stack.create("source.new")
    stack.send("source.old", post("flood", 1), post("quake", 2), b"{")
    stack.send("source.new", post("ferry", 3))
    coordinator, _ = stack.run("coordinator", *OLD), stack.run("source")
    last = stack.summary(seen=4)
    eventually(lambda: "the ferry post" in coordinator.get("/feed.atom")[1])
    refused = stack.cli("reset", "--yes")
    assert (refused.returncode, "alive (active on 127.0.0.1" in refused.stderr) == (1, True)

    following = Consumer(stack.config | {"group.id": "test"})
    following.assign([TopicPartition(f"{stack.name}.summaries", 0, OFFSET_BEGINNING)])
    shown = {}

    def follow():
        for record in following.consume(100, 0.1):
            shown[record.key()] = json.loads(record.value())
        return shown

    eventually(follow)
    # Paused, it keeps its place in the group for a while, and its state for good.
    coordinator.send_signal(signal.SIGSTOP)
    asked = stack.cli("reset", input="y\n")
    assert (asked.returncode, "add --yes" in asked.stderr) == (2, True)
    assert "with 4 records counted" in asked.stderr
    assert stack.cli("reset", "--yes").returncode == 0
    with closing(following):
        eventually(lambda: not any(one["items"] for one in follow().values()))
    assert len(shown) == 3
    assert min(one["sequence"] for one in shown.values()) > last["sequence"]
    assert len(stack.summaries()) == 3
    assert policies(stack) == {"compact"}
    assert not [one for one in stack.records("changelog") if b"flood" in one.value()]
    assert len(stack.records("dead-letters")) == 1

    stack.delete("source.old")
    coordinator.send_signal(signal.SIGCONT)
    assert item_ids(stack.summary(seen=1)) == {"ferry"}
    sequences = [one["sequence"] for one in stack.summaries()]
    assert sequences == sorted(set(sequences))
    assert "whole state has been written" not in coordinator.log.read_text()


def test_a_reset_that_is_cut_short_stops_run_and_a_second_completes_it_despite_damage(
    apache, stack, monkeypatch
):
    stack.create("source.wire")
    stack.send("source.wire", post("flood", 1), post("quake", 2))
    node = stack.run("all", *QUICK)
    last = stack.summary(seen=2)
    stop(node)

    def crash(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(topics, "delete_once_allowed", crash)
    with pytest.raises(KeyboardInterrupt):
        reset_here(stack)
    monkeypatch.undo()
    eventually(lambda: "compact,delete" in policies(stack))
    with pytest.raises(StateError, match="a reset has not finished"):
        check_stored_settings(Clients(Cluster(broker=stack.address, name=stack.name)), Options())

    flip(segment_of(stack.admin, f"{stack.name}.changelog"), 0)
    assert reset_here(stack) == []
    eventually(lambda: policies(stack) == {"compact"})
    groups = stack.admin.list_consumer_groups().result().valid
    assert f"{stack.name}.sources" not in {group.group_id for group in groups}
    stack.run("all", "--k", 1, "--half-life", "1h", *QUICK)
    summary = stack.summary(seen=2)
    assert item_ids(summary) == {"quake"}
    assert summary["sequence"] > last["sequence"] + 1


def test_where_kafka_deletes_no_records_a_reset_still_empties_every_key_and_says_so(
    apache, stack, monkeypatch
):
    stack.create("source.old")
    stack.send("source.old", post("flood", 5), post("quake", 6))
    node = stack.run("all", "--window", "1h", *QUICK)
    stack.summary(seen=2)
    stop(node)
    stack.send("changelog", b"junk", key=b"item/\xff")
    refusal = KafkaError(KafkaError.TOPIC_AUTHORIZATION_FAILED)
    monkeypatch.setattr(topics, "delete_before", lambda *_: refusal)
    [told] = reset_here(stack)
    assert "until Kafka compacts it" in told
    assert "Delete and AlterConfigs" in told
    published = {one.key(): json.loads(one.value()) for one in stack.records("summaries")}
    assert [one["items"] for one in published.values()] == [[], []]

    stack.delete("source.old")
    stack.create("source.new")
    stack.send("source.new", post("ferry", 1))
    node = stack.run("all", "--window", "2h", *QUICK)
    assert item_ids(stack.summary(seen=1)) == {"ferry"}
    eventually(lambda: "the ferry post" in node.get("/feed.atom")[1])
    for route in ("/feed.atom", "/summary", "/summary?window=2024-05-01T05:00:00Z"):
        assert not [name for name in ("flood", "quake") if f"{name} post" in node.get(route)[1]]
    listed = json.loads(node.get("/summaries")[1])["summaries"]
    assert [one["window"]["start"] for one in listed] == ["2024-05-01T00:00:00Z"]
    assert item_ids(json.loads(stack.cli("watch", "--once", "--json").stdout)) == {"ferry"}
    [shown] = next(follow_newest(Clients(Cluster(broker=stack.address, name=stack.name))))
    assert [pick.id for pick in shown.items] == ["ferry"]
    assert "was made with" not in node.log.read_text()


@pytest.mark.parametrize("code", [KafkaError.INVALID_REQUEST, KafkaError.UNKNOWN])
def test_a_reset_ends_where_the_cleanup_policy_cannot_be_changed(apache, stack, monkeypatch, code):
    clients = Clients(Cluster(broker=stack.address, name=stack.name))
    topics.ensure(clients, topics.Topics(stack.name).own)
    stack.send("changelog", b"junk", key=b"item/junk")
    monkeypatch.setattr(topics, "alter", lambda *_: KafkaError(code))
    reset_here(stack)
    check_stored_settings(clients, Options())
    assert policies(stack) == {"compact"}


def test_the_summaries_before_a_batch_that_cannot_be_passed_are_withdrawn(apache, stack):
    assert stack.cli("topics").returncode == 0
    topic, producer = f"{stack.name}.summaries", Producer(stack.config | {"linger.ms": 5000})
    producer.list_topics(topic)
    for number in range(1, 10):
        changes = {"sequence": number, "group": f"g{number}", "left": [long_text(number)]}
        record = to_record(Summarizer().summary().model_copy(update=changes))
        producer.produce(topic, record, f"current/g{number}", partition=0)
        if number not in (6, 7):
            producer.flush()
    flip(segment_of(stack.admin, topic), 5, MAGIC)
    clients = Clients(Cluster(broker=stack.address, name=stack.name))
    assert Reset(clients, print).run(create_topics=False) >= 5
