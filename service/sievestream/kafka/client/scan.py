"""Reading topics without joining a group.

`scan` reads any partitions for a limited time. `tail` follows a topic of one partition for ever,
and every reader of a whole topic is built on it.
"""

import logging
import time
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from typing import Any

from confluent_kafka import (
    OFFSET_BEGINNING,
    OFFSET_END,
    Consumer,
    KafkaError,
    KafkaException,
    Message,
    TopicPartition,
)
from confluent_kafka.admin import OffsetSpec

from sievestream.kafka.client import health, metadata
from sievestream.kafka.client.clients import Clients, Throttled
from sievestream.kafka.client.protocol_topics import Receiver
from sievestream.model.errors import SievestreamError
from sievestream.protocol.messages import Reply, Request

log = logging.getLogger(__name__)


_BRIEF_WAIT: dict[str, Any] = {"fetch.wait.max.ms": 10}
ONE_RECORD = _BRIEF_WAIT | {"queued.min.messages": 1, "max.partition.fetch.bytes": 2**16}
"""For a consumer that should read little ahead. Kafka sends a larger record all the same."""
ONE_BATCH = ONE_RECORD | {
    "enable.partition.eof": True,
    "isolation.level": "read_uncommitted",
    "max.partition.fetch.bytes": 1,
    "fetch.error.backoff.ms": 10,
}
"""For a look at what is at an offset, committed or not."""
PROMPT = {"enable.partition.eof": True, "fetch.wait.max.ms": 50}
"""For a consumer that is to find a partition's end quickly."""
_MOST_RECORDS = 1000
_ANSWER_SECONDS, _SILENCE = 5, 30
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


class DamagedError(SievestreamError):
    """A topic cannot be read past a damaged batch."""


def meets_leader(consumer: Consumer, topic: str) -> bool:
    """Whether the leader of the topic's first partition answers.

    A newly elected leader does not answer until it knows where the partition ends (KIP-207).
    Asking the leader first also saves half a second: librdkafka waits that long to look up the
    beginning or the end of a partition whose leader it has not met.
    """
    with suppress(KafkaException):
        return consumer.get_watermark_offsets(TopicPartition(topic, 0), 0.5) is not None
    return False


def poll(consumer: Consumer, wait: float) -> list[Message]:
    """Whatever has arrived, as soon as anything has. `consume` alone waits for a full batch."""
    first = consumer.poll(wait)
    return [] if first is None else [first, *consumer.consume(_MOST_RECORDS - 1, 0)]


def scan(consumer: Consumer, starts: list[TopicPartition], seconds: float) -> Iterator[Message]:
    """The records and errors from these places on, until the caller has enough or time is up."""
    for start in starts:
        if start.offset in (OFFSET_BEGINNING, OFFSET_END):
            meets_leader(consumer, start.topic)
    consumer.assign(starts)
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        yield from poll(consumer, 0.1)


def first_answer(consumer: Consumer, start: TopicPartition) -> Message:
    """A record, the partition's end, or a damaged batch."""
    for message in scan(consumer, [start], _ANSWER_SECONDS):
        error = message.error()
        if not error or is_damage(message) or is_end(error, start.topic):
            return message
    raise SievestreamError(f"Kafka gave no answer for {start.topic} within {_ANSWER_SECONDS} s")


def is_partition_end(message: Message) -> bool:
    return message.error() == KafkaError._PARTITION_EOF


def raise_if_lasting(error: KafkaError, topic: str = "a topic") -> None:
    """For an error that will not pass. librdkafka retries after all others."""
    # A consumer's fatal error has this one code, its cause twice as text, and `fatal()` false.
    if error.code() == KafkaError._FATAL or error.fatal():
        parts = dict.fromkeys(error.str().rstrip(".").split(": "))
        cause = ": ".join(part for part in parts if not part.startswith("Fatal "))
        remedy = _OWN_INSTANCE_ID if "instance" in cause.lower() else _RESTART
        raise SievestreamError(f"Kafka has shut this process out: {cause}. {remedy}")
    if error.code() in _REFUSALS:
        raise SievestreamError(f"Kafka refuses to let {topic} be read: {error.str()}")


def is_end(error: KafkaError, topic: str = "a topic") -> bool:
    """Any other error is raised or logged."""
    raise_if_lasting(error, topic)
    if error.code() == KafkaError.INVALID_SESSION_TIMEOUT:
        health.report(_SESSION)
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
    fixed = checksums(clients) | {"enable.partition.eof": True}
    reached = False

    def read(consumer: Consumer) -> tuple[list[Message], bool]:
        nonlocal offset, reached
        records = []
        for message in poll(consumer, 0.2):
            place = message.offset() or 0
            error = message.error()
            if not error:
                records.append(message)
                offset = place + 1
            elif is_damage(message):
                # The records before it are handed over first, in case it cannot be passed.
                offset = place if records else _past_damage(clients, topic, place, skip_damaged)
                consumer.seek(TopicPartition(topic, 0, offset))
                break
            elif is_end(error, topic):
                offset, reached = place, True
        return records, reached

    with closing(clients.consumer("readers", fixed | _BRIEF_WAIT)) as consumer:
        has_leader = meets_leader(consumer, topic)
        consumer.assign([TopicPartition(topic, 0, offset)])
        while has_leader and not reached:
            yield read(consumer)
    with closing(clients.consumer("readers", fixed)) as consumer:
        meets_leader(consumer, topic)
        consumer.assign([TopicPartition(topic, 0, offset)])
        while True:
            yield read(consumer)


def _past_damage(clients: Clients, topic: str, start: int, skip: bool) -> int:
    end = end_of_damage(clients, topic, 0, start) if skip else None
    if end is None:
        raise DamagedError(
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


def once(clients: Clients, topic: str, *, skip_damaged: bool = True) -> Iterator[Message]:
    """A topic's records up to its end, for a command that must end whatever Kafka does."""
    heard_at = time.monotonic()
    for records, reached in tail(clients, topic, OFFSET_BEGINNING, skip_damaged=skip_damaged):
        yield from records
        if reached:
            return
        if records:
            heard_at = time.monotonic()
        elif time.monotonic() - heard_at > _SILENCE:
            raise SievestreamError(f"Kafka stopped answering while {topic} was read")


def end_of(clients: Clients, topic: str) -> int:
    return metadata.offset_of(clients.admin, topic, OffsetSpec.latest())


def listen(clients: Clients, topic: str, seconds: float) -> Iterator[Request | Reply]:
    """The messages that come to the requests or the replies topic from now on, for that long."""
    receiver = Receiver(topic)
    with closing(clients.consumer("readers", PROMPT)) as consumer:
        first = first_answer(consumer, TopicPartition(topic, 0, OFFSET_END))
        for record in scan(consumer, [TopicPartition(topic, 0, first.offset() or 0)], seconds):
            if not record.error() and (message := receiver.receive(record.value() or b"")):
                yield message
    # Silence means something only if the broker was there all along. If not, this raises.
    end_of(clients, topic)


# Batches of records that are damaged on a broker's disk.
#
# librdkafka reports one with its first offset, and nothing that it gives for that partition
# afterwards can be trusted: it may repeat the error, report made-up offsets, or jump over good
# batches. So a reader drops what follows the error, and seeks.

DAMAGE_CODES = (
    KafkaError._BAD_MSG,
    KafkaError._BAD_COMPRESSION,
    # The byte that gives the batch's format is wrong. The checksum does not cover it.
    KafkaError._NOT_IMPLEMENTED,
    # The broker itself cannot read it.
    KafkaError.INVALID_MSG,
)


def checksums(clients: Clients) -> dict[str, object]:
    """Properties for a consumer that checks checksums, and so does not read damage as data.

    The user may turn this off. After a wrong checksum, librdkafka 2.16 reads on from a wrong place,
    and can abort the process if that is in the batch's header, as it is in a tiny batch.
    """
    return {"check.crcs": clients.own("check.crcs") or True}


def is_damage(message: Message) -> bool:
    """If so, the message's offset is the batch's first."""
    return message.error() in DAMAGE_CODES and message.offset() is not None


def end_of_damage(clients: Clients, topic: str, partition: int, start: int) -> int | None:
    """The offset after the damaged batch that begins at `start`, or None if it cannot be found.

    Reading at any offset within the batch gives the same error, so this is a binary search.
    """
    with (
        closing(clients.consumer("readers", checksums(clients) | ONE_BATCH)) as consumer,
        suppress(KafkaException, SievestreamError),
    ):

        def is_within(offset: int) -> bool:
            answer = first_answer(consumer, TopicPartition(topic, partition, offset))
            return is_damage(answer) and answer.offset() == start

        place = TopicPartition(topic, partition)
        last, end = start, consumer.get_watermark_offsets(place, _ANSWER_SECONDS)[1]
        while end - last > 1:
            middle = (last + end) // 2
            if is_within(middle):
                last = middle
            else:
                end = middle
        # A replica with a whole copy may have become the leader meanwhile.
        if is_within(last):
            return end
    return None
