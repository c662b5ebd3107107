"""What the routes show from the summaries topic: its history, and a standby's summary."""

import asyncio
import logging
import os
import sqlite3
import time
import zlib
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from functools import cached_property
from pathlib import Path

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaException, Message, TopicPartition
from confluent_kafka.admin import OffsetSpec

from sievestream.kafka.client import metadata, scan
from sievestream.kafka.client.clients import Clients
from sievestream.kafka.client.summaries import (
    follow_newest,
    key_of,
    milliseconds,
    outline_of,
    recency,
)
from sievestream.kafka.client.topics import Topics
from sievestream.model.errors import SievestreamError
from sievestream.model.options import Options
from sievestream.model.summary import Summary
from sievestream.web.feed_entries import Publication
from sievestream.web.history import FORMAT, Bookmark, History, Index, IndexEntry, UnavailableError
from sievestream.web.view import View

log = logging.getLogger(__name__)


_FETCH_SECONDS = 3.0
_FORGET_EVERY = 10.0
"""Seconds between two looks at how much of the topic its retention has deleted."""
_LAST_TIME = 2**47
"""In milliseconds. Much later, and it could not be written as a date."""
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 300.0

Indexed = list[tuple[IndexEntry, bytes]]


class HistoryFeed:
    """The index holds offsets, and only the feed's posts, so it is no second copy of the topic."""

    def __init__(self, clients: Clients, options: Options, folder: Path) -> None:
        self._clients, self._topic = clients, Topics(clients.name).summaries
        self._path = folder / "history-1.sqlite"
        self._grouped, self._windowed = bool(options.grouping), bool(options.window)
        self._thread = ThreadPoolExecutor(1)
        self.history = History(
            self._fetch, group_by=options.grouping, windowed=self._windowed, service=clients.name
        )

    async def run(self) -> None:
        """The index is only a copy. Whatever is wrong with it, the coordinator goes on."""
        loop, pause = asyncio.get_running_loop(), _FIRST_PAUSE
        while True:
            try:
                self.history.start_over(await loop.run_in_executor(self._thread, Index, self._path))
                batches = self._batches()
                while batch := await loop.run_in_executor(self._thread, next, batches, None):
                    indexed, reached = batch
                    self.history.indexed(indexed, complete=reached)
                log.info("indexing %s from its start", self._topic)
            except (sqlite3.Error, OSError) as error:
                log.warning("cannot keep the index in %s for now: %s", self._path, error)
                pause = min(2 * pause, _LONGEST_PAUSE)
            self.history.start_over(None)
            await asyncio.sleep(pause)
            for suffix in ("", "-wal", "-shm"):
                with suppress(OSError):
                    await asyncio.to_thread(os.unlink, f"{self._path}{suffix}")

    def _batches(self) -> Generator[tuple[Indexed, bool]]:
        """It ends when the index turns out not to be of the topic as it is now."""
        with closing(Index(self._path)) as index:
            expected, last, asked_at = index.bookmark(), -1, time.monotonic()
            start = expected.place if expected else OFFSET_BEGINNING
            with closing(scan.tail(self._clients, self._topic, start)) as tail:
                for records, reached in tail:
                    # A topic that was made again has other records at the same offsets.
                    if expected and (records or reached):
                        if not records or self._bookmark(records[0]) != expected:
                            return
                        expected = None
                    if records and (records[0].offset() or 0) <= last:
                        return
                    last = (records[-1].offset() or 0) if records else last
                    if records and time.monotonic() > asked_at + _FORGET_EVERY:
                        asked_at = time.monotonic()
                        self._forget_expired(index)
                    yield self._add(index, records) if records else [], reached

    def _forget_expired(self, index: Index) -> None:
        with suppress(KafkaException):
            first = metadata.offset_of(self._clients.admin, self._topic, OffsetSpec.earliest(), 1)
            if first:
                index.forget_before(first)

    def _bookmark(self, record: Message) -> Bookmark:
        mark = self._grouped, self._windowed, record.timestamp(), zlib.crc32(record.value() or b"")
        return Bookmark(record.offset() or 0, repr((FORMAT, *mark)))

    def _add(self, index: Index, records: list[Message]) -> Indexed:
        latest: dict[tuple[int, str], tuple[IndexEntry, bytes] | None] = {}
        publications = []
        for record in records:
            name = self._name(record)
            if name is None:
                continue
            # A record's own time is the same for every process that reads it.
            published = min(max(record.timestamp()[1], 0), _LAST_TIME)
            value, outline = record.value(), outline_of(record)
            if not value or (outline and outline.is_withdrawal):
                latest[name] = None
                publications.append(Publication(*name, published, [], final=False))
            elif outline and bool(outline.window) == self._windowed:
                window, size = outline.window, len(outline.items)
                end, final = (milliseconds(window.end), window.final) if window else (None, False)
                listed = size > 0 or not self._grouped
                latest[name] = (
                    IndexEntry(*name, record.offset() or 0, end, final, size, listed),
                    value,
                )
                publications.append(Publication(*name, published, outline.items, final))
        indexed = sorted(filter(None, latest.values()), key=lambda one: one[0].place)
        gone = [name for name, one in latest.items() if not one]
        entries = [entry for entry, _ in indexed]
        index.update(entries, gone, publications, self._bookmark(records[-1]))
        return indexed

    def _name(self, record: Message) -> tuple[int, str] | None:
        """None for junk, and for what was published under other options."""
        key = key_of(record)
        kind = key and (key.group is not None, key.start is not None)
        if key and kind == (self._grouped, self._windowed):
            return -(key.start or 0), key.group or ""
        return None

    @cached_property
    def _fetcher(self) -> Consumer:
        return self._clients.consumer("readers", scan.checksums(self._clients) | scan.ONE_RECORD)

    def _fetch(self, entry: IndexEntry) -> bytes | None:
        starts = [TopicPartition(self._topic, 0, entry.place)]
        with suppress(KafkaException, SievestreamError), ExitStack() as cleanup:
            cleanup.callback(self._fetcher.unassign)
            for record in scan.scan(self._fetcher, starts, _FETCH_SECONDS):
                if not record.error():
                    is_kept = record.offset() == entry.place and self._name(record) == entry[:2]
                    return record.value() if is_kept else None
        raise UnavailableError("the summary could not be fetched from Kafka")


class Relay:
    """Gives a standby's routes the newest summary that the active coordinator has published."""

    def __init__(
        self, clients: Clients, view: View, options: Options, is_active: Callable[[], bool]
    ) -> None:
        """It rests while this process `is_active` as the coordinator."""
        self._clients, self._view, self._is_active = clients, view, is_active
        self._grouped = bool(options.grouping)
        self._summaries = follow_newest(clients)
        self.is_behind = False
        """Set it after a cut. It is cleared once the topic has been read to its end again."""

    async def catch_up(self) -> None:
        starts_over = self._is_active() or self.is_behind
        if starts_over:
            await asyncio.to_thread(self._summaries.close)
            self._summaries = follow_newest(self._clients)
            await asyncio.sleep(1)
        if not self._is_active():
            self._show_newest(await asyncio.to_thread(next, self._summaries))
        if starts_over:
            self.is_behind = False

    def _show_newest(self, summaries: list[Summary]) -> None:
        shown = self._view.summary
        if shown and self._grouped:
            # That some other group has expired is no reason to show nothing.
            summaries = [one for one in summaries if one.items or one.group == shown.group]
        newest = max([*filter(None, [shown]), *summaries], key=recency, default=None)
        if newest and newest is not shown and not self._is_active():
            self._view.show(newest)
