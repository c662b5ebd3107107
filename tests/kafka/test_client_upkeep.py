"""What the clients cost when idle, and what is said of properties and open transactions."""

import asyncio
import gc
import json
import logging
import re
import sys
from concurrent.futures import Future
from math import inf
from types import SimpleNamespace

import pytest
from confluent_kafka import KafkaError, KafkaException, Producer, Uuid
from prometheus_client import CollectorRegistry

from cluster import Cluster as InProcess
from reference import additive
from sievestream.kafka.client import health, metadata, source_topics, topics
from sievestream.kafka.client.clients import Clients
from sievestream.kafka.client.protocol_topics import Sender
from sievestream.kafka.client.source_topics import Catalog
from sievestream.kafka.coordinator import sources
from sievestream.kafka.coordinator.own_topics import OwnTopics
from sievestream.kafka.metrics import CoordinatorMetrics
from sievestream.kafka.worker import source_consumer
from sievestream.model.deployment import Cluster
from sievestream.model.errors import SievestreamError
from stack import eventually


@pytest.fixture
def connect(stack, apache, tmp_path, monkeypatch):
    monkeypatch.setattr(health, "_troubles", {})
    logger = logging.getLogger("librdkafka")
    level = logger.level

    def make(*properties):
        (path := tmp_path / "kafka.properties").write_text("\n".join(properties))
        return Clients(Cluster(broker=stack.address, name=stack.name, kafka_config=path))

    yield make
    logger.setLevel(level)


def test_every_property_that_is_overridden_is_named_and_stops_no_client(connect, stack):
    given = {
        "auto.offset.reset": "latest",
        "group.id": "mine",
        "enable.auto.commit": "true",
        "isolation.level": "read_uncommitted",
        "transactional.id": "mine",
        "request.required.acks": "1",
        "partition.assignment.strategy": "range",
    }
    clients = connect(*(f"{name}={value}" for name, value in given.items()))
    assert set(clients.ignored) == {name.removeprefix("request.required.") for name in given}
    stack.create("replies")
    Sender(clients, f"{stack.name}.replies").close()
    producer = clients.producer()
    producer.produce(f"{stack.name}.replies", b"x")
    assert (producer.flush(30), len(stack.records("replies"))) == (0, 1)
    clients.consumer("readers").close()


def test_a_property_with_our_value_or_one_that_we_only_tune_is_not_named(connect):
    same = ("auto.offset.reset=smallest", "enable.auto.commit=0", "acks=-1", "linger.ms=5")
    assert connect(*same, "enable.idempotence=TRUE", "isolation.level=read_committed").ignored == []


def test_librdkafkas_debug_output_reaches_the_log_without_secrets(connect, caplog):
    clients = connect("debug=conf", "client.rack=hunter2", "ssl.key.password=hunter2")
    eventually(lambda: clients.admin.poll(0.1) and "client.rack = [hidden]" in caplog.text)
    assert "hunter2" not in caplog.text


def test_an_open_transaction_is_named_and_a_busy_producer_is_not(connect, stack, monkeypatch):
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now, time=lambda: clock.now)
    monkeypatch.setattr(sources, "time", clock)
    metrics, machine = CoordinatorMetrics(CollectorRegistry()), InProcess().coordinator
    survey = sources.SourceSurvey(Catalog(connect()), metrics, asyncio.Lock())
    producers = {}

    def begin(name):
        producers[name].begin_transaction()
        producers[name].produce(f"{stack.name}.{name}", json.dumps(additive(name, 1)))
        assert producers[name].flush(30) == 0

    for name in ("stuck", "busy"):
        stack.create(name)
        producers[name] = Producer(stack.config | {"transactional.id": f"{stack.name}.{name}"})
        producers[name].init_transactions()
        begin(name)
    for clock.now in (0, 30, 59, 90):
        assert health.current() == []
        patterns = [f"{stack.name}.{name}" for name in producers]
        asyncio.run(survey.run(machine, patterns, closes_windows=False))
        producers["busy"].commit_transaction()
        begin("busy")
    [named] = health.current()
    assert named.kind is health.Kind.OPEN_TRANSACTION
    assert f"open on {stack.name}.stuck:0 at offset 0 for over 60 s" in named.problem
    for producer in producers.values():
        producer.abort_transaction()


def test_looking_at_topics_again_and_again_keeps_no_memory(connect, stack):
    stack.create("source.wire")
    clients, name = connect(), f"{stack.name}.source.wire"
    catalog, own = Catalog(clients), OwnTopics(clients, may_create=True)
    keys = list(eventually(lambda: catalog.ends([name]).spans))

    def ids_alive():
        gc.collect()
        return sum(type(one) is Uuid for one in gc.get_objects())

    before = ids_alive()
    for _ in range(20):
        own.look()
        assert catalog.still_there(list(catalog.ends([name]).spans)) == set(keys)
    # The client's own thread may still hold the last answer.
    eventually(lambda: ids_alive() <= before, 5)


def test_a_topics_id_is_not_freed_under_a_release_that_is_not_known_to_leak(monkeypatch):
    monkeypatch.setattr("confluent_kafka.__version__", "2.99.0")
    held = Uuid(1, 2)
    topic, before = SimpleNamespace(topic_id=held), sys.getrefcount(held)
    source_topics._release_id(topic)
    after = sys.getrefcount(held)
    assert after == before


def test_names_need_no_listing_and_globs_share_one_whose_size_is_known(
    connect, stack, caplog, monkeypatch
):
    monkeypatch.setattr(metadata, "seconds_between", lambda *_: inf)
    for suffix in ("a", "b"):
        stack.create(suffix, partitions=8)
    clients = connect("debug=protocol")

    def answers():
        clients.admin.poll(0.1)
        sizes = re.findall(r"Received MetadataResponse \(v\d+, (\d+) bytes", caplog.text)
        return [int(size) for size in sizes]

    eventually(lambda: len(Catalog(clients).ends([f"{stack.name}.a", f"{stack.name}.b"])[0]) == 16)
    cluster = clients.admin.list_topics(timeout=30)
    whole = max(answers())
    assert metadata.answer_bytes(cluster) == pytest.approx(whole, abs=100)
    for pattern, listings in ((f"{stack.name}.a", 0), (f"{stack.name}.a*", 1)):
        caplog.clear()
        for _ in range(3):
            assert len(Catalog(clients).find([pattern])) == 1
            assert len(Catalog(clients).ends([pattern]).spans) == 8
        assert sum(size > 450 for size in answers()) == listings


def test_a_worker_asks_for_topics_only_when_the_coordinator_has_seen_them_change(
    connect, stack, monkeypatch
):
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)
    monkeypatch.setattr(source_consumer, "time", clock)
    monkeypatch.setattr(metadata, "seconds_between", lambda *_: inf)
    cluster, patterns = InProcess(), [f"{stack.name}.source.*"]
    cluster.hire("worker")
    cluster.workers["worker"].own_sources = patterns
    finder = source_consumer.Discovery(connect(), cluster.workers["worker"])

    def create(name, count):
        stack.create(f"source.{name}")
        eventually(lambda: len(Catalog(connect()).ends(patterns).spans) == count)

    def found(*times, surveyed):
        if surveyed:
            cluster.coordinator.announce(Catalog(connect()).ends(patterns).digest)
        cluster.settle(1)
        for clock.now in times:
            finder.look()
        return len(finder.topics)

    create("first", 1)
    assert found(0, 11, surveyed=True) == 1
    monkeypatch.setattr(metadata, "seconds_between", lambda *_: 0)
    create("second", 2)
    assert found(13, 200, surveyed=False) == 1
    assert found(202, 213, surveyed=True) == 2
    create("third", 3)
    assert (found(215, surveyed=False), found(600, surveyed=False)) == (2, 3)


@pytest.mark.parametrize("size", [100, 5000, 50_000, 150_000, 10**6, 10**8])
def test_listing_has_a_ceiling_in_bytes_a_second_and_is_in_time_below_it(size):
    seconds = metadata.seconds_between(size, age=inf)
    assert size / seconds <= 25_000
    assert seconds <= 6 or size > 150_000
    assert metadata.seconds_between(size, age=4) <= 1


def test_a_policy_cannot_bring_a_topic_below_the_live_brokers(monkeypatch):
    asked, cluster = [], SimpleNamespace(brokers=[1, 2, 3])
    clients = SimpleNamespace(admin=SimpleNamespace(list_topics=lambda timeout: cluster))

    def refuse(clients, topic, replicas, config, trial=False):
        asked.append(replicas)
        return KafkaError(KafkaError.POLICY_VIOLATION, "a quota of replicas")

    monkeypatch.setattr(topics, "_request", refuse)
    with pytest.raises(SievestreamError, match="a quota of replicas"):
        topics.create_topic(clients, topics.Topics("news").own[0])
    assert set(asked) == {3}


def test_a_group_is_asked_for_again_while_it_moves_and_a_refusal_is_named():
    def admin_that_answers(*codes):
        answers = [Future() for _ in codes]
        for answer, code in zip(answers, codes, strict=True):
            answer.set_exception(KafkaException(KafkaError(code, "ConsumerGroupDescribe: ")))
        return SimpleNamespace(describe_consumer_groups=lambda *_, **__: {"g": answers.pop(0)})

    moving = (KafkaError.NOT_COORDINATOR, KafkaError.COORDINATOR_LOAD_IN_PROGRESS)
    admin = admin_that_answers(*moving, KafkaError.GROUP_ID_NOT_FOUND)
    assert metadata.describe_group(admin, "g").members == []
    with pytest.raises(SievestreamError, match="the group g: GROUP_AUTHORIZATION_FAILED"):
        metadata.describe_group(admin_that_answers(KafkaError.GROUP_AUTHORIZATION_FAILED), "g")
