"""Reading the summaries topic."""

import logging
from collections.abc import Generator
from contextlib import closing

from confluent_kafka import OFFSET_BEGINNING
from pydantic import ValidationError

from sievestream.kafka import reading
from sievestream.kafka.clients import Clients
from sievestream.kafka.topics import Topics
from sievestream.model.summary import Summary

log = logging.getLogger(__name__)


def follow(clients: Clients) -> Generator[list[Summary]]:
    """First the current summary, then each new one. It yields an empty list while it waits."""
    topic = Topics(clients.name).summaries
    latest: dict[bytes | None, bytes | None] = {}
    with closing(reading.tail(clients, topic, OFFSET_BEGINNING)) as tail:
        for records, reached in tail:
            latest.update((record.key(), record.value()) for record in records)
            if reached:
                break
        yield sorted(_parse(list(latest.values()), topic), key=recency)[-1:]
        latest.clear()
        for records, _ in tail:
            yield _parse([record.value() for record in records], topic)


def recency(summary: Summary) -> tuple[float, int]:
    return summary.window.start.timestamp() if summary.window else 0, summary.sequence


def _parse(values: list[bytes | None], topic: str) -> list[Summary]:
    summaries = []
    for value in filter(None, values):
        try:
            summaries.append(Summary.model_validate_json(value))
        except ValidationError:
            log.warning("ignoring a record on %s that is not a summary", topic)
    return summaries
