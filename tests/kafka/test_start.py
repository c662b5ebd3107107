"""`run --start`."""

import json
import time
from math import inf

import pytest
from confluent_kafka import Producer

from reference import additive
from sievestream.kafka.coordinator.sources import parse_start
from sievestream.model.errors import UsageError
from stack import item_ids


def send(stack, suffix, hours_ago, *names, partition=0):
    producer, stamp = Producer(stack.config), int((time.time() - 3600 * hours_ago) * 1000)
    for name in names:
        value = json.dumps(additive(name, 1))
        producer.produce(f"{stack.name}.{suffix}", value, partition=partition, timestamp=stamp)
    assert producer.flush(30) == 0


def test_every_form_is_read():
    assert (parse_start("earliest"), parse_start("Latest")) == (-inf, inf)
    assert parse_start("6h") == pytest.approx(time.time() - 6 * 3600, abs=60)
    forms = ["2021-07-05", "2021-07-05T02:00:00+02:00", "1625443200", "1625443200000"]
    assert set(map(parse_start, forms)) == {1625443200}


@pytest.mark.parametrize("text", ["6", "2021", "-6h", "1.5", "off", "", "beginning", "2999-01-01"])
def test_anything_else_is_refused(text):
    with pytest.raises(UsageError, match="--start"):
        parse_start(text)


def test_a_span_leaves_out_older_records_and_a_restart_passes_nothing_over(stack, apache):
    stack.create("source.wire", 3)
    send(stack, "source.wire", 30, "old", "older")
    send(stack, "source.wire", 2, "recent")
    send(stack, "source.wire", 30, "stale", partition=1)
    node = stack.run("all", "--start", "6h").ready()
    assert item_ids(stack.summary(seen=1)) == {"recent"}
    node.terminate()
    assert node.wait(15) == 0

    send(stack, "source.wire", 30, "backdated", partition=2)
    node = stack.run("all", "--start", "latest")
    assert item_ids(stack.summary(seen=2)) == {"recent", "backdated"}
    assert node.metric("lost_records_total") == 0
    assert "--start is only for a new summary" in node.log.read_text()


def test_latest_holds_for_the_sources_that_only_the_workers_were_given(stack, apache):
    stack.create("posts.wire", 2)
    for partition in (0, 1):
        send(stack, "posts.wire", 0, f"old{partition}", partition=partition)
    nodes = [stack.run("source", "--sources", f"{stack.name}.posts.*") for _ in range(2)]
    for node in [stack.run("coordinator", "--start", "latest"), *nodes]:
        node.ready()
    send(stack, "posts.wire", 0, "new")
    stack.create("posts.later")
    send(stack, "posts.later", 30, "first")
    assert item_ids(stack.summary(seen=2)) == {"new", "first"}


def test_a_restart_passes_nothing_over_though_no_source_existed_at_first(stack, apache):
    node = stack.run("coordinator", "--start", "latest").ready()
    node.terminate()
    assert node.wait(15) == 0
    stack.create("source.wire")
    send(stack, "source.wire", 30, "backdated")
    stack.run("all", "--start", "latest")
    assert item_ids(stack.summary(seen=1)) == {"backdated"}
