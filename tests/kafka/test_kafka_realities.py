"""What real clusters and real producers do."""

import json
from random import Random

import numpy as np
from confluent_kafka import Producer, TopicPartition
from confluent_kafka.admin import NewPartitions

import verifier
from made_up_formats import BAD
from reference import additive, random_posts
from sievestream.protocol import messages
from stack import eventually, item_ids


def posts(name, count):
    return [additive(f"{name}{n}", n + 1) for n in range(count)]


def test_a_topic_that_is_created_again_or_grows_is_read_whole_and_once(stack, apache):
    stack.create("source.wire")
    stack.send("source.wire", *posts("old", 5))
    stack.run()
    stack.summary(seen=5)
    stack.delete("source.wire")
    stack.create("source.wire")
    stack.send("source.wire", *posts("new", 8))
    stack.summary(seen=13)
    topic = f"{stack.name}.source.wire"
    stack.admin.create_partitions([NewPartitions(topic, 3)])[topic].result()
    stack.send("source.wire", *posts("wide", 60), **{"sticky.partitioning.linger.ms": 0})
    stack.summary(seen=73)


def test_a_position_lost_to_retention_is_reported_and_the_rest_counts(stack, apache):
    stack.create("source.wire")
    stack.send("source.wire", *posts("a", 2))
    node = stack.run()
    stack.summary(seen=2)
    node.terminate()
    node.wait()
    stack.send("source.wire", *posts("b", 10))
    [done] = stack.admin.delete_records(
        [TopicPartition(f"{stack.name}.source.wire", 0, 9)]
    ).values()
    done.result()
    node = stack.run()
    stack.summary(seen=5)
    assert "source.wire:0 lost offsets 2 to 8" in node.log.read_text()


def test_every_codec_is_read_and_only_committed_transactions_count(stack, apache):
    stack.create("source.wire")
    for codec in ("gzip", "snappy", "lz4", "zstd"):
        stack.send("source.wire", *posts(codec, 50), **{"compression.type": codec})
    producer = Producer(stack.config | {"transactional.id": stack.name})
    producer.init_transactions()
    for name, commits in (("undone", False), ("kept", True), ("undone", False)):
        producer.begin_transaction()
        producer.produce(f"{stack.name}.source.wire", json.dumps(additive(name, 99)))
        producer.flush()
        (producer.commit_transaction if commits else producer.abort_transaction)()
    node = stack.run("all", "--k", 1)
    assert item_ids(stack.summary(seen=201)) == {"kept"}
    eventually(lambda: node.metric("lag_records") == 0)


def test_500_embeddings_outgrow_a_record_and_survive_a_restart(stack, apache):
    vectors = np.random.default_rng(0).normal(size=(700, 768)) / 768**0.5
    stack.create("source.wire")
    stack.send("source.wire", *[{"id": n, "vector": v.tolist()} for n, v in enumerate(vectors)])
    stack.send("source.wire", {"vector": [1, 2]})
    options = ("--objective", "logdet", "--k", 500, "--buffer", 1000)
    node = stack.run("all", *options).ready()
    eventually(lambda: node.metric("records_total") == 701, 200)
    before = stack.summary(seen=701)
    assert (len(before["items"]), before["stats"]["rejected"]) == (500, 1)
    assert all(item["vector"] == vectors[int(item["id"])].tolist() for item in before["items"])
    node.kill()
    stack.run("all", *options, data="empty")
    stack.send("source.wire", {"id": "again", "vector": vectors[0].tolist()})
    assert stack.summary(seen=702)["value"] >= before["value"] * (1 - 1e-9)


def test_a_fifth_of_bad_records_and_junk_on_every_topic_change_nothing(stack):
    good, records = random_posts(Random(0), 2400, [f"w{n}" for n in range(500)]), []
    bad = BAD * 50
    for number, record in enumerate(bad):
        records += [*good[4 * number : 4 * number + 4], record]
    stack.create("source.wire")
    node = stack.run().ready()
    far = messages.encode(messages.Beat(2**60, 2**60))
    for topic in ("requests", "replies", "summaries", "changelog"):
        stack.send(topic, b"junk", b"SV\x01\xc1", b"SP", far, None, key="junk")
    stack.send("source.wire", *records)
    eventually(lambda: node.metric("records_total") == 3000)
    # The forged epoch makes the worker read again, and dead letters are written at least once.
    letters = {int(dict(r.headers())["offset"]): r.value() for r in stack.records("dead-letters")}
    assert letters == {5 * number + 4: record for number, record in enumerate(bad)}
    node.terminate()
    summary = json.loads(stack.run().ready().get("/summary")[1])
    assert (summary["stats"]["seen"], summary["stats"]["rejected"]) == (3000, 600)
    assert summary["value"] >= 0.999 * verifier.greedy(good, 20)
