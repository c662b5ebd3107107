"""Feeding a publisher, from files or from the made-up news."""

import json
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from math import inf, isnan, nan
from typing import Any, TypeVar

import msgspec
from msgspec.structs import replace

from sievestream.cli.inputs import Input
from sievestream.demo.feed.news import OUTLETS, made_up_news
from sievestream.inputs import jsontext
from sievestream.inputs.blocks import Block
from sievestream.inputs.items import Checker, Origin, build
from sievestream.inputs.reader import Reader
from sievestream.inputs.records import GROUP, SILENT
from sievestream.kafka.commands.publisher import Publisher
from sievestream.model.errors import ItemError
from sievestream.model.item import Deletion, Item
from sievestream.model.options import Reading
from sievestream.model.summary import iso, moment

T = TypeVar("T")


class TopicRecords:
    """A file's records as `publish` sends them, so that the service needs none of its options."""

    def __init__(self, reading: Reading) -> None:
        self._service = Reader(Reading(group_by=reading.group_by), SILENT)

    def record(
        self, block: Block, row: int, found: list[Item | Deletion]
    ) -> tuple[str | None, str | None, bytes]:
        """Its key, its source and its value. The value is as it was written, where it can be."""
        place, problem = block.place(row), block.problems.get(row)
        written = block.written[row] if block.written else None
        if problem and not found:
            if written and not isinstance(jsontext.parse_or(written), dict):
                return None, None, written
            # The service might take for good what was refused here.
            return None, None, f"{place}: {problem} ".encode(errors="replace") + (written or b"")
        posts = [self._fields(one, place) for one in found]
        # The service refuses this one in its turn, so that the page counts as rejected there too.
        posts += [{"text": {"refused": str(problem)}}] * bool(problem)
        lone = posts[0] if len(posts) == 1 else {}
        value = written and self._with_other_fields(written, lone, found, place)
        return lone.get("id"), lone.get("source"), value or msgspec.json.encode(lone or posts)

    def _with_other_fields(
        self, written: bytes, fields: dict[str, Any], found: list[Item | Deletion], place: str
    ) -> bytes | None:
        """The service may want them, as for --group-by. None unless it would read the same."""
        record = jsontext.parse_or(written)
        if record is not None and self._reads_as(record, found, place):
            return written
        is_flat = isinstance(record, dict) and fields and "text" in record
        if is_flat and self._reads_as(record | fields, found, place):
            return msgspec.json.encode(record | fields)
        return None

    def _reads_as(self, record: object, found: list[Item | Deletion], place: str) -> bool:
        origin, reading = Origin(place, "", nan), self._service.reading
        with suppress(ItemError):
            read, _ = build(self._service.read(record), origin, time.time(), reading)
            return set(map(_comparable, read)) == set(map(_comparable, found))
        return False

    def _fields(self, item: Item | Deletion, place: str) -> dict[str, Any]:
        if isinstance(item, Deletion):
            if item.of_source:
                return {"deleted_source": item.id}
            more = {"implied": item.implied, "edited_at": item.time and iso(moment(item.time))}
            return {"id": item.id, "deleted": True} | {name: v for name, v in more.items() if v}
        is_count = item.weight >= 1 and item.weight.is_integer()
        fields = {
            "id": None if item.id == place and item.packed is None else item.id,
            "source": item.source or None,
            "created_at": None if isnan(item.time) else iso(moment(item.time)),
            "text": item.text,
            "url": item.url,
            "keywords": item.keywords,
            "retweets" if is_count else "weight": int(item.weight) if is_count else item.weight,
            "vector": None if item.vector is None else item.vector.tolist(),
            "lang": item.lang,
            "edited_at": item.edited and iso(moment(item.edited)),
            GROUP: None if self._service.reading.group_by in Reading.FIELDS else item.group,
        }
        return {name: value for name, value in fields.items() if value is not None}


def _comparable(item: Item | Deletion) -> Item | Deletion:
    return replace(item, time=inf) if isinstance(item, Item) and isnan(item.time) else item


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
    blocks = given.read(progress=checker is None, to_publish=True)
    records = ((name, block, *record) for name, block in blocks for record in block.records())
    writer = TopicRecords(given.reading)
    for name, block, row, found, problem in paced(records, rate):
        try:
            for item in found if checker else ():
                checker.suit(item)  # type: ignore[union-attr]
        except ItemError as error:
            given.report(block.place(row), error, has_counted=len(found) > 1)
        if problem:
            given.report(block.place(row), problem, has_counted=bool(found))
        key, lane, value = writer.record(block, row, found)
        publisher.send(
            publisher.lane(lane if split else None, source or name), key, value, block.place(row)
        )
    publisher.flush()
    given.require_some()


def send_feed(
    publisher: Publisher, *, seed: int, rate: float, count: int | None = None, noise: bool = False
) -> None:
    """Each outlet has a topic of its own, and all other accounts share one."""
    feed = made_up_news(seed, start=time.time(), interval=1 / rate, noise=noise)
    for item in paced(islice(feed, count), rate):
        topic = str(item["source"]) if item["source"] in OUTLETS else "accounts"
        publisher.send(topic, str(item["id"]), json.dumps(item).encode(), "the feed")
    publisher.flush()
