"""Asking the brokers about a group."""

from confluent_kafka import Consumer, KafkaException

from sievestream.kafka.clients import Clients, cause
from sievestream.kafka.settings import TIMEOUT
from sievestream.kafka.warnings import Throttled

_warn = Throttled()


def is_spare(clients: Clients, group: str, consumer: Consumer) -> bool:
    """Whether it has joined, and only others hold partitions.

    Under the consumer protocol, librdkafka calls nothing back for a member that is given none.
    """
    name = f"{clients.name}.{group}"
    try:
        answers = clients.admin.describe_consumer_groups([name], request_timeout=TIMEOUT)
        members = answers[name].result().members
    except KafkaException as error:
        _warn("cannot describe the group %s: %s", name, cause(error).name())
        return False
    holds = {m.member_id: bool(m.assignment and m.assignment.topic_partitions) for m in members}
    return holds.get(consumer.memberid()) is False and any(holds.values())
