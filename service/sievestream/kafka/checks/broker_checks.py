"""Whether the brokers' settings allow groups and transactions."""

from collections.abc import Iterator

from sievestream.kafka.client import settings
from sievestream.kafka.client.clients import Clients
from sievestream.kafka.client.obstacles import Finding, Level
from sievestream.kafka.client.source_topics import presence

_TRANSACTIONS = ("__transaction_state", "transaction.state.log.replication.factor")
_GROUPS = ("__consumer_offsets", "offsets.topic.replication.factor")


def on_brokers(clients: Clients, brokers: int, *, coordinates: bool) -> Iterator[Finding]:
    broker = settings.broker_settings(clients.admin)
    if broker.refusal:
        yield Finding(
            Level.NOTE,
            f"the brokers' settings were not checked: {broker.refusal}",
            "To have them checked, grant DescribeConfigs on the cluster",
        )
    for topic, setting in (_TRANSACTIONS, _GROUPS) if coordinates else (_GROUPS,):
        replicas = broker.number(setting) or 0
        if replicas > brokers and _is_missing(clients, topic):
            also = ", and transaction.state.log.min.isr=1," if topic == _TRANSACTIONS[0] else ""
            yield Finding(
                Level.BLOCKER,
                f"Kafka cannot create {topic}: {setting} is {replicas}, "
                f"and the number of live brokers is {brokers}",
                f"Start more brokers, or set {setting}={brokers}{also} on each and restart it",
            )
    yield from _sessions(clients, broker)


def _is_missing(clients: Clients, topic: str) -> bool:
    """Only if Kafka says so. A list of topics leaves out those that we may not describe."""
    found = presence(clients.admin, [topic])
    return not (found.ids or found.forbidden)


def _sessions(clients: Clients, broker: settings.Settings) -> Iterator[Finding]:
    if clients.uses_consumer_protocol:
        protocols = broker.values.get("group.coordinator.rebalance.protocols", "consumer")
        if "consumer" not in protocols:
            yield Finding(
                Level.BLOCKER,
                f"group.protocol is consumer, but group.coordinator.rebalance.protocols is "
                f"{protocols} on the brokers",
                "Take group.protocol out of the Kafka properties",
            )
        return
    least = broker.number("group.min.session.timeout.ms")
    most = broker.number("group.max.session.timeout.ms")
    own = clients.own("session.timeout.ms") or ""
    if least is not None and most and own.isdecimal() and not least <= int(own) <= most:
        yield Finding(
            Level.BLOCKER,
            f"session.timeout.ms is {own}, but the brokers have "
            f"group.min.session.timeout.ms={least} and group.max.session.timeout.ms={most}",
            "Take session.timeout.ms out of the Kafka properties, or set it between the two",
        )
