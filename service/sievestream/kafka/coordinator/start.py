"""`--start`: where a new summary begins. It becomes stored positions, so it is worked out once."""

import asyncio
import logging
import time
from contextlib import suppress
from math import inf

from confluent_kafka import KafkaException

from sievestream.coordinator.machine import Coordinator
from sievestream.inputs.values import times
from sievestream.kafka.client import health
from sievestream.kafka.client.clients import cause
from sievestream.kafka.client.source_topics import Catalog
from sievestream.model.errors import ItemError, UsageError
from sievestream.model.options import seconds_in

log = logging.getLogger(__name__)

_FORMS = "write earliest, latest, a span such as 6h, or a time such as 2026-07-05T08:00:00Z"
_UNIX_DIGITS = 9


def parse(text: str) -> float:
    """A Unix time, which is infinite for `earliest` and `latest`."""
    text, now = text.strip(), time.time()
    if text.lower() in ("earliest", "latest"):
        return inf if text.lower() == "latest" else -inf
    with suppress(ValueError):
        span = seconds_in(text)
        if isinstance(span, float):
            return now - span
    try:
        # A short number is a span with no unit, or a year, and no time in 1970.
        if text.lstrip("-").partition(".")[0].isdecimal() and len(text) < _UNIX_DIGITS:
            raise ValueError
        moment = times.to_seconds(text)
    except (ValueError, ItemError):
        raise UsageError(f"--start: {_FORMS}") from None
    if moment > now:
        raise UsageError(f"--start: {text} is still to come. A time with no zone is in UTC")
    return moment


class Start:
    """For one coordinator's term. A topic that is created later is read from its beginning.

    That holds in later terms too, since the patterns are stored with their positions, if any.
    """

    def __init__(self, catalog: Catalog, moment: float, machine: Coordinator) -> None:
        self._catalog, self._moment, self._machine = catalog, moment, machine
        self._placed = list(machine.state.root.started)
        is_new = not machine.state.positions
        if moment > -inf and not is_new:
            log.info("--start is only for a new summary. This one goes on from where it stopped")
        self._applies = moment > -inf and is_new

    async def cover(self, patterns: list[str]) -> None:
        """Call it with a worker's patterns too, before the coordinator hears of that worker."""
        if self._applies and patterns and patterns not in self._placed:
            await asyncio.to_thread(self._place, patterns)

    def _place(self, patterns: list[str]) -> None:
        """Blocks until every partition has answered, or one would be read from its beginning."""
        while True:
            try:
                topics = self._catalog.match(patterns)
                earlier = self._catalog.match(*self._placed)
                fresh = [topic for name, topic in topics.items() if name not in earlier]
                offsets = self._catalog.offsets_at(fresh, self._moment)
                break
            except KafkaException as error:
                health.report(f"cannot find where --start is: {cause(error).name()}")
                time.sleep(1)
        self._placed.append(patterns)
        self._machine.begin_at(offsets, patterns)
        if offsets:
            log.info("--start: passing over %s offsets", sum(offsets.values()))
