"""Clusters that lack what Apache Kafka has, as a proxy makes it look."""

from proxy import FETCH, METADATA, Proxy
from sievestream.kafka import rules
from sievestream.kafka.client.clients import Clients
from sievestream.kafka.client.source_topics import WITHOUT_IDS
from sievestream.model.deployment import Cluster
from stack import eventually

INIT_PRODUCER_ID, END_TXN, GROUP_HEARTBEAT, GROUP_DESCRIBE = 22, 26, 68, 69


def examine(stack, address, role="all"):
    return rules.examine(Clients(Cluster(broker=address, name=stack.name)), role, [])


def test_a_cluster_with_no_topic_ids_is_named_by_check_and_by_the_coordinator(apache, stack):
    stack.create("source.wire")
    assert WITHOUT_IDS not in examine(stack, stack.address)
    newest = {METADATA: 9, FETCH: 12, GROUP_HEARTBEAT: -1, GROUP_DESCRIBE: -1}
    with Proxy(stack.address, newest) as proxy:
        assert WITHOUT_IDS in examine(stack, proxy.address)
        node = stack.run("coordinator", "--broker", proxy.address).ready()
        eventually(lambda: "notice: this cluster gives no topic ids" in node.get("/readyz")[1])


def test_a_cluster_with_no_transactions_is_unfit_for_the_roles_that_need_them(apache, stack):
    def obstacles(hidden, role):
        with Proxy(stack.address, {hidden: -1}) as proxy:
            return [one.problem for one in examine(stack, proxy.address, role) if one.is_obstacle]

    problem = "this cluster has no transactions: its brokers do not take "
    assert obstacles(END_TXN, "coordinator") == [problem + "EndTxn"]
    assert obstacles(END_TXN, "source") == []
    assert obstacles(INIT_PRODUCER_ID, "source") == [problem + "InitProducerId"]
