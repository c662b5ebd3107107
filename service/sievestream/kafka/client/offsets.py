"""Asking partitions' leaders for offsets."""

from collections.abc import Callable, Iterable
from concurrent.futures import Future
from functools import partial
from typing import Any, TypeAlias

from confluent_kafka import (
    OFFSET_INVALID,
    IsolationLevel,
    KafkaError,
    KafkaException,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, OffsetSpec

from sievestream.kafka.client.settings import TIMEOUT

Place: TypeAlias = tuple[str, int]
"""A topic and a partition."""


def ask_offsets(
    admin: AdminClient,
    places: Iterable[Place],
    spec: OffsetSpec,
    level: IsolationLevel = IsolationLevel.READ_UNCOMMITTED,
    timeout: float = TIMEOUT,
) -> dict[Place, Callable[[], int]]:
    """For each, a call that waits for its offset, or raises KafkaException.

    The offset is -1 if `spec` is a time that no record has reached.
    """
    if not (request := {TopicPartition(*place): spec for place in places}):
        return {}
    futures = admin.list_offsets(request, isolation_level=level, request_timeout=timeout)
    return {(p.topic, p.partition): partial(_answer, p, future) for p, future in futures.items()}


def offset_of(admin: AdminClient, topic: str, spec: OffsetSpec, timeout: float = TIMEOUT) -> int:
    """For a topic of one partition."""
    return ask_offsets(admin, [(topic, 0)], spec, timeout=timeout)[topic, 0]()


def _answer(place: TopicPartition, future: Future[Any]) -> int:
    # When a leader does not answer, the client gives this offset and no error.
    if (offset := int(future.result().offset)) == OFFSET_INVALID:
        silent = f"the leader of {place.topic}:{place.partition} does not answer"
        raise KafkaException(KafkaError(KafkaError._TIMED_OUT, silent))
    return offset
