"""Running a collector until it is told to stop, with its progress and its metrics."""

import asyncio
import logging
import os
import signal
import sys
import time
from collections.abc import Callable, Coroutine, Iterator
from contextlib import AsyncExitStack, ExitStack
from math import inf
from pathlib import Path
from typing import Any, Protocol

import click
import msgspec
from prometheus_client.core import CounterMetricFamily, Metric
from rich.console import Console
from rich.live import Live
from rich.text import Text

from sievestream.cli import flags
from sievestream.cli.display import note, printable
from sievestream.collectors.output import Output
from sievestream.demo.services import CollectorSummary, Services
from sievestream.model.controls import escaped_in_json
from sievestream.model.deployment import Cluster
from sievestream.model.errors import SievestreamError
from sievestream.model.options import Options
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


class CountedOutput:
    """A collector's `Output`. Its counts are a line of progress, and metrics."""

    def __init__(self, kind: str) -> None:
        self.kind, self.counts = kind, dict.fromkeys(_OUTCOMES, 0)
        self.destination: Destination = Printed()
        self.console = Console(stderr=True, highlight=False, markup=False, emoji=False)
        self._answering: set[str] = set()
        self._last_failure = ""

    def publish_to(self, cluster: Cluster) -> None:
        """Instead of printing."""
        from sievestream.kafka.client.clients import Clients
        from sievestream.kafka.commands.publisher import CollectedTopic

        self.destination = CollectedTopic(Clients(cluster), self.kind, self._too_large)

    def __str__(self) -> str:
        return " · ".join(
            f"{count:,} {outcome}{'s' * (count > 1 and outcome in ('error', 'reconnect'))}"
            for outcome, count in self.counts.items()
            if count or outcome == "sent"
        )

    async def send(self, record: dict[str, Any]) -> None:
        try:
            value = msgspec.json.encode(record)
        except UnicodeEncodeError:
            self.count("bad")
            return
        source = record.get("deleted_source")
        await self.destination.put(str(source or record["id"]), value)
        self.count("withdrawn" if source or record.get("deleted") else "sent")

    async def flush(self) -> None:
        await self.destination.flush()

    def count(self, outcome: str) -> None:
        self.counts[outcome] = self.counts.get(outcome, 0) + 1

    def tried(self, source: str, failure: str | None = None) -> None:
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

    def _too_large(self) -> None:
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


class CollectRun:
    def __init__(self, collector: Collector, output: CountedOutput, seconds: float | None) -> None:
        self._collector, self._output, self._seconds = collector, output, seconds
        self._demo: CollectorSummary | None = None
        self._stopping = False

    def run_demo(self, http: str | None) -> None:
        """With the embedded broker, and a `stories` summary on it."""
        # The summary's settings reach it, unless the collector applies them, as it does --words.
        own = click.get_current_context().params.keys()
        kept = set(map(flags.variable, Options.model_fields.keys() - own))
        with ExitStack() as stack:
            services, output = Services(stack, kept), self._output
            output.publish_to(Cluster(broker=services.broker))
            self._demo = CollectorSummary(services, output.kind, http, output.waiting_for)
            note(f"Live page at http://{self._demo.page}/")
            self.run(None, None)

    def run(self, state_dir: Path | None, http: str | None) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._on_signal)
        try:
            asyncio.run(self._run(state_dir, http))
        except OutputClosedError as error:
            # Or Python would fail again, as it flushes on its way out.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            if not isinstance(error.__cause__, BrokenPipeError):
                raise SievestreamError(f"cannot print: {error.__cause__}") from None
        else:
            note(f"To {self._output.destination.name}: {self._output}")

    def _on_signal(self, number: int, _: object) -> None:
        """Not the loop's handler, which cannot run while a full pipe blocks the loop."""
        if self._stopping:
            self._output.console.show_cursor()
            os._exit(128 + number)
        self._stopping = True

    async def _run(self, state_dir: Path | None, http: str | None) -> None:
        output, destination = self._output, self._output.destination
        async with AsyncExitStack() as stack:
            if http:
                view = View(serves_summary=False)
                view.registry.register(output)
                await stack.enter_async_context(routes.listening(view, http, None))
            console = output.console
            live = Live(console=console, transient=True, auto_refresh=False, redirect_stdout=False)
            if console.is_terminal and not (isinstance(destination, Printed) and os.isatty(1)):
                stack.enter_context(live)
            task = asyncio.create_task(self._collector(output, state_dir))
            end = time.monotonic() + (self._seconds or inf)
            while not (task.done() or self._stopping or time.monotonic() >= end):
                await asyncio.wait([task], timeout=min(_TICK_SECONDS, end - time.monotonic()))
                live.update(Text(f"{output.kind}: {output}"), refresh=live.is_started)
                try:
                    destination.poll()
                    if self._demo:
                        self._demo.update(output.waiting_for)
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
