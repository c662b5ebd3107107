"""The newest records of a topic, read without joining a group or committing anything."""

from contextlib import closing
from math import ceil
from typing import NamedTuple

from confluent_kafka import Message

from sievestream.inputs.binary_events import BinaryEvent
from sievestream.kafka.client import scan, topics
from sievestream.kafka.client.clients import Clients
from sievestream.kafka.client.source_topics import Catalog, locate
from sievestream.kafka.registry import source_records
from sievestream.kafka.registry.schema_lookup import registry_of
from sievestream.model import limits
from sievestream.model.errors import ItemError, SievestreamError

_SECONDS = 10
_BYTES = 8 * limits.RECORD_BYTES


class TopicSample(NamedTuple):
    records: list[tuple[Message, bytes | BinaryEvent | ItemError]]
    """Each with its value as a worker's readers get it. No tombstones."""
    warnings: list[str]


def take(clients: Clients, topic: str, count: int) -> TopicSample:
    registry, catalog = registry_of(clients.cluster), Catalog(clients.connect())
    topics.require(clients, topic, "Check --topic")
    spans, _, offline = catalog.ends([topic])
    if not (spans or offline):
        raise SievestreamError(f"{topic} is Kafka's or the service's own, and workers pass it over")
    spans = {key: span for key, span in spans.items() if span}
    share = ceil(count / max(len(spans), 1))
    messages, unread = _read(clients, {key: span[-share:] for key, span in spans.items()}, share)
    if not messages:
        # The last offsets can all be tombstones, or belong to an open or aborted transaction.
        messages, unread = _read(clients, spans, share)
    silent = unread + len(offline)
    warnings = [f"{silent:,} of its partitions gave no answer in time."] if silent else []
    if not messages:
        raise SievestreamError(" ".join([f"{topic} is empty, or has only tombstones.", *warnings]))
    if registry:
        try:
            for schema in registry.missing(source_records.schemas_of(messages)):
                registry.fetch(schema)
        except ConnectionError as error:
            raise SievestreamError(
                f"cannot use the Schema Registry at {registry.url}: {error}"
            ) from None
    records = list[tuple[Message, bytes | BinaryEvent | ItemError]]()
    for message in messages:
        try:
            records.append((message, source_records.value_of(message, registry) or b""))
        except ItemError as error:
            records.append((message, error))
    return TopicSample(records, warnings)


def _read(clients: Clients, spans: dict[str, range], share: int) -> tuple[list[Message], int]:
    """Up to `share` records of each span, and how many partitions there was no time for."""
    starts = [locate(key, span.start) for key, span in spans.items()]
    taken = {start.partition: list[Message]() for start in starts}
    ends = {start.partition: span.stop for start, span in zip(starts, spans.values(), strict=True)}
    sizes = dict.fromkeys(taken, 0)
    with closing(clients.consumer("readers", scan.PROMPT)) as consumer:
        for message in scan.scan(consumer, starts, _SECONDS) if starts else ():
            error, partition, value = message.error(), message.partition(), message.value()
            is_done = error is not None and scan.is_end(error)
            if partition is None or partition not in ends:
                continue
            if not error:
                if value is not None:
                    taken[partition].append(message)
                    sizes[partition] += len(value)
                is_done = (
                    len(taken[partition]) >= share
                    or sizes[partition] > _BYTES / len(starts)
                    or (message.offset() or 0) + 1 >= ends[partition]
                )
            if is_done:
                del ends[partition]
                consumer.pause([start for start in starts if start.partition == partition])
            if not ends:
                break
    return [message for partition in sorted(taken) for message in taken[partition]], len(ends)
