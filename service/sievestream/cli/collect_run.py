"""Running a collector until it is told to stop, with its progress and its metrics."""

import asyncio
import logging
import os
import shutil
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, nullcontext
from functools import partial
from math import inf
from threading import Event
from typing import Any

import click
import msgspec
import platformdirs
from prometheus_client.core import CounterMetricFamily, Metric

from sievestream.cli import flags
from sievestream.cli.display import note, printable
from sievestream.demo.embedded_broker import Services
from sievestream.kafka.client.clients import Clients
from sievestream.kafka.commands.publisher import CollectedTopic
from sievestream.model.controls import escaped_in_json
from sievestream.model.deployment import Cluster, Web
from sievestream.model.errors import SievestreamError
from sievestream.model.options import Options
from sievestream.web import routes
from sievestream.web.view import View

log = logging.getLogger(__name__)

# Docker kills a container 10 s after it asks it to stop.
STOP_SECONDS = 8.0
_TICK_SECONDS = 0.2
_OUTCOMES = ("sent", "withdrawn", "skipped", "bad", "error", "reconnect")
_UNFILTERED = ("bluesky", "mastodon")
"""Most of their posts are small talk, so their demo asks what is news."""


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
        about = "What a collector found, by outcome."
        family = CounterMetricFamily("sievestream_collected", about, labels=["kind", "outcome"])
        for outcome, count in self.counts.items():
            family.add_metric([self.kind, outcome], count)
        yield family


def run(kind: str, collect: partial[Any], values: dict[str, Any]) -> None:
    """Chooses where the records and the stored place go, by the command's `values`."""
    output, cluster = CountedOutput(kind), flags.read(Cluster, values)
    home, http = values["data_dir"], values["http"]
    with ExitStack() as stack:
        each_tick = None
        if values["demo"]:
            each_tick = _start_demo(stack, output, values)
            home = http = None
        elif values["stdout"]:
            # What was only printed must not count as published, so it has a place of its own.
            home = home and home / "stdout"
        else:
            home = (home or platformdirs.user_state_path("sievestream")) / cluster.name
            output.publish_to(cluster)
        state_dir = home and home / "collect" / kind
        if state_dir:
            state_dir.mkdir(parents=True, exist_ok=True)
        collector = partial(collect, output, state_dir)
        asyncio.run(_follow(collector, output, values["seconds"] or inf, http, each_tick))
    note(f"To {output.destination.name if output.destination else 'standard output'}: {output}")


def _start_demo(
    stack: ExitStack, output: CountedOutput, values: dict[str, Any]
) -> Callable[[], None]:
    """Starts the embedded broker and a summary. Returns what keeps its page informed."""
    # The summary's settings reach it, unless the collector applies them, as it does --words.
    services = Services(stack, set(map(flags.variable, Options.model_fields.keys() - values)))
    output.publish_to(Cluster(broker=services.broker))
    page = services.page_address(values["http"] or Web().http, is_default=not values["http"])
    status = services.folder / "collector-status"
    status.write_text(output.waiting_for, "utf-8")
    arguments = ["--http", page, "--collector-status", str(status)]
    services.start("summary", arguments, _demo_defaults(output.kind) | dict(os.environ))
    note(f"Live page at http://{page}/")

    def inform() -> None:
        services.check()
        if status.read_text("utf-8") != output.waiting_for:
            # Replaced whole, since an empty file means that a source answers.
            draft = status.with_suffix(".new")
            draft.write_text(output.waiting_for, "utf-8")
            draft.replace(status)

    return inform


def _demo_defaults(kind: str) -> dict[str, str]:
    defaults = {"SIEVESTREAM_OBJECTIVE": "stories", "SIEVESTREAM_HALF_LIFE": "1h"}
    if kind in _UNFILTERED and os.environ.get("SIEVESTREAM_OBJECTIVE") in (None, "", "stories"):
        defaults["SIEVESTREAM_TRENDING"] = "on"
    return defaults


async def _follow(
    collector: partial[Any],
    output: CountedOutput,
    seconds: float,
    http: str | None,
    each_tick: Callable[[], None] | None,
) -> None:
    """Until a signal comes, or for so many `seconds`."""
    stopping = Event()

    def on_signal(number: int, _: object) -> None:
        """Not the loop's handler, which cannot run while a full pipe blocks the loop."""
        if stopping.is_set():
            os._exit(128 + number)
        stopping.set()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, on_signal)
    view = View(serves_summary=False)
    view.registry.register(output)
    async with routes.listening(view, http, None) if http else nullcontext():
        task, end = asyncio.create_task(collector()), time.monotonic() + seconds
        try:
            while not (task.done() or stopping.is_set() or time.monotonic() >= end):
                await asyncio.wait([task], timeout=min(_TICK_SECONDS, end - time.monotonic()))
                output.show(f"{output.kind}: {output}")
                if output.destination:
                    output.destination.poll()
                if each_tick:
                    each_tick()
            # A collector that is cancelled may still send what it holds, and store its place.
            task.cancel()
            async with asyncio.timeout(STOP_SECONDS):
                await asyncio.wait([task])
                await output.flush()
        except TimeoutError:
            raise SievestreamError(
                f"Kafka did not take the last records within {STOP_SECONDS:g} s. "
                "The next start goes on from the last place that was stored"
            ) from None
        finally:
            output.show("")
            while task.cancel():  # This cancels its cleaning up too.
                await asyncio.wait([task], timeout=_TICK_SECONDS)
            failure = None if task.cancelled() else task.exception()
    if failure:
        raise failure
