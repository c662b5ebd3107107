"""Reading the summaries topic."""

import logging
from collections.abc import Generator
from contextlib import closing
from datetime import datetime
from heapq import nlargest
from math import inf

from confluent_kafka import OFFSET_BEGINNING, Message
from pydantic import ValidationError

from sievestream.kafka import reading
from sievestream.kafka.clients import Clients
from sievestream.kafka.topics import Topics
from sievestream.model.summary import Summary

log = logging.getLogger(__name__)

_CANDIDATES = 8
"""More than one, in case the last records are junk."""


def follow(clients: Clients) -> Generator[list[Summary]]:
    """First the current summary, then each new one. It yields an empty list while it waits."""
    topic = Topics(clients.name).summaries
    newest: list[Message] = []
    with closing(reading.tail(clients, topic, OFFSET_BEGINNING)) as tail:
        for records, reached in tail:
            # Only a few are kept and parsed, however many windows there have been.
            newest = nlargest(_CANDIDATES, [*newest, *records], key=_place)
            if reached:
                break
        yield sorted(_parse([record.value() for record in newest], topic), key=recency)[-1:]
        newest.clear()
        for records, _ in tail:
            yield _parse([record.value() for record in records], topic)


def _place(record: Message) -> tuple[float, int]:
    """As `recency`, from the key alone. A key that is not a summary's comes last."""
    try:
        key = (record.key() or b"").decode()
        start = 0 if key == "current" else datetime.fromisoformat(key).timestamp()
    except (ValueError, OverflowError):
        start = -inf
    return start, record.offset() or 0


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
