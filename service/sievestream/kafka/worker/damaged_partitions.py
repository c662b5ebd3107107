"""Source partitions that stand still at a damaged batch, until it is whole again or skipped."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor

from confluent_kafka import Message

from sievestream.kafka.client import scan
from sievestream.kafka.client.clients import Clients
from sievestream.kafka.client.source_topics import locate, place_of

log = logging.getLogger(__name__)

_RETRY_SECONDS = 3.0
_SKIP_IT = "run with --skip-damaged to lose its records"
_DELETE_IT = "delete it with kafka-delete-records.sh: --skip-damaged cannot find where it ends"


class DamagedPartitions:
    """Partitions go by their keys. The consumer pauses and seeks as this says."""

    def __init__(self, clients: Clients, on_skip: Callable[[str, int, int], None] | None) -> None:
        """With `on_skip` it skips each batch, and tells its partition, its start and its end."""
        self._clients, self._on_skip = clients, on_skip
        # A search takes many fetches, and the other partitions need not wait for it.
        self._searches = ThreadPoolExecutor(1, "damaged-batches")
        self.paused: dict[str, asyncio.Task[int]] = {}
        """Nothing that these give is trusted until a seek. Each task gives the offset for that."""
        self._stuck_at: dict[str, int] = {}

    @property
    def obstacles(self) -> dict[str, str]:
        remedy = _DELETE_IT if self._on_skip else _SKIP_IT
        return {
            key: f"{place_of(key)} stands still at offset {start}, where a batch is damaged. "
            f"Make a replica with a whole copy the leader, or {remedy}"
            for key, start in self._stuck_at.items()
        }

    def trusted(
        self, messages: list[Message], keys: Mapping[tuple[str, int], str]
    ) -> list[Message]:
        """The messages, less those that come after a damaged batch of their partition."""
        has_damage = any(map(scan.is_damage, filter(Message.error, messages)))
        if not (has_damage or self.paused or self._stuck_at):
            return messages
        kept = []
        for message in messages:
            key = keys.get((message.topic() or "", message.partition() or 0), "")
            if key in self.paused:
                continue
            if key and scan.is_damage(message):
                self.paused[key] = asyncio.create_task(self._way_on(key, message.offset() or 0))
                continue
            if key in self._stuck_at and _read_up_to(message) > self._stuck_at[key]:
                log.info("%s is read on from offset %s", place_of(key), self._stuck_at.pop(key))
            kept.append(message)
        return kept

    def resume(self, key: str) -> None:
        """After a seek, what the partition gives can be trusted again."""
        if key in self.paused:
            self.paused.pop(key).cancel()

    def forget(self, key: str) -> None:
        self.resume(key)
        self._stuck_at.pop(key, None)

    async def _way_on(self, key: str, start: int) -> int:
        """The batch's end if it is skipped. Otherwise its start, once it is time to try again."""
        if self._on_skip:
            at = locate(key, start)
            end = await asyncio.get_running_loop().run_in_executor(
                self._searches, scan.end_of_damage, self._clients, at.topic, at.partition, start
            )
            if end:
                self._stuck_at.pop(key, None)
                self._on_skip(key, start, end)
                return end
        self._stuck_at[key] = start
        await asyncio.sleep(_RETRY_SECONDS)
        return start


def _read_up_to(message: Message) -> int:
    """The offset that this record, or this end of a partition, shows to have been reached."""
    if not message.error():
        return (message.offset() or 0) + 1
    return (message.offset() or 0) if scan.is_partition_end(message) else 0
