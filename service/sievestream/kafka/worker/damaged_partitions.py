"""Source partitions that stand still at a damaged batch, until it is whole again or skipped."""

import logging
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

from confluent_kafka import KafkaError, Message

from sievestream.kafka.client import health, scan
from sievestream.kafka.client.clients import Clients
from sievestream.kafka.client.source_topics import locate, place_of
from sievestream.kafka.worker.fetched_records import Cursor

log = logging.getLogger(__name__)

_RETRY_SECONDS = 3.0
_KIND = health.Kind.DAMAGED_BATCH
_SKIP_IT = "run with --skip-damaged to lose its records"
_DELETE_IT = "delete it with kafka-delete-records.sh: --skip-damaged cannot find where it ends"


@dataclass
class _DamagedBatch:
    start: int
    retry_at: float | None = None
    """Its partition is paused until then. None while it is being read again."""
    end: Future[int | None] | None = None
    """The search for its end, with --skip-damaged."""
    obstacle: str | None = None


class DamagedPartitions:
    """Partitions go by their keys. The consumer pauses and seeks as this says."""

    def __init__(self, clients: Clients, stored: Callable[[str], Cursor], *, skip: bool) -> None:
        self._clients, self._stored = clients, stored
        # A search takes many fetches, and the other partitions need not wait for it.
        self._searches = ThreadPoolExecutor(1, "damaged-batches") if skip else None
        self._batches: dict[str, _DamagedBatch] = {}
        self._skipped_to: dict[str, int] = {}
        """A partition can be read again before its position is stored, but a loss counts once."""

    def __bool__(self) -> bool:
        return bool(self._batches)

    @property
    def paused(self) -> set[str]:
        return {key for key, batch in self._batches.items() if batch.retry_at is not None}

    def report(self) -> dict[str, str]:
        """Renews the obstacles, and returns them by partition."""
        stuck = {key: batch.obstacle for key, batch in self._batches.items() if batch.obstacle}
        for obstacle in stuck.values():
            health.report(obstacle, _KIND)
        return stuck

    def trusted(
        self, messages: list[Message], keys: Mapping[tuple[str, int], str]
    ) -> list[Message]:
        """The messages, less those that come after a damaged batch of their partition."""
        kept = []
        for message in messages:
            key = keys.get((message.topic() or "", message.partition() or 0))
            batch = self._batches.get(key or "")
            if batch and batch.retry_at is not None:
                continue
            if key and scan.is_damage(message):
                self._stop_at(key, message.offset() or 0)
                continue
            if key and batch and _read_up_to(message) > batch.start:
                log.info("%s can be read again at offset %s", place_of(key), batch.start)
                self._forget(key)
            kept.append(message)
        return kept

    def due(self) -> tuple[dict[str, int], list[tuple[str, int]]]:
        """Where paused partitions are to be read from now, and how many records that loses."""
        seeks, lost = {}, []
        for key, batch in list(self._batches.items()):
            if batch.retry_at is None or (batch.end and not batch.end.done()):
                continue
            if batch.end and (end := batch.end.result()):
                seeks[key] = end
                count = self._count_lost(key, batch.start, end)
                if count:
                    lost.append((key, count))
                continue
            remedy = _DELETE_IT if self._searches else _SKIP_IT
            batch.obstacle = (
                f"{place_of(key)} stands still at offset {batch.start}, where a batch is damaged. "
                f"Make a replica with a whole copy the leader, or {remedy}"
            )
            if time.monotonic() >= batch.retry_at:
                seeks[key] = batch.start
        return seeks, lost

    def sought(self, key: str, offset: int) -> None:
        """The consumer has moved to this offset, so what it gives next can be trusted."""
        batch = self._batches.get(key)
        if batch:
            batch.retry_at = None
            if offset > batch.start and batch.end:
                self._forget(key)

    def revoked(self, keys: Iterable[str]) -> None:
        for key in keys:
            self._forget(key)
            self._skipped_to.pop(key, None)

    def _stop_at(self, key: str, start: int) -> None:
        if key not in self._batches or self._batches[key].start != start:
            self._forget(key)
        batch = self._batches.setdefault(key, _DamagedBatch(start))
        batch.retry_at = time.monotonic() + _RETRY_SECONDS
        if self._searches:
            at = locate(key, start)
            batch.end = self._searches.submit(
                scan.end_of_damage, self._clients, at.topic, at.partition, start
            )

    def _count_lost(self, key: str, start: int, end: int) -> int:
        """Some of its records may have counted before it was damaged."""
        first = max(start, self._stored(key)[0], self._skipped_to.get(key, 0))
        if first >= end:
            return 0
        self._skipped_to[key] = end
        log.warning(
            "%s lost offsets %s to %s: skipped a damaged batch", place_of(key), first, end - 1
        )
        return end - first

    def _forget(self, key: str) -> None:
        batch = self._batches.pop(key, None)
        if batch and batch.obstacle:
            health.withdraw(batch.obstacle, _KIND)


def _read_up_to(message: Message) -> int:
    """The offset that this record, or this end of a partition, shows to have been reached."""
    error = message.error()
    if not error:
        return (message.offset() or 0) + 1
    return (message.offset() or 0) if error.code() == KafkaError._PARTITION_EOF else 0
