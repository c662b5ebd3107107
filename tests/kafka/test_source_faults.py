"""Source partitions that lose their tail, their leader or their topic, or wait on a transaction."""

import json
import struct
from functools import partial

import pytest
from confluent_kafka import KafkaError, KafkaException, Message, Producer
from confluent_kafka.admin import NewTopic, OffsetSpec

from apache_kafka import ApacheKafka
from cluster import Cluster
from reference import additive, at
from sievestream.kafka.client import metadata
from sievestream.kafka.worker.decoding import FetchedRecords
from stack import Stack, eventually, item_ids


def posts(name, count):
    return [additive(f"{name}{n}", n + 1) for n in range(count)]


def cut_tail(folder, topic, keep):
    """As a power cut would: the batches from that offset on never reached the disk."""
    [segment] = (folder / f"{topic}-0").glob("*.log")
    data, place = segment.read_bytes(), 0
    while (header := struct.unpack_from(">qi", data, place))[0] < keep:
        place += 12 + header[1]
    segment.write_bytes(data[:place])


def test_a_log_that_loses_its_tail_counts_no_record_twice_and_skips_none(tmp_path, apache):
    with ApacheKafka(tmp_path / "kafka") as kafka:
        stack = Stack(kafka.address, "cut", tmp_path)
        try:
            for topic in ("source.short", "source.regrown"):
                stack.create(topic)
                stack.send(topic, *posts("kept", 90))
                stack.send(topic, *posts("lost", 10))
            node = stack.run()
            stack.summary(seen=200)
            node.terminate()
            node.wait()
            kafka.kill()
            for topic in ("short", "regrown"):
                cut_tail(tmp_path / "kafka/data", f"cut.source.{topic}", keep=90)
            kafka.start()
            stack.send("source.short", *posts("few", 5))
            stack.send("source.regrown", additive("first", 999), *posts("many", 29))
            node = stack.run()
            assert "first" in item_ids(stack.summary(seen=235))
            assert node.log.read_text().count("lost offsets 90 to 99 after they were read") == 2
            assert node.metric("lost_records_total") == 20
        finally:
            stack.close()


def test_a_leaderless_partition_stops_no_window_and_a_deleted_topic_is_forgotten(tmp_path, apache):
    with ApacheKafka(tmp_path / "first") as first:
        stack, second = Stack(first.address, "led", tmp_path), ApacheKafka(tmp_path / "second")
        second.properties |= {
            "process.roles": "broker",
            "node.id": "2",
            "listeners": f"PLAINTEXT://{second.address}",
            "controller.quorum.voters": first.properties["controller.quorum.voters"],
        }
        try:
            node = stack.run("all", "--window", "1m", "--grace", "1s").ready()
            stack.create("source.live")
            stack.create("source.gone")
            stack.send("source.gone", additive("first", 1, created_at=at(86_400)))
            with second:
                topic = NewTopic("led.source.away", 1, replica_assignment=[[2]])
                stack.admin.create_topics([topic])[topic.topic].result()
                stack.summary(seen=1)
            stack.delete("source.gone")
            eventually(lambda: node.metric("offline_partitions", topic=topic.topic) == 1)
            days = [additive(f"day{n}", 1, created_at=at(n * 86_400)) for n in (2, 3)]
            stack.send("source.live", *days)
            eventually(
                lambda: {"day2"} in [item_ids(s) for s in stack.summaries() if s["window"]["final"]]
            )
            assert "no leader answers for led.source.away:0" in node.log.read_text()
            eventually(
                lambda: any(
                    b"source.gone" in r.key() and not r.value() for r in stack.records("changelog")
                )
            )
        finally:
            stack.close()


def test_a_frozen_leader_is_an_error_and_no_offset(tmp_path, apache):
    with ApacheKafka(tmp_path / "kafka") as kafka:
        stack = Stack(kafka.address, "frozen", tmp_path)
        stack.create("source.wire")
        stack.send("source.wire", additive("first", 1))
        ask = partial(metadata.offset_of, stack.admin, "frozen.source.wire", OffsetSpec.latest())
        assert ask() == 1
        kafka.freeze()
        try:
            with pytest.raises(KafkaException, match="TIMED_OUT"):
                ask(timeout=1)
        finally:
            kafka.thaw()


class Fetched:
    """A message with a leader epoch, which confluent-kafka's own cannot be given."""

    def __init__(self, offset, epoch=None):
        end = KafkaError(KafkaError._PARTITION_EOF) if epoch is None else None
        self.offset, self.leader_epoch, self.error = lambda: offset, lambda: epoch, lambda: end


@pytest.mark.parametrize(
    ("fetched", "new", "lost"),
    [
        ([(0, 1), (1, 1), (2, 2), (3, 2)], [2, 3], [range(2, 4)]),
        ([(0, 1), (1, 1), (2,)], [2], [range(2, 4)]),
        ([(2, 1), (3, 1), (4, 1)], [4], []),
    ],
)
def test_after_a_reset_only_records_of_a_newer_epoch_are_new(fetched, new, lost):
    records = FetchedRecords(list[Message](), {}, {})
    kept = records._new("t", [Fetched(*one) for one in fetched], offset=4, epoch=1)
    assert [message.offset() for message in kept] == new
    assert [offsets for _, offsets in records.losses] == lost


def test_an_open_transaction_shows_as_lag_and_holds_its_window_open(stack, apache):
    stack.create("source.shared")
    stack.create("source.other")
    slow = Producer(stack.config | {"transactional.id": f"{stack.name}.slow"})
    slow.init_transactions()
    slow.begin_transaction()
    slow.produce(f"{stack.name}.source.shared", json.dumps(additive("slow", 1, created_at=at(1))))
    slow.flush()
    stack.send("source.shared", additive("punctual", 2, created_at=at(2)))
    stack.send("source.other", additive("early", 3, created_at=at(3)))
    stack.send("source.other", additive("later", 3, created_at=at(900)))
    node = stack.run("all", "--window", "1m", "--grace", "1s")
    stack.summary(seen=2)
    eventually(lambda: node.metric("lag_records") == 2)
    with pytest.raises(AssertionError, match="not true within"):
        eventually(lambda: any(s["window"]["final"] for s in stack.summaries()), 18)
    slow.commit_transaction()
    final = eventually(lambda: [s for s in stack.summaries() if s["window"]["final"]])[0]
    assert (item_ids(final), final["stats"]["late"]) == ({"slow", "punctual", "early"}, 0)


def test_the_position_of_a_deleted_topic_leaves_the_state():
    cluster = Cluster()
    cluster.publish("gone", additive("a", 1))
    cluster.publish("kept", additive("b", 1))
    cluster.settle()
    del cluster.workers["gone"]
    cluster.coordinator.forget({"gone"})
    assert cluster.settle().stats.seen == 2
    assert [key for key in cluster.stored if key.startswith("position/")] == ["position/kept"]
