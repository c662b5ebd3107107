"""The rules that a cluster must meet, for `check`, a process that starts, and a replaced topic.

`examine` applies them. No rule changes a setting.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Future
from difflib import get_close_matches
from typing import Any

from confluent_kafka import KafkaError, KafkaException, TopicCollection
from confluent_kafka.admin import PartitionMetadata, TopicMetadata

from sievestream.kafka.client import metadata, topics
from sievestream.kafka.client.clients import Clients, cause
from sievestream.kafka.client.health import Finding, Level
from sievestream.kafka.client.metadata import TIMEOUT, Settings
from sievestream.kafka.client.source_topics import NO_ID, WITHOUT_IDS, Catalog, describe
from sievestream.kafka.client.topics import REPLICAS, Topics, own_names
from sievestream.model import limits
from sievestream.model.deployment import (
    Cluster,
    excluded,
    included,
    is_glob,
    matching,
    with_default,
)

# Whether the user's Kafka properties all take effect.


def on_properties(clients: Clients) -> list[Finding]:
    problem = "the Kafka property {} is ignored, since the service sets it itself"
    remedy = "Take it out. --start says where a summary begins, and --name names its groups"
    return [Finding(Level.WARNING, problem.format(name), remedy) for name in clients.ignored]


# Whether the brokers' settings allow groups and transactions.

_TRANSACTIONS = ("__transaction_state", "transaction.state.log.replication.factor")
_GROUPS = ("__consumer_offsets", "offsets.topic.replication.factor")
_OF_IDEMPOTENCE = ["InitProducerId"]
_OF_TRANSACTIONS = [*_OF_IDEMPOTENCE, "AddPartitionsToTxn", "EndTxn"]


def on_brokers(clients: Clients, brokers: int, *, coordinates: bool) -> Iterator[Finding]:
    broker = metadata.broker_settings(clients.admin)
    yield from _unread(broker, "the cluster")
    for topic, setting in (_TRANSACTIONS, _GROUPS) if coordinates else (_GROUPS,):
        replicas = broker.number(setting) or 0
        # It is missing only if Kafka says so, and not if we may not describe it.
        if replicas > brokers and not any(describe(clients.admin, [topic])):
            also = ", and transaction.state.log.min.isr=1," if topic == _TRANSACTIONS[0] else ""
            yield Finding(
                Level.BLOCKER,
                f"Kafka cannot create {topic}: {setting} is {replicas}, "
                f"and the number of live brokers is {brokers}",
                f"Start more brokers, or set {setting}={brokers}{also} on each and restart it",
            )
    yield from _sessions(clients, broker)
    known = clients.known_requests()
    needed = _OF_TRANSACTIONS if coordinates else _OF_IDEMPOTENCE
    unknown = [name for name in needed if name not in known]
    if known and unknown:
        yield Finding(
            Level.BLOCKER,
            f"this cluster has no transactions: its brokers do not take {', '.join(unknown)}",
            "Turn transactions on, or use a cluster or a plan that has them",
        )


def _unread(settings: Settings, of: str) -> Iterator[Finding]:
    if settings.refusal:
        problem = f"the settings of {of} were not checked: {settings.refusal.str().rstrip('.')}"
        yield Finding(Level.NOTE, problem, f"To have them checked, grant DescribeConfigs on {of}")


def _sessions(clients: Clients, broker: metadata.Settings) -> Iterator[Finding]:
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


# Whether the service's own topics, however they were made, are fit for what it writes.

# An item, with the keywords that were found in it.
_LARGEST_ITEM = 2 * limits.RECORD_BYTES


def _on_own_topic(clients: Clients, topic: TopicMetadata, brokers: int) -> Iterator[Finding]:
    names, name = Topics(clients.name), str(topic.topic)
    config = metadata.topic_settings(clients.admin, name)
    yield from _unread(config, "the service's topics")
    yield from on_keeping_records(names, name, len(topic.partitions), config)
    limit = config.number("max.message.bytes")
    if name not in (names.requests, names.replies) and limit is not None and limit < _LARGEST_ITEM:
        yield Finding(
            Level.WARNING,
            f"{name} has max.message.bytes={limit}, so a larger item is cut short, "
            "or stops the coordinator if it must be stored",
            f"Raise it to {limits.MESSAGE_BYTES}, or as far as the cluster allows",
        )
    if 0 in topic.partitions:
        yield from _replicas(name, topic.partitions[0], config, brokers)


def on_keeping_records(
    names: Topics, name: str, partitions: int, config: Settings
) -> Iterator[Finding]:
    """Whether it keeps them in order, and for as long as they are needed."""
    fault = topics.partition_fault(name, partitions)
    if fault:
        remedy = "Delete it and run `sievestream topics`, or choose another --name"
        yield Finding(Level.BLOCKER, fault, remedy)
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
        elif "compact" not in policy or config.number("retention.ms") != topics.RETENTION_MS:
            yield Finding(Level.WARNING, f"{problem}, so a summary can expire", remedy)
    elif "compact" not in policy:
        yield Finding(Level.WARNING, f"{problem}, so it grows for ever and slows a start", remedy)


def _replicas(
    name: str, partition: PartitionMetadata, config: Settings, brokers: int
) -> Iterator[Finding]:
    replicas, needed = len(partition.replicas), config.number("min.insync.replicas") or 1
    if partition.leader >= 0 and len(partition.isrs) < min(needed, replicas):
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


# Whether the ACLs allow what a role does. docs/deployment.md lists the same rights.

_DENIED = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.GROUP_AUTHORIZATION_FAILED)
_ABSENT = (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError.GROUP_ID_NOT_FOUND)
# What the coordinator needs, and what a worker needs.
_Needs = Mapping[str, tuple[str, str]]


def on_topics(clients: Clients, role: str, sources: list[str]) -> Iterator[Finding]:
    names = Topics(clients.name)
    needs = dict.fromkeys(sources, ("", "Read")) | {
        names.requests: ("Write", "Read"),
        names.replies: ("Read", "Write"),
        names.summaries: ("Read Write", ""),
        names.changelog: ("Read Write", ""),
        names.dead_letters: ("", "Write"),
    }
    answers = clients.admin.describe_topics(
        TopicCollection(list(needs)), include_authorized_operations=True, request_timeout=TIMEOUT
    )
    yield from _lacking("topic", needs, role, answers)


def on_groups(clients: Clients, role: str) -> Iterator[Finding]:
    needs = {f"{clients.name}.readers": ("Describe", "Describe")}
    if role != "source":
        needs[f"{clients.name}.coordinator"] = ("Read", "")
    if role != "coordinator":
        needs[f"{clients.name}.sources"] = ("", "Read")
    answers = clients.admin.describe_consumer_groups(
        list(needs), include_authorized_operations=True, request_timeout=metadata.NO_TIMEOUT
    )
    yield from _lacking("group", needs, role, answers)


def _lacking(
    kind: str, needs: _Needs, role: str, answers: Mapping[str, Future[Any]]
) -> Iterator[Finding]:
    for name, (coordinator, source) in needs.items():
        listed = {"coordinator": coordinator, "source": source}.get(role, f"{coordinator} {source}")
        wanted = sorted(set(listed.split())) or ["Describe"]
        try:
            allowed = metadata.answer_to(answers[name]).authorized_operations
        except KafkaException as error:
            if cause(error).code() in _ABSENT:
                continue
            if cause(error).code() not in _DENIED:
                problem = f"the rights on the {kind} {name} were not checked: {cause(error).name()}"
                yield Finding(Level.NOTE, problem, "Check again later")
                continue
            missing = wanted
        else:
            # A broker that does not tell gives none. One that does allows at least Describe.
            granted = {operation.name.title() for operation in allowed or ()}
            missing = [right for right in wanted if granted and not granted & {right, "All"}]
        if missing:
            rights = " and ".join(missing)
            yield Finding(
                Level.FAULT,
                f"this user lacks {rights} on the {kind} {name}",
                f"Grant {rights} on it, with kafka-acls.sh or your provider's console",
            )


# Whether the sources that a process was given match topics.

_LEAST_LIKENESS = 0.7


def unmatched(clients: Clients, patterns: list[str]) -> list[Finding]:
    """One for each pattern. Raises KafkaException if the brokers do not answer."""
    catalog, wanted = Catalog(clients), list(dict.fromkeys(included(patterns)))
    read, found = catalog.match(patterns), []
    for pattern in wanted:
        if not matching([pattern], read) and not _may_come(clients, catalog, pattern, wanted):
            problem = (
                f"--sources {pattern} matches no topic that this user may describe, "
                "that is not excluded, and that is not a summary's own"
            )
            others = set(clients.topics.names()) - set(own_names(clients.name))
            found.append(Finding(Level.FAULT, problem, _remedy_for(pattern, others)))
    return found


def _may_come(clients: Clients, catalog: Catalog, pattern: str, wanted: list[str]) -> bool:
    """The service creates it, or it is among a summary's default sources, which `publish` does."""
    owner, _, source = pattern.partition(Topics("").source_prefix)
    if owner == clients.name and source and not is_glob(source):
        return True
    if Topics(owner).default_sources[0] not in wanted or is_glob(owner):
        return False
    usual = (clients.name, Cluster.model_fields["name"].default)
    return owner in usual or bool(catalog.summaries([owner]))


def _remedy_for(pattern: str, names: Iterable[str]) -> str:
    """A glob is compared by what comes before its first wildcard, with the start of each name."""
    stem = re.split(r"[*?\[]", pattern.lower())[0] or pattern.lower().strip("*")
    length = len(stem) if is_glob(pattern) and not pattern.startswith("*") else None
    by_start = {name.lower()[:length]: name for name in sorted(names, reverse=True)}
    nearest = get_close_matches(stem, by_start, 1, _LEAST_LIKENESS)
    remedy = "Correct it, or create the topic"
    return f"{remedy}. The nearest is {by_start[nearest[0]]}" if nearest else remedy


# All the rules together.


def examine(clients: Clients, role: str, patterns: list[str]) -> list[Finding]:
    """The gravest first. Raises KafkaException if the brokers stop answering."""
    cluster = clients.admin.list_topics(timeout=30)
    catalog = Catalog(clients)
    is_given = bool(included(patterns))
    patterns = with_default(patterns, catalog.default_sources)
    matches = catalog.match(included(patterns))
    sources = sorted(matching(patterns, matches.keys() & cluster.topics.keys()))
    found = list(on_brokers(clients, len(cluster.brokers), coordinates=role != "source"))
    # Where Kafka cannot make its own topics, a question about a group only times out.
    if all(finding.level < Level.BLOCKER for finding in found):
        found += on_groups(clients, role)
    own = [t for n, t in cluster.topics.items() if topics.summary_of(n) == clients.name]
    for topic in own:
        found += _on_own_topic(clients, topic, len(cluster.brokers))
    found += on_topics(clients, role, sources)
    found += _leaderless([*own, *(cluster.topics[name] for name in sources)])
    if any(topic.id == NO_ID for topic in matches.values()):
        found.append(WITHOUT_IDS)
    if is_given:
        found += unmatched(clients, patterns)
    # A worker without --sources excludes from its coordinator's, which are not known here.
    if is_given or role != "source":
        for pattern in excluded(patterns):
            if not matching([pattern], matches):
                problem = f"--exclude {pattern} matches none of the source topics"
                remedy = _remedy_for(pattern, matches)
                found.append(Finding(Level.WARNING, problem, remedy))
    return sorted(dict.fromkeys(found), key=lambda finding: -finding.level)


def missing_topics(clients: Clients, patterns: list[str], *, create: bool) -> list[Finding]:
    """`create` says whether the service would try to create them."""
    visible = clients.admin.list_topics(timeout=30).topics
    missing = [t.name for t in Topics(clients.name).needed(patterns) if t.name not in visible]
    if not missing:
        return []
    problem = f"these topics are missing, or hidden from this user: {', '.join(missing)}"
    if not create:
        return [Finding(Level.BLOCKER, problem, "`sievestream topics` creates them")]
    return [Finding(Level.NOTE, problem, "`run` creates them, if it has the Create right")]


def _leaderless(used: list[TopicMetadata]) -> Iterator[Finding]:
    for topic in used:
        offline = [p for p in topic.partitions.values() if p.leader < 0]
        if offline:
            yield Finding(
                Level.FAULT,
                f"{topic.topic} has no leader for the partitions {sorted(p.id for p in offline)}",
                f"Start the brokers {sorted({b for p in offline for b in p.replicas})}",
            )
