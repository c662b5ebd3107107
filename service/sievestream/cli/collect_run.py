"""Running a collector until it is told to stop, with its progress and its metrics."""

import asyncio
import logging
import os
import shutil
import signal
import sys
import time
from collections.abc import Callable, Coroutine, Iterator
from contextlib import AsyncExitStack, ExitStack
from typing import TYPE_CHECKING, Any

import click
import msgspec
from prometheus_client.core import CounterMetricFamily, Metric

from sievestream.cli import flags
from sievestream.cli.display import note, printable
from sievestream.demo.services import CollectorSummary, Services
from sievestream.model.controls import escaped_in_json
from sievestream.model.deployment import Cluster
from sievestream.model.errors import SievestreamError
from sievestream.model.options import Options
from sievestream.web import routes
from sievestream.web.view import View

if TYPE_CHECKING:
    from sievestream.kafka.commands.publisher import CollectedTopic

log = logging.getLogger(__name__)

Collector = Callable[[], Coroutine[Any, Any, None]]

# Docker kills a container 10 s after it asks it to stop.
STOP_SECONDS = 8.0
_TICK_SECONDS = 0.2
_OUTCOMES = ("sent", "withdrawn", "skipped", "bad", "error", "reconnect")


def _print(record: bytes) -> None:
    """It raises no OSError, which a collector would take for trouble with its feed."""
    try:
        # Not sys.stdout, which would keep a line that failed, and fail again at the exit.
        with open(1, "wb", closefd=False) as stdout:
            stdout.write(escaped_in_json(record) + b"\n")
    except BrokenPipeError:
        raise click.exceptions.Exit from None
    except OSError as error:
        raise SievestreamError(f"cannot print: {error}") from None


class CountedOutput:
    """A collector's `Output`. Its counts are a line of progress, and metrics."""

    def __init__(self, kind: str) -> None:
        self.kind, self.counts = kind, dict.fromkeys(_OUTCOMES, 0)
        self.destination: CollectedTopic | None = None
        """Without one, records are printed."""
        self._answering: set[str] = set()
        self._last_failure = ""

    def publish_to(self, cluster: Cluster) -> None:
        from sievestream.kafka.client.clients import Clients
        from sievestream.kafka.commands.publisher import CollectedTopic

        self.destination = CollectedTopic(Clients(cluster), self.kind, self._too_large)

    def __str__(self) -> str:
        shown = [outcome for outcome in _OUTCOMES if self.counts[outcome] or outcome == "sent"]
        return " · ".join(f"{self.counts[outcome]:,} {outcome}" for outcome in shown)

    def show(self, progress: str) -> None:
        """On a terminal's last line, unless posts are printed there. An empty one clears it."""
        if os.isatty(2) and (self.destination or not os.isatty(1)):
            sys.stderr.write(f"\x1b[K{progress[: shutil.get_terminal_size().columns - 1]}\r")

    async def send(self, record: dict[str, Any]) -> None:
        try:
            value = msgspec.json.encode(record)
        except UnicodeEncodeError:
            self.count("bad")
            return
        source = record.get("deleted_source")
        if self.destination:
            await self.destination.put(str(source or record["id"]), value)
        else:
            _print(value)
        self.count("withdrawn" if source or record.get("deleted") else "sent")

    async def flush(self) -> None:
        if self.destination:
            await self.destination.flush()

    def count(self, outcome: str) -> None:
        self.counts[outcome] += 1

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
        self.show("")
        log.warning("%s", printable(message))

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


def run_demo(collector: Collector, output: CountedOutput, seconds: float, http: str | None) -> None:
    """With the embedded broker, and a `stories` summary on it."""
    # The summary's settings reach it, unless the collector applies them, as it does --words.
    own = click.get_current_context().params.keys()
    with ExitStack() as stack:
        services = Services(stack, set(map(flags.variable, Options.model_fields.keys() - own)))
        output.publish_to(Cluster(broker=services.broker))
        summary = CollectorSummary(services, output.kind, http, output.waiting_for)
        note(f"Live page at http://{summary.page}/")
        run(collector, output, seconds, None, lambda: summary.update(output.waiting_for))


def run(
    collector: Collector,
    output: CountedOutput,
    seconds: float,
    http: str | None,
    each_tick: Callable[[], None] = lambda: None,
) -> None:
    """Until a signal comes, or for so many `seconds`."""
    is_stopping = False

    def on_signal(number: int, _: object) -> None:
        """Not the loop's handler, which cannot run while a full pipe blocks the loop."""
        nonlocal is_stopping
        if is_stopping:
            os._exit(128 + number)
        is_stopping = True

    async def watch() -> None:
        async with AsyncExitStack() as stack:
            if http:
                view = View(serves_summary=False)
                view.registry.register(output)
                await stack.enter_async_context(routes.listening(view, http, None))
            task, end = asyncio.create_task(collector()), time.monotonic() + seconds
            stack.push_async_callback(_end, task)
            stack.callback(output.show, "")
            while not (task.done() or is_stopping or time.monotonic() >= end):
                await asyncio.wait([task], timeout=min(_TICK_SECONDS, end - time.monotonic()))
                output.show(f"{output.kind}: {output}")
                if output.destination:
                    output.destination.poll()
                each_tick()
            await _finish(task, output)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, on_signal)
    asyncio.run(watch())
    note(f"To {output.destination.name if output.destination else 'standard output'}: {output}")


async def _finish(task: asyncio.Task[None], output: CountedOutput) -> None:
    """A collector that is cancelled may still send what it holds, and store its place."""
    task.cancel()
    try:
        async with asyncio.timeout(STOP_SECONDS):
            await asyncio.wait([task])
            await output.flush()
    except TimeoutError:
        raise SievestreamError(
            f"Kafka did not take the last records within {STOP_SECONDS:g} s. "
            "The next start goes on from the last place that was stored"
        ) from None
    if not task.cancelled():
        task.result()


async def _end(task: asyncio.Task[None]) -> None:
    """Cancels its cleaning up too. Any error that matters has been raised already."""
    while task.cancel():
        await asyncio.wait([task], timeout=_TICK_SECONDS)
    if not task.cancelled():
        task.exception()
