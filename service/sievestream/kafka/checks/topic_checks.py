"""Whether the service's own topics, however they were made, are fit for what it writes."""

from collections.abc import Iterator

from confluent_kafka.admin import ClusterMetadata, PartitionMetadata

from sievestream.kafka.client import settings
from sievestream.kafka.client.clients import Clients
from sievestream.kafka.client.obstacles import Finding, Level
from sievestream.kafka.client.settings import Settings
from sievestream.kafka.client.topics import (
    EXPIRING,
    REPLICAS,
    RETENTION_MS,
    Topics,
    partition_fault,
)
from sievestream.model import limits

# An item, with the keywords that were found in it.
_LARGEST_ITEM = 2 * limits.RECORD_BYTES


def on_own_topics(clients: Clients, cluster: ClusterMetadata) -> Iterator[Finding]:
    names = Topics(clients.name)
    unread: dict[str, str] = {}
    for name in (topic.name for topic in names.own if topic.name in cluster.topics):
        partitions = cluster.topics[name].partitions
        fault = partition_fault(name, len(partitions))
        if fault:
            remedy = "Delete it and run `sievestream topics`, or choose another --name"
            yield Finding(Level.BLOCKER, fault, remedy)
        config = settings.topic_settings(clients.admin, name)
        if config.refusal:
            unread[name] = config.refusal
        yield from _cleanup(names, name, config)
        yield from _size(names, name, config)
        if 0 in partitions:
            yield from _replicas(name, partitions[0], config, len(cluster.brokers))
    if unread:
        yield Finding(
            Level.NOTE,
            f"the settings of {', '.join(unread)} were not checked: {min(unread.values())}",
            "To have them checked, grant DescribeConfigs on those topics",
        )


def _cleanup(names: Topics, name: str, config: Settings) -> Iterator[Finding]:
    policy = config.values.get("cleanup.policy")
    if policy is None:
        return
    problem = f"{name} has cleanup.policy={policy}"
    if name not in (names.changelog, names.summaries):
        if "compact" in policy:
            level = Level.FAULT if name == names.dead_letters else Level.BLOCKER
            problem += ", so Kafka refuses its records that have no key"
            yield Finding(level, problem, "Set cleanup.policy=delete on it")
        return
    remedy = "Set cleanup.policy=compact on it"
    bounded = any((config.number(n) or 0) >= 0 for n in ("retention.ms", "retention.bytes"))
    if "delete" in policy and bounded:
        if name == names.changelog:
            yield Finding(Level.BLOCKER, f"{problem}, so the stored state would expire", remedy)
        elif (policy, config.number("retention.ms")) != (EXPIRING["cleanup.policy"], RETENTION_MS):
            yield Finding(Level.WARNING, f"{problem}, so a summary can expire", remedy)
    elif "compact" not in policy:
        yield Finding(Level.WARNING, f"{problem}, so it grows for ever and slows a start", remedy)


def _size(names: Topics, name: str, config: Settings) -> Iterator[Finding]:
    effects = {
        names.changelog: "the coordinator stops if it must store a larger item",
        names.summaries: "a larger summary loses its vectors and some text",
        names.dead_letters: "a larger dead letter is cut short",
    }
    limit = config.number("max.message.bytes")
    if name in effects and limit is not None and limit < _LARGEST_ITEM:
        yield Finding(
            Level.WARNING,
            f"{name} has max.message.bytes={limit}, so {effects[name]}",
            f"Raise it to {limits.MESSAGE_BYTES}, or as far as the cluster allows",
        )


def _replicas(
    name: str, partition: PartitionMetadata, config: Settings, brokers: int
) -> Iterator[Finding]:
    replicas, needed = len(partition.replicas), config.number("min.insync.replicas") or 1
    if partition.leader < 0:
        yield Finding(
            Level.FAULT, f"{name} has no leader", f"Start one of the brokers {partition.replicas}"
        )
    elif len(partition.isrs) < min(needed, replicas):
        yield Finding(
            Level.FAULT,
            f"{name} has min.insync.replicas={needed}, and {len(partition.isrs)} in sync",
            f"Bring back the brokers {sorted(set(partition.replicas) - set(partition.isrs))}",
        )
    if replicas < min(REPLICAS, brokers) or (needed > 1 and replicas <= needed):
        effect = "halts the service" if replicas <= needed else "leaves a single copy"
        yield Finding(
            Level.WARNING,
            f"{name} has a replication factor of {replicas} and min.insync.replicas={needed}, "
            f"so the loss of one broker {effect}",
            f"Give it {max(REPLICAS, needed + 1)} replicas, with kafka-reassign-partitions.sh",
        )
