"""Running a collector until it is told to stop, with its progress and its metrics."""

import asyncio
import logging
import os
import signal
import sys
import time
from collections.abc import Callable, Coroutine, Iterator
from contextlib import AsyncExitStack
from math import inf
from pathlib import Path
from typing import Any, Protocol

import msgspec
from prometheus_client.core import CounterMetricFamily, Metric
from rich.console import Console
from rich.live import Live
from rich.text import Text

from sievestream.cli.display import note, printable
from sievestream.collectors.output import Output
from sievestream.model.controls import escaped_in_json
from sievestream.model.errors import SievestreamError
from sievestream.web import routes
from sievestream.web.view import View

log = logging.getLogger(__name__)


Collector = Callable[[Output, Path | None], Coroutine[Any, Any, None]]

# Docker kills a container 10 s after it asks it to stop.
STOP_SECONDS = 8.0
_TICK_SECONDS = 0.2
_OUTCOMES = ("sent", "withdrawn", "skipped", "bad", "error", "reconnect")


class Destination(Protocol):
    name: str

    async def put(self, key: str, value: bytes) -> None: ...

    async def flush(self) -> None: ...

    def poll(self) -> None:
        """Called a few times a second. Raises if the destination has failed."""


class OutputClosedError(Exception):
    """Not an OSError, which a collector would take for trouble with its feed."""


class Printed:
    name = "standard output"

    def __init__(self) -> None:
        self._lines = bytearray()

    async def put(self, key: str, value: bytes) -> None:
        self._lines += escaped_in_json(value) + b"\n"
        if len(self._lines) > 2**16:
            self.poll()

    async def flush(self) -> None:
        self.poll()

    def poll(self) -> None:
        try:
            sys.stdout.buffer.write(self._lines)
            sys.stdout.buffer.flush()
        except OSError as error:
            raise OutputClosedError from error
        self._lines.clear()


class Tally:
    """The counts, as a line of progress and as metrics."""

    def __init__(self, kind: str) -> None:
        self.kind, self.counts = kind, dict.fromkeys(_OUTCOMES, 0)
        self.console = Console(stderr=True, highlight=False, markup=False, emoji=False)
        self._answering: set[str] = set()
        self._last_failure = ""

    def __str__(self) -> str:
        return " · ".join(
            f"{count:,} {outcome}{'s' * (count > 1 and outcome in ('error', 'reconnect'))}"
            for outcome, count in self.counts.items()
            if count or outcome == "sent"
        )

    def count(self, outcome: str) -> None:
        self.counts[outcome] = self.counts.get(outcome, 0) + 1

    def tried(self, source: str, failure: str | None) -> None:
        log.debug("%s", printable(f"{source}: {failure or 'it answered'}"))
        if failure is None:
            self._answering.add(source)
        else:
            self._answering.discard(source)
            self._last_failure = f" ({printable(f'{source}: {failure}')})"

    @property
    def waiting_for(self) -> str:
        """Empty while any source answers."""
        return "" if self._answering else f"a source to answer{self._last_failure}"

    def warn(self, message: str) -> None:
        if log.isEnabledFor(logging.WARNING):
            self.console.print(f"WARNING: {printable(message)}", soft_wrap=True)

    def too_large(self) -> None:
        self.count("bad")
        self.warn("Kafka refused a record as too large. It is left out.")

    def collect(self) -> Iterator[Metric]:
        family = CounterMetricFamily(
            "sievestream_collected",
            "What a collector found, by outcome.",
            labels=["kind", "outcome"],
        )
        for outcome, count in self.counts.items():
            family.add_metric([self.kind, outcome], count)
        yield family


class CountedOutput:
    def __init__(self, destination: Destination, tally: Tally) -> None:
        self._destination, self._tally = destination, tally

    async def send(self, record: dict[str, Any]) -> None:
        try:
            value = msgspec.json.encode(record)
        except UnicodeEncodeError:
            self.count("bad")
            return
        source = record.get("deleted_source")
        await self._destination.put(str(source or record["id"]), value)
        self.count("withdrawn" if source or record.get("deleted") else "sent")

    async def flush(self) -> None:
        await self._destination.flush()

    def count(self, outcome: str) -> None:
        self._tally.count(outcome)

    def tried(self, source: str, failure: str | None = None) -> None:
        self._tally.tried(source, failure)

    def warn(self, message: str) -> None:
        self._tally.warn(message)


class CollectRun:
    def __init__(self, collector: Collector, tally: Tally, seconds: float | None) -> None:
        self._collector, self.tally, self._seconds = collector, tally, seconds
        self._stopping = False

    def run(
        self,
        destination: Destination,
        state_dir: Path | None,
        http: str | None,
        check: Callable[[], None] = lambda: None,
    ) -> None:
        """`check` is called a few times a second, and raises to end the run."""
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._on_signal)
        try:
            asyncio.run(self._run(destination, state_dir, http, check))
        except OutputClosedError as error:
            # Or Python would fail again, as it flushes on its way out.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            if not isinstance(error.__cause__, BrokenPipeError):
                raise SievestreamError(f"cannot print: {error.__cause__}") from None
        else:
            note(f"To {destination.name}: {self.tally}")

    def _on_signal(self, number: int, _: object) -> None:
        """Not the loop's handler, which cannot run while a full pipe blocks the loop."""
        if self._stopping:
            self.tally.console.show_cursor()
            os._exit(128 + number)
        self._stopping = True

    async def _run(
        self,
        destination: Destination,
        state_dir: Path | None,
        http: str | None,
        check: Callable[[], None],
    ) -> None:
        async with AsyncExitStack() as stack:
            if http:
                view = View(serves_summary=False)
                view.registry.register(self.tally)
                await stack.enter_async_context(routes.listening(view, http, None))
            console = self.tally.console
            live = Live(console=console, transient=True, auto_refresh=False, redirect_stdout=False)
            if console.is_terminal and not (destination.name == "standard output" and os.isatty(1)):
                stack.enter_context(live)
            output = CountedOutput(destination, self.tally)
            task = asyncio.create_task(self._collector(output, state_dir))
            end = time.monotonic() + (self._seconds or inf)
            while not (task.done() or self._stopping or time.monotonic() >= end):
                await asyncio.wait([task], timeout=min(_TICK_SECONDS, end - time.monotonic()))
                live.update(Text(f"{self.tally.kind}: {self.tally}"), refresh=live.is_started)
                try:
                    destination.poll()
                    check()
                except Exception:
                    await _end(task)
                    raise
            await _finish(task, destination)


async def _finish(task: asyncio.Task[None], destination: Destination) -> None:
    """A collector that is cancelled may still send what it holds, and store its place."""
    task.cancel()
    try:
        async with asyncio.timeout(STOP_SECONDS):
            await asyncio.wait([task])
            await destination.flush()
    except TimeoutError:
        await _end(task)
        raise SievestreamError(
            f"{destination.name} did not take the last records within {STOP_SECONDS:g} s. "
            "The next start goes on from the last place that was stored"
        ) from None
    finally:
        failure = task.exception() if task.done() and not task.cancelled() else None
    while isinstance(failure, BaseExceptionGroup):
        failure = failure.exceptions[0]
    if failure:
        raise failure


async def _end(task: asyncio.Task[None]) -> None:
    """Cancels its cleaning up too. The caller has the error that matters."""
    while task.cancel():
        await asyncio.wait([task], timeout=_TICK_SECONDS)
    if not task.cancelled():
        task.exception()
