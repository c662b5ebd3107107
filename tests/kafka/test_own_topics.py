"""The service's own topics are deleted, replaced or cleaned while it runs."""

import json
import re
import secrets
import time

import feedparser
import pytest
from confluent_kafka import KafkaError
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

import apache_kafka
from reference import additive
from sievestream.kafka.client import metadata, topics
from sievestream.kafka.client.clients import Clients
from sievestream.kafka.coordinator.own_topics import Retention
from sievestream.model.deployment import Cluster
from sievestream.model.options import Options
from stack import Stack, eventually, item_ids
from tools import require

pytestmark = pytest.mark.xdist_group("own-topics")

EXPIRING = {"group_by": "room", "half_life": 3600}
QUICK = ("--flush-after", "0.1s")


@pytest.fixture(scope="module")
def kafka(tmp_path_factory):
    """It creates a topic for any producer that asks, and compacts and deletes at once."""
    require(apache_kafka.unavailable())
    properties = {
        "auto.create.topics.enable": "true",
        "num.partitions": "4",
        "log.cleaner.backoff.ms": "200",
    }
    with apache_kafka.ApacheKafka(tmp_path_factory.mktemp("own"), properties) as kafka:
        yield kafka


@pytest.fixture
def stack(kafka, tmp_path):
    stack = Stack(kafka.address, f"t{secrets.token_hex(4)}", tmp_path)
    yield stack
    stack.close()


def clients_of(stack):
    return Clients(Cluster(broker=stack.address, name=stack.name))


def config(stack, suffix):
    return metadata.topic_settings(stack.admin, f"{stack.name}.{suffix}").values


def alter(stack, suffix, changes):
    entries = [
        ConfigEntry(name, str(value), incremental_operation=AlterConfigOpType.SET)
        for name, value in changes.items()
    ]
    topic = ConfigResource("topic", f"{stack.name}.{suffix}", incremental_configs=entries)
    stack.admin.incremental_alter_configs([topic])[topic].result()
    eventually(lambda: all(config(stack, suffix)[n] == str(v) for n, v in changes.items()))


def shown(node):
    status, body = node.get("/summary")
    return json.loads(body) if status == 200 else {"stats": {"seen": 0}}


def has_seen(node, count):
    eventually(lambda: shown(node)["stats"]["seen"] >= count)
    assert shown(node)["stats"]["seen"] == count


def restored(node):
    return node.log.read_text().count("the whole state has been written")


def test_every_deleted_topic_is_made_again_and_the_state_outlives_its_changelog(stack):
    for source in ("gone", "wire"):
        stack.create(f"source.{source}")
    stack.send("source.gone", additive("dam", 3))
    node = stack.run("all", *QUICK).ready()
    stack.summary(seen=1)
    # From here on, only the state knows of that post.
    stack.delete("source.gone")

    stack.delete("changelog")
    eventually(lambda: restored(node) == 1)
    stack.delete("changelog")
    stack.send("source.wire", additive("fair", 2))
    has_seen(node, 2)
    eventually(lambda: restored(node) == 2)

    before = stack.summary(seen=2)
    others = ("summaries", "requests", "replies", "dead-letters")
    for suffix in others:
        stack.delete(suffix)
    eventually(lambda: all(config(stack, suffix) for suffix in others))
    again = stack.summary(seen=2)
    assert again["items"] == before["items"]
    assert again["sequence"] > before["sequence"]
    stack.send("source.wire", additive("storm", 1), b"junk")
    stack.summary(seen=4)
    assert len(stack.records("dead-letters")) == 1
    listed = stack.admin.list_topics(timeout=10).topics
    for topic in topics.Topics(stack.name).own:
        assert len(listed[topic.name].partitions) == 1
        wanted = {name: str(value) for name, value in topic.config.items()}
        assert wanted.items() <= metadata.topic_settings(stack.admin, topic.name).values.items()

    node.ready().terminate()
    assert node.wait(15) == 0
    stack.send("source.wire", additive("flood", 1))
    stack.run("all", *QUICK, data="empty")
    assert item_ids(stack.summary(seen=5)) == {"dam", "fair", "storm", "flood"}


def test_a_service_that_may_not_create_topics_names_what_is_missing_or_unfit(stack):
    stack.create("source.wire")
    own = topics.Topics(stack.name).own
    topics.ensure(clients_of(stack), own)
    node = stack.run("all", "--no-create-topics", *QUICK).ready()
    stack.send("source.wire", additive("dam", 3))
    stack.summary(seen=1)

    stack.delete("changelog")
    stack.send("source.wire", additive("fair", 2))
    eventually(lambda: f"{stack.name}.changelog has been deleted" in node.get("/readyz")[1])
    assert f"{stack.name}.changelog" not in stack.admin.list_topics(timeout=10).topics

    stack.create("changelog")
    eventually(lambda: "changelog has cleanup.policy=delete" in node.get("/readyz")[1])
    stack.summary(seen=2)
    eventually(lambda: restored(node))
    keys = {record.key() for record in stack.records("changelog")}
    assert {b"item/0/dam", b"item/0/fair"} <= keys


def test_an_expired_groups_key_leaves_the_topic_and_an_idle_groups_never_does(stack):
    stack.create("source.wire")
    topics.ensure(clients_of(stack), topics.Topics(stack.name).own)
    alter(stack, "summaries", topics.EXPIRING | {"retention.ms": 6000, "segment.ms": 200})
    flags = ("--group-by", "room", "--half-life", "1h", *QUICK)
    node = stack.run("all", *flags).ready()
    for seen, (room, age) in enumerate([("old", 10**6), ("quiet", 60), ("new", 0)], 1):
        stack.send(
            "source.wire", additive(room, 3) | {"room": room, "created_at": time.time() - age}
        )
        stack.summary(seen=seen)
    eventually(lambda: re.findall('term="(.*?)"', node.get("/feed.atom")[1]) == ["new", "quiet"])
    feed = feedparser.parse(node.get("/feed.atom")[1]).entries
    live = {b"current/quiet", b"current/new"}

    def only_repeats_are_left():
        records = stack.records("summaries", **{"auto.offset.reset": "earliest"})
        keys, summaries = [r.key() for r in records], [json.loads(r.value()) for r in records]
        assert live <= set(keys)
        assert keys[-1] == b"current/new"
        sequences = [summary["sequence"] for summary in summaries]
        assert sequences == sorted(set(sequences))
        return set(keys) == live and not any(one["entered"] or one["left"] for one in summaries)

    eventually(only_repeats_are_left)
    assert feedparser.parse(node.get("/feed.atom")[1]).entries == feed
    assert shown(node)["group"] == "new"
    eventually(lambda: node.get("/summary?group=old")[0] == 404)

    node.terminate()
    assert node.wait(15) == 0
    alter(stack, "summaries", {"retention.ms": 1})
    eventually(lambda: not stack.records("summaries"))
    alter(stack, "summaries", {"retention.ms": topics.RETENTION_MS})
    stack.run("coordinator", *flags)
    eventually(lambda: {record.key() for record in stack.records("summaries")} == live)


def settle(stack, oldest=None, **options):
    return Retention(clients_of(stack), Options.checked(options)).threatens(oldest)


def policy(stack):
    return config(stack, "summaries").get("cleanup.policy")


def test_the_topic_has_a_retention_only_where_groups_expire(stack):
    topics.ensure(clients_of(stack), topics.Topics(stack.name).own)
    eventually(lambda: policy(stack))
    for options in ({}, {"group_by": "room"}, {"half_life": 60}, EXPIRING | {"window": 60}):
        settle(stack, **options)
    assert policy(stack) == "compact"
    settle(stack, **EXPIRING)
    eventually(lambda: policy(stack) == "compact,delete")
    assert config(stack, "summaries")["retention.ms"] == str(topics.RETENTION_MS)
    settle(stack, window=60)
    eventually(lambda: policy(stack) == "compact")


def test_a_long_idle_summary_is_published_again_before_anything_is_deleted(stack):
    clients = clients_of(stack)
    topics.ensure(clients, topics.Topics(stack.name).own)

    def publish(sequence, group, days_ago):
        producer, at = clients.producer(), int(1000 * (time.time() - days_ago * 86_400))
        value = json.dumps({"sequence": sequence, "window": None, "items": []})
        producer.produce(f"{stack.name}.summaries", value, f"current/{group}", timestamp=at)
        assert producer.flush(30) == 0

    publish(5, "long expired", days_ago=30)
    publish(6, "idle", days_ago=30)
    publish(7, "just expired", days_ago=7)
    retention = Retention(clients, Options.checked(EXPIRING))
    assert retention.threatens(6)
    assert policy(stack) == "compact"
    publish(8, "idle", days_ago=0)
    assert not retention.threatens(8)
    eventually(lambda: policy(stack) == "compact,delete")
    assert not settle(stack, 8, **EXPIRING)
    left = [json.loads(record.value())["sequence"] for record in stack.records("summaries")]
    assert left == [7, 8]


@pytest.mark.parametrize("reason", ["not the service's own", "also holds windows"])
def test_a_topic_that_is_not_safe_to_change_gets_the_command_once(stack, caplog, reason):
    clients = clients_of(stack)
    topics.ensure(clients, topics.Topics(stack.name).own)
    if "windows" in reason:
        stack.send("summaries", {"sequence": 1}, key="2021-07-05T00:00:00Z")
    else:
        alter(stack, "summaries", {"retention.ms": -1})
    retention = Retention(clients, Options.checked(EXPIRING))
    assert not retention.threatens(None)
    assert not retention.threatens(None)
    assert policy(stack) == "compact"
    assert caplog.text.count("--add-config 'cleanup.policy=[compact,delete],retention.ms=") == 1
    assert reason in caplog.text


@pytest.mark.parametrize(
    "refused", [{"segment.ms"}, {"segment.ms", "segment.bytes", "max.compaction.lag.ms"}]
)
def test_groups_keys_expire_on_a_cluster_that_refuses_some_settings(stack, monkeypatch, refused):
    refusal, request, change = KafkaError(KafkaError.INVALID_REQUEST), topics._request, topics.alter

    def refusing(call):
        return lambda *given, **more: (
            refusal if refused & given[-1].keys() else call(*given, **more)
        )

    monkeypatch.setattr(topics, "_request", refusing(request))
    monkeypatch.setattr(topics, "alter", refusing(change))
    topics.ensure(clients_of(stack), topics.Topics(stack.name).own)
    eventually(lambda: policy(stack))
    settle(stack, **EXPIRING)
    eventually(lambda: policy(stack) == "compact,delete", 10)
    assert config(stack, "summaries")["retention.ms"] == str(topics.RETENTION_MS)
    settle(stack, window=60)
    eventually(lambda: policy(stack) == "compact", 10)


def test_a_compacted_topic_that_was_made_by_hand_is_left_as_it_is(stack, caplog):
    stack.create("summaries", **{"cleanup.policy": "compact"})
    eventually(lambda: policy(stack))
    settle(stack, **EXPIRING)
    assert "not the service's own" in caplog.text
    assert policy(stack) == "compact"
