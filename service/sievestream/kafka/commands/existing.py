"""Which of a summary's topics exist, who is in its groups, and whether a coordinator is alive."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from confluent_kafka import ConsumerGroupState, ConsumerGroupType, KafkaError, KafkaException

from sievestream.kafka.client import metadata, scan, topics
from sievestream.kafka.client.clients import Clients, cause
from sievestream.kafka.client.metadata import TIMEOUT
from sievestream.kafka.client.source_topics import Catalog, Described, describe
from sievestream.kafka.client.topics import Topics
from sievestream.model.errors import SievestreamError
from sievestream.protocol.messages import HEARTBEAT

_MOST_NAMED = 20


def own_topics(clients: Clients) -> Described:
    """Raises an error that names the other summaries, if there is none under this name."""
    names = topics.own_names(clients.name)
    found, catalog = describe(clients.admin, names), Catalog(clients)
    if found.topics and (found.forbidden or catalog.summaries([clients.name])):
        return found
    candidates = filter(None, map(topics.summary_of, clients.topics.names()))
    others = sorted(catalog.summaries(set(candidates)))
    listed = ", ".join(others[:_MOST_NAMED]) + ", …" * (len(others) > _MOST_NAMED)
    raise SievestreamError(
        f"there is no summary named {clients.name} at {clients.servers} that you may describe. "
        + (f"Give --name with one of: {listed}" if others else "Check --name and --broker")
    )


class Member(NamedTuple):
    id: str
    host: str
    instance: str | None
    """Its `group.instance.id`."""
    partitions: list[str]
    """Each as `topic:partition`."""

    @property
    def role(self) -> str:
        """Among coordinators."""
        return "active" if self.partitions else "standby"


class Group(NamedTuple):
    members: list[Member]
    uses_consumer_protocol: bool = False
    is_rebalancing: bool = False
    """Then Kafka may list a member without its partitions."""


def describe_group(clients: Clients, role: str) -> Group:
    """It does not join. `role` is `coordinator` or `sources`."""
    name = f"{clients.name}.{role}"
    try:
        answers = clients.admin.describe_consumer_groups([name], request_timeout=TIMEOUT)
        found = answers[name].result()
    except KafkaException as error:
        if cause(error).code() == KafkaError.GROUP_ID_NOT_FOUND:
            return Group([])
        raise SievestreamError(f"cannot describe the group {name}: {cause(error).str()}") from None
    members = []
    for one in found.members:
        assigned = one.assignment.topic_partitions if one.assignment else []
        places = [f"{place.topic}:{place.partition}" for place in assigned]
        members.append(Member(one.member_id, one.host.lstrip("/"), one.group_instance_id, places))
    is_rebalancing = bool(members) and found.state != ConsumerGroupState.STABLE
    return Group(sorted(members), found.type == ConsumerGroupType.CONSUMER, is_rebalancing)


# Telling a coordinator that is alive from a dead one that Kafka still lists in its group.

# The brokers' default.
_CONSUMER_PROTOCOL_MS = 45_000
_MARGIN = 2.0
_ASK_EVERY = 0.25


def refuse_live_coordinators(clients: Clients, tell: Callable[[str], None]) -> None:
    """A standby sends nothing, so it shows that it is alive only by outlasting a session."""
    began, group = time.monotonic(), describe_group(clients, "coordinator")
    heard = None
    # Even with no members, since the embedded broker lists none. Without the right to read the
    # requests, the answer only comes later.
    with suppress(SievestreamError):
        heard = next(scan.listen(clients, Topics(clients.name).requests, 1.5 * HEARTBEAT), None)
    if heard is not None:
        raise coordinator_alive(group)
    if not group.members:
        return
    seconds = _session_seconds(clients, group) + _MARGIN
    deadline = began + seconds
    tell(f"Waiting up to {seconds:.0f} s to see if a coordinator in Kafka's list is still alive.")
    while (group := describe_group(clients, "coordinator")).members:
        if time.monotonic() > deadline:
            raise coordinator_alive(group)
        time.sleep(_ASK_EVERY)


def coordinator_alive(group: Group) -> SievestreamError:
    named = "; ".join(
        f"{one.role} on {one.host}, as {one.instance or one.id}" for one in group.members
    )
    return SievestreamError(
        f"a coordinator is alive ({named or 'it writes to the requests topic'}), so nothing has "
        "been reset. Stop every `run` that has --role all or --role coordinator, and try again. "
        "Workers may be left running"
    )


def _session_seconds(clients: Clients, group: Group) -> float:
    if group.uses_consumer_protocol:
        broker = metadata.broker_settings(clients.admin)
        return (broker.number("group.consumer.session.timeout.ms") or _CONSUMER_PROTOCOL_MS) / 1000
    own = clients.own("session.timeout.ms") or ""
    return max(clients.session_ms, int(own) if own.isdecimal() else 0) / 1000
