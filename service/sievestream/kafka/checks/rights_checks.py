"""Whether the ACLs allow what a role does. docs/deployment.md lists the same rights."""

from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from typing import Any

from confluent_kafka import KafkaError, KafkaException, TopicCollection

from sievestream.kafka.client.clients import Clients, cause
from sievestream.kafka.client.obstacles import Finding, Level
from sievestream.kafka.client.settings import TIMEOUT
from sievestream.kafka.client.topics import Topics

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
        list(needs), include_authorized_operations=True, request_timeout=TIMEOUT
    )
    yield from _lacking("group", needs, role, answers)


def _lacking(
    kind: str, needs: _Needs, role: str, answers: Mapping[str, Future[Any]]
) -> Iterator[Finding]:
    for name, (coordinator, source) in needs.items():
        listed = {"coordinator": coordinator, "source": source}.get(role, f"{coordinator} {source}")
        wanted = sorted(set(listed.split())) or ["Describe"]
        try:
            allowed = answers[name].result().authorized_operations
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
