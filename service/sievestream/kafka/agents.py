"""What the two Faust agents share: an app, a mailbox, a probe and a folder."""

import asyncio
import logging
import re
import time
from collections.abc import AsyncIterable, Awaitable, Callable, Coroutine, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, Generic, TypeVar

import faust
import filelock
from confluent_kafka import OFFSET_END, KafkaException, TopicPartition
from faust.app.base import BootStrategy

from sievestream.kafka.client import health, scan
from sievestream.kafka.client.clients import Clients
from sievestream.model.errors import REINSTALL, SievestreamError
from sievestream.web.view import View

EventT = TypeVar("EventT")

# Private to Faust. If it stopped calling our overrides, a coordinator would wait for ever.
_HOOKS = ("_create_directories", "_wait_for_table_recovery_completed")


class _ChannelsOnly(BootStrategy):
    """confluent-kafka feeds the agents: Faust's own consumer costs 80 times as much per record."""

    enable_kafka = False
    enable_web = False
    enable_sensors = False


class App(faust.App):
    BootStrategy = _ChannelsOnly
    logger = logging.getLogger("faust.app")

    def __init__(self, clients: Clients, view: View, folder: Path) -> None:
        for hook in _HOOKS:
            if not hasattr(faust.App, hook):
                raise SievestreamError(f"this faust-streaming has no App.{hook}. {REINSTALL}")
        super().__init__(
            clients.name,
            # Faust imports a driver though it never connects. The default one, for aiokafka,
            # uses that library's internals and breaks when they change.
            broker="confluent://",
            store="rocksdb://",
            datadir=folder,
            web_enabled=False,
            loop=asyncio.get_running_loop(),
        )
        self.clients, self.view = clients, view
        self.failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._helpers: set[asyncio.Task[None]] = set()

    def _create_directories(self) -> None:
        """A worker has no table, and needs no disk."""
        if self.tables:
            with on_disk(self.conf.tabledir):
                super()._create_directories()

    async def _wait_for_table_recovery_completed(self) -> bool:
        """The coordinator recovers its table itself, each time that it takes over."""
        self.flow_control.resume()
        return False

    async def guard(self, work: Awaitable[None]) -> None:
        """A failure ends the process. Faust would restart the agent with half-changed state."""
        try:
            await work
        except Exception as error:
            if not self.failure.done():
                self.failure.set_exception(error)

    def spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(self.guard(work))
        self._helpers.add(task)
        task.add_done_callback(self._helpers.discard)
        return task

    def repeat(self, work: Callable[[], Awaitable[None]], pause: float = 0) -> None:
        """For as long as the process runs."""

        async def again_and_again() -> None:
            while True:
                await work()
                await asyncio.sleep(pause)

        self.spawn(again_and_again())

    async def until_first(self, *ends: asyncio.Future[None]) -> None:
        """Waits for one of these, unless any part of the process fails. Then it raises that."""
        await asyncio.wait([*ends, self.failure], return_when=asyncio.FIRST_COMPLETED)
        if self.failure.done():
            self.failure.result()


class Mailbox(Generic[EventT]):
    """A Faust agent that handles one event at a time."""

    def __init__(self, app: App, name: str, handle: Callable[[EventT], Awaitable[None]]) -> None:
        self._channel = app.channel(maxsize=64)

        async def agent(events: AsyncIterable[tuple[EventT, asyncio.Future[None]]]) -> None:
            async for event, handled in events:
                if not app.failure.done():
                    await app.guard(handle(event))
                if not handled.done():
                    handled.set_result(None)

        app.agent(self._channel, name=name)(agent)

    async def deliver(self, event: EventT) -> None:
        """Returns once the agent has handled it."""
        handled = asyncio.get_running_loop().create_future()
        await self._channel.put((event, handled))  # type: ignore[arg-type]
        await handled


# Whether reading works. To a consumer, a partition that it is cut off from looks like a quiet one.

_PROBE_SECONDS = 3.0


class Probe:
    """Keeps fetching the ends of the partitions that an agent depends on."""

    def __init__(self, clients: Clients, group: str | None = None) -> None:
        """With `group`, it also asks the broker that coordinates that group."""
        self._consumer = clients.consumer(group or "readers", scan.PROMPT | scan.ONE_RECORD)
        self._group = group and f"the group {clients.name}.{group}"
        self._asked_at: dict[str, float] = {}
        """When each was first asked, of those that have not answered since."""

    @property
    def silent(self) -> list[str]:
        """Partitions as `topic:0`, and the group."""
        overdue = time.monotonic() - health.CUT_OFF_AFTER
        return sorted(name for name, asked in self._asked_at.copy().items() if asked < overdue)

    async def run(self, partitions: Callable[[], Iterable[tuple[str, int]]]) -> None:
        while True:
            await asyncio.sleep(_PROBE_SECONDS)
            ends = [TopicPartition(*place, OFFSET_END) for place in partitions()]
            await asyncio.to_thread(self._ask, ends)

    def _ask(self, ends: list[TopicPartition]) -> None:
        now, names = time.monotonic(), [f"{end.topic}:{end.partition}" for end in ends]
        waiting = {n: self._asked_at.get(n, now) for n in [*names, self._group] if n}
        self._asked_at = waiting
        self._consumer.assign(ends)
        while waiting.keys() - {self._group} and time.monotonic() < now + _PROBE_SECONDS:
            for message in scan.poll(self._consumer, 0.1):
                if not message.error() or scan.is_partition_end(message):
                    waiting.pop(f"{message.topic()}:{message.partition()}", None)
        self._consumer.unassign()
        if self._group:
            with suppress(KafkaException):
                self._consumer.committed(ends[:1], _PROBE_SECONDS)
                del waiting[self._group]


# The folder on disk that a coordinator keeps its copies in.


@contextmanager
def own_folder(home: Path) -> Iterator[Path]:
    """RocksDB allows one process per folder, so a standby on the same machine takes the next."""
    for number in count():
        folder = home / str(number)
        lock = filelock.FileLock(folder / "lock")
        with on_disk(folder), suppress(filelock.Timeout):
            folder.mkdir(parents=True, exist_ok=True)
            lock.acquire(blocking=False)
            break
    yield folder  # The lock is held for as long as this frame is.


@contextmanager
def on_disk(folder: Path) -> Iterator[None]:
    """Turns a failure of the disk into advice."""
    try:
        yield
    except Exception as error:
        # RocksDB's binding has no error types of its own.
        if not isinstance(error, OSError) and not re.search("IO error|os error", str(error)):
            raise
        raise SievestreamError(
            f"--data-dir: cannot keep the table in {folder} ({error}). Make that folder "
            "writable, or name another: the state is restored from Kafka"
        ) from None
