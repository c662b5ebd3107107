"""Batches that are damaged on the broker's disk, and partitions that stand still."""

import json
import socket
from contextlib import closing

import pytest
from confluent_kafka import OFFSET_BEGINNING, Producer

from log_segments import CHECKSUM, MAGIC, NEAR_THE_END, flip, long_text, segment_of
from reference import additive
from sievestream.kafka.client import scan
from sievestream.kafka.client.clients import Clients
from sievestream.kafka.client.protocol_topics import Receiver
from sievestream.model.deployment import Cluster
from sievestream.protocol.messages import Status
from stack import eventually, item_ids

CODECS = ("none", "gzip", "lz4", "zstd", "snappy")


def write_batches(stack, suffix, sizes, codec="none"):
    """Each post's id is its topic's last word and its offset. Returns the segment's path."""
    stack.create(suffix)
    topic, offset = f"{stack.name}.{suffix}", 0
    producer = Producer(stack.config | {"compression.type": codec, "linger.ms": 5000})
    # Records that are produced before the leader is known can be split over two batches.
    producer.list_topics(topic)
    for size in sizes:
        for n in range(offset, offset + size):
            post = additive(f"{suffix.rpartition('.')[2]}{n}", 1, text=long_text(n))
            producer.produce(topic, json.dumps(post), partition=0)
        assert producer.flush(30) == 0
        offset += size
    return segment_of(stack.admin, topic)


def stuck(stack):
    """As the worker's latest heartbeat has it."""
    replies = [Receiver("replies").receive(record.value()) for record in stack.records("replies")]
    return [reply for reply in replies if isinstance(reply, Status)][-1].stuck


def test_a_partition_stands_still_at_a_damaged_batch_until_it_is_whole_again(apache, stack):
    segments = [write_batches(stack, f"source.{codec}", [2, 3, 2], codec) for codec in CODECS]
    for segment in segments:
        flip(segment, 2)
    stack.create("source.whole")
    node = stack.run("all", "--k", 50, "--flush-after", "0.2s")
    places = [f"{stack.name}.source.{codec}:0 stands still at offset 2" for codec in CODECS]
    eventually(lambda: all(place in node.get("/readyz")[1] for place in places))
    status, told = node.get("/readyz")
    assert (status, told.count("--skip-damaged")) == (503, 5)
    assert all(place in node.log.read_text() for place in places)
    eventually(lambda: {why.partition(",")[0] for why in stuck(stack).values()} == set(places))

    stack.send("source.whole", additive("other", 1))
    before = {f"{codec}{n}" for codec in CODECS for n in (0, 1)}
    assert item_ids(stack.summary(seen=11)) == before | {"other"}

    for segment in segments:
        flip(segment, 2)
    every = {f"{codec}{n}" for codec in CODECS for n in range(7)}
    assert item_ids(stack.summary(seen=36)) == every | {"other"}
    node.ready()
    eventually(lambda: not stuck(stack))
    assert node.metric("lost_records_total") == 0


def test_skip_damaged_loses_exactly_the_damaged_batches(apache, stack):
    """They are the first, two side by side, and the last."""
    for codec in CODECS:
        segment = write_batches(stack, f"source.{codec}", [2, 1, 3, 40, 2, 5], codec)
        for offset, place in [(0, CHECKSUM), (3, NEAR_THE_END), (6, NEAR_THE_END), (48, CHECKSUM)]:
            flip(segment, offset, place)
    node = stack.run("all", "--k", 50, "--flush-after", "0.2s", "--skip-damaged")
    assert item_ids(stack.summary(seen=15)) == {f"{c}{n}" for c in CODECS for n in (2, 46, 47)}
    eventually(lambda: node.metric("lag_records") == 0)
    for codec in CODECS:
        topic = f"{stack.name}.source.{codec}"
        assert node.metric("lost_records_total", topic=topic) == 50
        assert node.log.read_text().count(f"{topic}:0 lost offsets 6 to 45: skipped a dam") == 1
    assert node.get("/readyz")[0] == 200


def test_a_partition_that_waits_for_a_schema_is_stuck_too(stack):
    pytest.importorskip("fastavro")
    stack.create("source.wire")
    stack.send("source.wire", b"\0\0\0\0\7\2a")
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{refusing.getsockname()[1]}"
        node = stack.run("all", "--schema-registry", url)
        eventually(lambda: url in node.get("/readyz")[1])
        [(partition, why)] = eventually(lambda: stuck(stack)).items()
    assert partition.startswith(f"{stack.name}.source.wire:0:")
    assert why.startswith(f"waiting for the Schema Registry at {url}")


def test_a_damaged_changelog_ends_the_coordinator_with_its_place(apache, stack):
    assert stack.cli("topics").returncode == 0
    stack.send("changelog", long_text(0).encode(), key=b"made-up")
    flip(segment_of(stack.admin, f"{stack.name}.changelog"), 0)
    node = stack.run("coordinator")
    assert node.wait(60) == 1
    assert f"{stack.name}.changelog:0 has a damaged batch at offset 0" in node.log.read_text()


def offsets_read(stack):
    clients, offsets = Clients(Cluster(broker=stack.address)), []
    with closing(scan.tail(clients, f"{stack.name}.output", OFFSET_BEGINNING)) as tail:
        for records, reached in tail:
            offsets += [record.offset() for record in records]
            if reached:
                break
    return offsets


def test_other_readers_skip_a_damaged_batch_and_say_so(apache, stack, caplog):
    flip(write_batches(stack, "output", [2, 3, 2]), 2)
    assert offsets_read(stack) == [0, 1, 5, 6]
    assert "output:0 lost offsets 2 to 4" in caplog.text


def test_the_user_can_turn_checksums_off(apache, stack, monkeypatch):
    monkeypatch.setenv("SIEVESTREAM_KAFKA_CHECK_CRCS", "false")
    flip(write_batches(stack, "output", [2, 3, 2]), 2, CHECKSUM)
    assert offsets_read(stack) == list(range(7))


@pytest.mark.parametrize("place", [MAGIC, None], ids=["no answer from within it", "whole"])
def test_the_end_of_a_batch_is_never_guessed(apache, stack, monkeypatch, place):
    monkeypatch.setattr(scan, "_ANSWER_SECONDS", 1)
    segment = write_batches(stack, "source.wire", [2, 3, 2])
    if place:
        flip(segment, 2, place)
    clients = Clients(Cluster(broker=stack.address))
    assert scan.end_of_damage(clients, f"{stack.name}.source.wire", 0, 2) is None
