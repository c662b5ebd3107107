"""What the coordinator asks Kafka about the sources: where to begin, and their lag and ends."""

import asyncio
import logging
import time
from collections.abc import Mapping, Set
from contextlib import suppress
from math import inf

from confluent_kafka import KafkaException

from sievestream.coordinator.machine import Coordinator
from sievestream.coordinator.state import Position
from sievestream.inputs import times
from sievestream.kafka.client import health, source_topics
from sievestream.kafka.client.clients import Throttled, cause
from sievestream.kafka.client.source_topics import Catalog, place_of
from sievestream.kafka.metrics import CoordinatorMetrics, report_loss
from sievestream.model.errors import ItemError, UsageError
from sievestream.model.options import seconds_in

log = logging.getLogger(__name__)

# `--start`: where a new summary begins. It becomes stored positions, so it is worked out once.

_FORMS = "write earliest, latest, a span such as 6h, or a time such as 2026-07-05T08:00:00Z"
_UNIX_DIGITS = 9


def parse_start(text: str) -> float:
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


# The regular look at the source partitions. Lag is measured against the stored positions, so it
# shows with no workers too.

_ELECTION_SECONDS = 20.0
"""An offline partition holds windows open for this long, in case it is only changing leader."""
_DELETED_SECONDS = 30.0
"""How long a topic must be missing to count as deleted. A broker's metadata can lag."""
_TRANSACTION_SECONDS = 60.0
"""Kafka's clients default to this `transaction.timeout.ms`, so no ordinary transaction is older."""
_DIFFERING_SECONDS = 3.0
"""Workers take a moment to learn the sources of a new coordinator."""
_MOST_NAMED = 10


class _Since(dict[str, float]):
    def lasting(self, keys: Set[str], seconds: float) -> set[str]:
        """Those that have been among `keys` at every call for that long."""
        now = time.monotonic()
        since = {key: self.get(key, now) for key in keys}
        self.clear()
        self.update(since)
        return {key for key, start in since.items() if now - start >= seconds}


class SourceSurvey:
    def __init__(self, catalog: Catalog, metrics: CoordinatorMetrics, lock: asyncio.Lock) -> None:
        """`lock` is held while the coordinator works in another thread."""
        self._catalog, self._metrics, self._lock = catalog, metrics, lock
        self._spans: dict[str, range] = {}
        self._lost: dict[str, int] = {}
        self._offline, self._missing = _Since(), _Since()
        self._blocked, self._differing = _Since(), _Since()
        self._warn, self._warn_offline = Throttled(), Throttled()

    async def run(self, machine: Coordinator, patterns: list[str], *, closes_windows: bool) -> None:
        """`patterns` stand in for the workers' own while no worker has told any."""
        # Each worker's are matched apart: what one excludes, another may read.
        told = {tuple(one) for one in list(machine.members.sources_by_worker.values()) if one}
        lists = [list(one) for one in told]
        try:
            difference = await asyncio.to_thread(
                source_topics.difference_in_sources, self._catalog, machine.sources, lists
            )
            ends = await asyncio.to_thread(self._catalog.ends, *lists or [patterns])
            unlisted = list(set(machine.state.positions) - ends.spans.keys() - ends.offline)
            there = await asyncio.to_thread(self._catalog.still_there, unlisted)
        except KafkaException as error:
            self._missing.clear()
            self._warn("cannot list the source topics: %s", cause(error).str())
            return
        differences = {difference} if difference else set()
        for text in self._differing.lasting(differences, _DIFFERING_SECONDS):
            health.notice(text, health.Kind.DIFFERING_SOURCES)
        if any(key.endswith(source_topics.NO_ID) for key in ends.spans):
            health.notice(str(source_topics.WITHOUT_IDS))
        self._report_transactions(ends.blocked)
        async with self._lock:
            positions = machine.state.positions
            machine.announce(ends.digest)
            machine.forget(self._missing.lasting(set(unlisted) - there, _DELETED_SECONDS))
            self._spans = {k: s for k, s in self._spans.items() if k in ends.offline} | ends.spans
            self._metrics.lag(self._spans, positions, ends.offline)
            self._report_losses(ends.spans, positions)
            away = self._offline.lasting(ends.offline, _ELECTION_SECONDS)
            if away:
                names = ", ".join(sorted(map(place_of, away))[:_MOST_NAMED])
                self._warn_offline("no leader answers for %s. Windows close without it", names)
            if closes_windows and away == ends.offline:
                machine.observe(ends.spans, time.monotonic(), time.time(), ends.blocked.keys())

    def _report_transactions(self, blocked: Mapping[str, int]) -> None:
        """A busy producer always has a transaction open, but never the same one for long."""
        places = {f"{place_of(key)} at offset {offset}" for key, offset in blocked.items()}
        for place in sorted(self._blocked.lasting(places, _TRANSACTION_SECONDS))[:_MOST_NAMED]:
            health.notice(
                f"a transaction has been open on {place} for over {_TRANSACTION_SECONDS:.0f} s, "
                "and nothing after it can be read. Have its producer commit or abort it. "
                "`kafka-transactions.sh describe-producers` shows which producer that is",
                health.Kind.OPEN_TRANSACTION,
            )

    def _report_losses(self, spans: Mapping[str, range], stored: Mapping[str, Position]) -> None:
        for key in spans.keys() & stored.keys():
            first, start = max(stored[key].offset, self._lost.get(key, 0)), spans[key].start
            if first < start and stored[key].offset:
                self._lost[key] = start
                report_loss(key, range(first, start), " before they counted")
