"""Feeding a publisher, from files or from the made-up news."""

import json
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import TypeVar

from sievestream.cli.inputs import Input
from sievestream.errors import ItemError
from sievestream.feed import made_up_news
from sievestream.formats import fields, jsontext
from sievestream.formats.records import Checker, Origin
from sievestream.kafka.publisher import Publisher

T = TypeVar("T")


def paced(things: Iterable[T], rate: float | None) -> Iterator[T]:
    start = time.monotonic()
    for number, thing in enumerate(things):
        if rate and (early := start + number / rate - time.monotonic()) > 0:
            time.sleep(early)
        yield thing


def send_files(
    publisher: Publisher,
    given: Input,
    checker: Checker | None,
    *,
    source: str | None = None,
    split: bool,
    rate: float | None,
) -> None:
    """A bad record is reported and still sent, so that it is counted and kept as a dead letter."""
    for name, record in paced(given.read(progress=checker is None), rate):
        key = lane = None
        try:
            parsed = jsontext.parse(record.data)
            if isinstance(parsed, dict):
                key, lane = _label(parsed.get("id")), _label(parsed.get("source"))
            now = time.time()
            (checker.item if checker else Checker.build)(
                parsed, Origin(record.place, name, now), now
            )
        except ItemError as error:
            given.reject(record.place, str(error))
        topic = publisher.lane(lane if split else None, source or name)
        publisher.send(topic, key, record.data, record.place)
    publisher.flush()


def _label(value: object) -> str | None:
    with suppress(ItemError):
        return fields.label("", value)
    return None


def send_feed(publisher: Publisher, *, seed: int, rate: float, count: int | None = None) -> None:
    for post in paced(
        islice(made_up_news(seed, start=time.time(), interval=1 / rate), count), rate
    ):
        publisher.send(str(post["source"]), str(post["id"]), json.dumps(post).encode(), "the feed")
    publisher.flush()
