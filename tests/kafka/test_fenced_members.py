"""Two processes that share a `group.instance.id`."""

import asyncio

import pytest

from reference import additive
from sievestream import selectors
from sievestream.kafka.client.clients import Clients
from sievestream.kafka.client.source_topics import Catalog
from sievestream.kafka.worker.source_consumer import SourceConsumer
from sievestream.model.deployment import Cluster
from sievestream.model.errors import SievestreamError
from sievestream.worker.machine import Worker
from stack import eventually

REMEDY = "Another process has the same group.instance.id. Give each its own, or leave it unset"


def last_line(node):
    return node.log.read_text().splitlines()[-1]


def test_a_fenced_worker_and_a_fenced_coordinator_exit_with_the_remedy(apache, stack):
    stack.env["SIEVESTREAM_KAFKA_GROUP_INSTANCE_ID"] = "shared"
    stack.create("source.wire")
    stack.send("source.wire", additive("first", 1))
    options = ("--flush-after", "0.2s")
    fenced = [stack.run("coordinator", *options), stack.run("source")]
    stack.summary(seen=1)
    both = stack.run("all", *options, data="other")
    for node in fenced:
        assert node.wait(60) == 1
        assert last_line(node).startswith("sievestream: Kafka has shut this process out: ")
        assert last_line(node).endswith(REMEDY)
        assert last_line(node).count("fenced") == 1
    # One process has the id in two groups and in its readers, and does not fence itself.
    stack.send("source.wire", additive("second", 1))
    stack.summary(seen=2)
    both.ready()


@pytest.mark.parametrize("protocol", ["classic", "consumer"])
def test_a_paused_consumer_raises_its_fatal_error(apache, stack, monkeypatch, protocol):
    """The classic protocol shuts out the earlier member, and the consumer protocol the later."""
    monkeypatch.setenv("SIEVESTREAM_KAFKA_GROUP_INSTANCE_ID", "shared")
    monkeypatch.setenv("SIEVESTREAM_KAFKA_GROUP_PROTOCOL", protocol)
    stack.create("source.wire")
    clients = Clients(Cluster(broker=stack.address, name=stack.name))
    topics = eventually(lambda: Catalog(clients).find([f"{stack.name}.source.*"]))
    consumers = [
        SourceConsumer(clients, Worker(name, selectors.load), skip_damaged=False) for name in "ab"
    ]

    def fetch():
        for consumer in consumers:
            asyncio.run(consumer.fetch(topics, paused=True))

    with pytest.raises(SievestreamError, match=REMEDY):
        eventually(fetch, 30)
    for consumer in consumers:
        consumer.close()
