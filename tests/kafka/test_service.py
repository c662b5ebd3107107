"""The service as real processes on a real broker."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

from confluent_kafka import ConsumerGroupTopicPartitions
from confluent_kafka.admin import ConfigResource

from reference import additive, at
from stack import eventually, item_ids, write_lines


def test_a_post_on_a_new_topic_is_summarised_and_survives_a_restart_of_every_process(stack):
    def start():
        nodes = [stack.run("coordinator", "--k", 3), stack.run("source"), stack.run("source")]
        return [node.ready() for node in nodes]

    nodes = start()
    stack.create("source.wire", partitions=4)
    stack.send("source.wire", {"id": 1, "text": "Ferry strike ends", "retweets": 40})
    [item] = stack.summary(seen=1)["items"]
    assert (item["id"], item["source"], item["text"]) == ("1", "wire", "Ferry strike ends")
    for node in nodes:
        node.terminate()
    assert [node.wait(15) for node in nodes] == [0, 0, 0]

    coordinator, *_ = start()
    assert json.loads(coordinator.get("/summary")[1])["items"] == [item]
    stack.send("source.wire", {"id": 2, "text": "Bridge reopens", "retweets": 30})
    assert item_ids(stack.summary(seen=2)) == {"1", "2"}
    sequences = [summary["sequence"] for summary in stack.summaries()]
    assert sequences == sorted(set(sequences))


def test_the_state_is_in_rocksdb_and_comes_back_from_the_changelog_without_it(stack):
    node = stack.run().ready()
    stack.create("source.wire")
    stack.send("source.wire", additive("dam", 3))
    stack.summary(seen=1)
    node.kill()
    node.wait()
    assert any(b"/dam" in log.read_bytes() for log in stack.folder.glob("data/**/*.db/*.log"))
    shutil.rmtree(stack.folder / "data")
    assert item_ids(json.loads(stack.run().ready().get("/summary")[1])) == {"dam"}


def test_publish_watch_dead_letters_and_metrics(stack):
    posts = [additive(f"p{n}", n + 1, source=f"desk {n % 2}") for n in range(40)]
    path = write_lines(stack.folder / "wire.jsonl", posts)
    path.write_bytes(path.read_bytes() + b"\xff{oops\n")
    published = stack.cli("publish", path, "--split")
    assert "wire.jsonl:41: the record is not UTF-8" in published.stderr
    assert stack.records("source.desk-1")[0].key() == b"p1"

    node = stack.run("all", "--k", 2).ready()
    summary = stack.summary(seen=41)
    assert json.loads(stack.cli("watch", "--once", "--json").stdout) == summary
    [letter] = stack.records("dead-letters")
    assert letter.value() == b"\xff{oops"
    assert dict(letter.headers()) == {
        "topic": f"{stack.name}.source.wire".encode(),
        "partition": b"0",
        "offset": b"0",
        "reason": b"the record is not UTF-8: byte 0 is 0xff.",
    }

    assert node.get("/healthz") == (200, "ok\n")
    assert node.metric("records_total") == 41
    assert node.metric("records_total", outcome="rejected") == 1
    assert node.metric("input_bytes_total") == path.stat().st_size - 41
    assert node.metric("summary_value") == summary["value"]
    assert node.metric("rounds_total") == summary["stats"]["rounds"]
    assert node.metric("sent_items_total") == summary["stats"]["items_sent"]
    assert node.metric("stored_items") == summary["stats"]["stored"]
    assert (node.metric("summary_items"), node.metric("source_workers")) == (2, 1)
    assert node.metric("buffered_items") == 0
    eventually(lambda: node.metric("lag_records") == 0)
    positive = "sieve_items sieves state_bytes batches_total round_duration_seconds_count"
    positive += " protocol_bytes_total oracle_queries_total process_resident_memory_bytes"
    assert all(node.metric(name) > 0 for name in positive.split())


def test_a_tombstone_withdraws_its_item(stack):
    stack.run("all", "--k", 1).ready()
    stack.create("source.wire")
    stack.send("source.wire", additive("dam", 3), additive("fair", 2))
    assert item_ids(stack.summary(seen=2)) == {"dam"}
    stack.send("source.wire", None, key="dam")
    assert item_ids(stack.summary(seen=3)) == {"fair"}


def test_a_backlog_closes_its_windows_once_and_a_late_record_is_counted(stack, apache):
    stack.create("source.wire", partitions=2)
    stack.send(
        "source.wire", *[additive(f"p{d}", 1, created_at=at(d * 86400)) for d in (2.5, 0, 1)]
    )
    node = stack.run("all", "--window", "1d").ready()
    eventually(lambda: sum(s["window"]["final"] for s in stack.summaries()) == 2)
    stack.send("source.wire", additive("straggler", 9, created_at=at(0)))
    assert stack.summary(seen=4)["stats"]["late"] == 1
    assert node.metric("records_total", outcome="late") == 1
    keys = [r.key() for r in stack.records("summaries") if json.loads(r.value())["window"]["final"]]
    assert keys == [b"2021-06-01T00:00:00Z", b"2021-06-02T00:00:00Z"]
    assert item_ids(json.loads(stack.cli("watch", "--once", "--json").stdout)) == {"p2.5"}


def test_group_offsets_follow_the_stored_positions(stack, apache):
    stack.run().ready()
    stack.create("source.wire")
    stack.send("source.wire", additive("a", 1), additive("b", 1))
    group = f"{stack.name}.sources"

    def offsets():
        answer = stack.admin.list_consumer_group_offsets([ConsumerGroupTopicPartitions(group)])
        return [partition.offset for partition in answer[group].result().topic_partitions]

    assert eventually(lambda: offsets() == [2])


def test_the_broker_gets_the_topics_that_the_topics_folder_lists(stack, apache):
    refused = stack.cli("run", "--no-create-topics", "--http", "127.0.0.1:0", "--role", "source")
    assert refused.returncode == 1
    assert f"these topics are missing: {stack.name}.requests" in refused.stderr
    assert (
        stack.cli("topics", "--sources", f"{stack.name}.source.tweets").stdout.count("created") == 6
    )
    for topic in json.loads((Path(__file__).parents[2] / "topics/topics.json").read_text()):
        resource = ConfigResource("topic", topic["name"].replace("sievestream", stack.name))
        actual = stack.admin.describe_configs([resource])[resource].result()
        assert all(actual[name].value == str(value) for name, value in topic["config"].items())


def test_the_python_clients_in_the_docs_work(stack):
    page = (Path(__file__).parents[2] / "docs/usage.md").read_text()
    code = page.split("```python")[1].split("```")[0]
    code = code.replace("localhost:9092", stack.address).replace("sievestream.", f"{stack.name}.")
    stack.run("all", "--sources", f"{stack.name}.source.tweets").ready()
    stack.send("source.tweets", additive("dam", 1))
    stack.summary(seen=1)
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "Bridge reopens after the flood" in printed
