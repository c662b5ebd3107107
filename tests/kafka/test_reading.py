"""Following a topic of one partition, to its end and past it."""

from contextlib import closing

import pytest
from confluent_kafka import OFFSET_BEGINNING, OFFSET_END, Producer

from sievestream.kafka.client import scan
from sievestream.kafka.client.clients import Clients
from sievestream.model.deployment import Cluster
from stack import eventually


@pytest.mark.parametrize(
    ("start", "before"), [(OFFSET_BEGINNING, [b"0", b"1"]), (1, [b"1"]), (OFFSET_END, [])]
)
@pytest.mark.parametrize("has_leader", [True, False])
def test_a_tail_misses_and_repeats_nothing_at_the_end(
    stack, monkeypatch, start, before, has_leader
):
    meets = scan.meets_leader
    monkeypatch.setattr(scan, "meets_leader", lambda *place: meets(*place) and has_leader)
    stack.create("output")
    stack.send("output", b"0", b"1")
    clients, values = Clients(Cluster(broker=stack.address)), []
    with closing(scan.tail(clients, f"{stack.name}.output", start)) as tail:

        def has_reached_the_end():
            records, reached = next(tail)
            values.extend(record.value() for record in records)
            return reached

        eventually(has_reached_the_end)
        assert values == before
        stack.send("output", b"2", b"3")
        eventually(lambda: has_reached_the_end() and b"3" in values)
    assert values == [*before, b"2", b"3"]


def test_a_tail_at_an_open_transaction_gives_its_records_once_they_commit(apache, stack):
    stack.create("output")
    topic, clients = f"{stack.name}.output", Clients(Cluster(broker=stack.address))
    producer = Producer(stack.config | {"transactional.id": stack.name})
    producer.init_transactions(30)
    producer.begin_transaction()
    producer.produce(topic, b"open")
    assert producer.flush(30) == 0
    with closing(scan.tail(clients, topic, OFFSET_BEGINNING)) as tail:
        assert next(step for step in tail if any(step)) == ([], True)
        producer.commit_transaction(30)
        assert [record.value() for record in eventually(lambda: next(tail)[0])] == [b"open"]
