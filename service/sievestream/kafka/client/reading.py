"""Reading a topic of one partition without joining a group."""

import logging
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from sievestream.kafka.client import damage, obstacles
from sievestream.kafka.client.clients import Clients
from sievestream.kafka.client.warnings import Throttled
from sievestream.model.errors import SievestreamError

log = logging.getLogger(__name__)

_BRIEF_WAIT: dict[str, Any] = {"fetch.wait.max.ms": 10}
ONE_RECORD = _BRIEF_WAIT | {"queued.min.messages": 1, "max.partition.fetch.bytes": 2**16}
"""For a consumer that should read little ahead. Kafka sends a larger record all the same."""
_MOST_RECORDS = 1000
_REFUSALS = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.GROUP_AUTHORIZATION_FAILED)
_SESSION = (
    "Kafka refuses the session timeout. Set session.timeout.ms in the Kafka properties, between "
    "the brokers' group.min.session.timeout.ms and group.max.session.timeout.ms"
)
_OWN_INSTANCE_ID = (
    "Another process has the same group.instance.id. Give each its own, or leave it unset"
)
_RESTART = "Its client cannot recover from that. Check the Kafka properties, and start it again"

_warn = Throttled()


def assign(consumer: Consumer, topic: str, offset: int) -> bool:
    """Make the consumer read the topic from that offset, and say whether its leader answered.

    A newly elected leader does not answer until it knows where the partition ends (KIP-207).
    Asking the leader first also saves half a second: librdkafka waits that long to look up the
    beginning or the end of a partition whose leader it has not met.
    """
    has_leader = False
    with suppress(KafkaException):
        has_leader = consumer.get_watermark_offsets(TopicPartition(topic, 0), 0.5) is not None
    consumer.assign([TopicPartition(topic, 0, offset)])
    return has_leader


def poll(consumer: Consumer, wait: float) -> list[Message]:
    """Whatever has arrived, as soon as anything has. `consume` alone waits for a full batch."""
    first = consumer.poll(wait)
    return [] if first is None else [first, *consumer.consume(_MOST_RECORDS - 1, 0)]


def raise_if_lasting(error: KafkaError) -> None:
    """For an error that will not pass. librdkafka retries after all others."""
    # A consumer's fatal error has this one code, its cause twice as text, and `fatal()` false.
    if error.code() == KafkaError._FATAL or error.fatal():
        parts = dict.fromkeys(error.str().rstrip(".").split(": "))
        cause = ": ".join(part for part in parts if not part.startswith("Fatal "))
        remedy = _OWN_INSTANCE_ID if "instance" in cause.lower() else _RESTART
        raise SievestreamError(f"Kafka has shut this process out: {cause}. {remedy}")
    if error.code() in _REFUSALS:
        raise SievestreamError(f"Kafka refuses to be read: {error.str()}")


def is_end(error: KafkaError) -> bool:
    """Any other error is raised or logged."""
    raise_if_lasting(error)
    if error.code() == KafkaError.INVALID_SESSION_TIMEOUT:
        obstacles.report(_SESSION)
    elif error.code() != KafkaError._PARTITION_EOF:
        _warn("Kafka, while reading: %s", error.str())
    return error.code() == KafkaError._PARTITION_EOF


def tail(
    clients: Clients, topic: str, offset: int, *, skip_damaged: bool = True
) -> Generator[tuple[list[Message], bool]]:
    """For ever: some records, perhaps none, and whether the end has been reached yet.

    Kafka reports the end only after a fetch has waited for records and got none. So one consumer,
    whose fetches wait briefly, reads up to the end. A second goes on from there with the usual
    wait, which costs less while idle. A newly elected leader may report too early an end, so if
    none answers at first, the second consumer reads it all.
    """
    fixed = damage.checked(clients) | {"enable.partition.eof": True}
    reached = False

    def read(consumer: Consumer) -> tuple[list[Message], bool]:
        nonlocal offset, reached
        records = []
        for message in poll(consumer, 0.2):
            place = message.offset() or 0
            if not (error := message.error()):
                records.append(message)
                offset = place + 1
            elif damage.is_reported_by(message):
                offset = _past_damage(clients, topic, place, skip=skip_damaged)
                consumer.seek(TopicPartition(topic, 0, offset))
                break
            elif is_end(error):
                offset, reached = place, True
        return records, reached

    with closing(clients.consumer("readers", fixed | _BRIEF_WAIT)) as consumer:
        has_leader = assign(consumer, topic, offset)
        while has_leader and not reached:
            yield read(consumer)
    with closing(clients.consumer("readers", fixed)) as consumer:
        assign(consumer, topic, offset)
        while True:
            yield read(consumer)


def _past_damage(clients: Clients, topic: str, start: int, *, skip: bool) -> int:
    if not (skip and (end := damage.end_of(clients, topic, 0, start))):
        raise SievestreamError(
            f"{topic}:0 has a damaged batch at offset {start}, and cannot be read past it. "
            "Make a replica with a whole copy the leader, or start afresh with `sievestream reset`"
        )
    log.warning("%s:0 lost offsets %s to %s: skipped a damaged batch", topic, start, end - 1)
    return end


def to_end(clients: Clients, topic: str, offset: int) -> Iterator[list[Message]]:
    """Every record, or an error: this is how the stored state is read."""
    for records, reached in tail(clients, topic, offset, skip_damaged=False):
        if records:
            yield records
        if reached:
            return
