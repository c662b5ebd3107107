"""Feeding a publisher, from files or from the made-up news."""

import json
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import TypeVar

import msgspec
import numpy as np

from sievestream.cli.display import note
from sievestream.cli.inputs import Input
from sievestream.demo.feed.names import OUTLETS
from sievestream.demo.feed.news import made_up_news
from sievestream.demo.feed.noise import made_up_news_with_noise
from sievestream.inputs import jsontext
from sievestream.inputs.items import Checker, Origin, build, language_of
from sievestream.inputs.records import Entry, Record
from sievestream.inputs.values import fields, times
from sievestream.kafka.publisher import Publisher
from sievestream.model.errors import ItemError
from sievestream.model.options import Reading
from sievestream.model.summary import iso, moment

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
    for name, entry in paced(given.read(progress=checker is None), rate):
        key = lane = None
        if len(entry.items) == 1:
            key, lane = _label(entry.items[0].get("id")), _label(entry.items[0].get("source"))
        try:
            if entry.problem:
                raise ItemError(entry.problem)
            origin = Origin(entry.place, name, time.time())
            if checker:
                checked = checker.check(entry.items, origin, origin.time)
            else:
                checked = build(entry.items, origin, origin.time, given.reading)
            if checked.problem:
                note(f"{entry.place}: {checked.problem}")
        except ItemError as error:
            given.reject(entry.place, str(error))
        topic = publisher.lane(lane if split else None, source or name)
        publisher.send(topic, key, _value(entry, given.reading), entry.place)
    publisher.flush()


def _value(entry: Entry, reading: Reading) -> bytes:
    """As it was written where it can be, so that the service needs none of the file's options."""
    if entry.problem and (entry.raw is None or _is_json(entry.raw)):
        # The service might take for good what was refused here.
        return f"{entry.place}: {entry.problem} ".encode(errors="replace") + (entry.raw or b"")
    if entry.raw is not None and (entry.problem or not reading.language):
        return entry.raw
    items = [_portable(item, reading) for item in entry.items]
    return msgspec.json.encode(items[0] if len(items) == 1 else items, enc_hook=_as_json)


def _portable(item: Record, reading: Reading) -> Record:
    item = {**item, "lang": language_of(item.get("lang"), reading)}
    if reading.timezone or not isinstance(item.get("created_at"), str | None):
        with suppress(ItemError, OverflowError):
            seconds = times.to_seconds(item.get("created_at"), reading.date_order, reading.timezone)
            item = {**item, "created_at": iso(moment(seconds))}
    return {name: value for name, value in item.items() if value is not None and name != "retweet"}


def _as_json(value: object) -> object:
    """The reason why a post is bad goes as an object, which the service refuses in its turn."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else {"refused": str(value)}


def _is_json(data: bytes) -> bool:
    with suppress(ItemError):
        return isinstance(jsontext.parse(data), dict)
    return False


def _label(value: object) -> str | None:
    with suppress(ItemError):
        return fields.label("", value)
    return None


def send_feed(
    publisher: Publisher, *, seed: int, rate: float, count: int | None = None, noise: bool = False
) -> None:
    """Each outlet has a topic of its own, and all other accounts share one."""
    feed = made_up_news_with_noise if noise else made_up_news
    for item in paced(islice(feed(seed, start=time.time(), interval=1 / rate), count), rate):
        topic = str(item["source"]) if item["source"] in OUTLETS else "accounts"
        publisher.send(topic, str(item["id"]), json.dumps(item).encode(), "the feed")
    publisher.flush()
