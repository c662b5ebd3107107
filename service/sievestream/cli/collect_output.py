"""What a collector sends: counted, and handed to a topic or printed."""

import logging
import sys
from collections.abc import Iterator
from typing import Any, Protocol

import msgspec
from prometheus_client.core import CounterMetricFamily, Metric
from rich.console import Console

from sievestream.cli.display import printable
from sievestream.model.controls import escaped_in_json

log = logging.getLogger(__name__)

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
