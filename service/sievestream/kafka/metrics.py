"""The metrics. None is updated per record, only per batch or per scrape."""

import collections
import logging
from collections.abc import Iterable, Iterator, Mapping

from msgspec.structs import asdict
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from sievestream.coordinator.machine import Coordinator
from sievestream.coordinator.state import Position
from sievestream.kafka.client.source_topics import place_of, topic_of
from sievestream.model.chunk import Tally
from sievestream.model.summary import Summary
from sievestream.worker.machine import Worker

log = logging.getLogger(__name__)

PREFIX = "sievestream_"
_LOST = "Offsets lost before they counted, from the tail of a log, or to --skip-damaged."
LOST_RECORDS = Counter(f"{PREFIX}lost_records", _LOST, ["topic"], registry=None)
"""One process can be both coordinator and worker, so it registers this for both."""
_ROUND_BUCKETS = (0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)


def report_loss(key: str, offsets: range, why: str) -> None:
    LOST_RECORDS.labels(topic_of(key)).inc(len(offsets))
    log.warning("%s lost offsets %s to %s%s", place_of(key), offsets[0], offsets[-1], why)


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(PREFIX + name, meaning, value)


class CoordinatorMetrics(Collector):
    """Only the active coordinator describes the stream, so sums over processes stay right."""

    def __init__(self, registry: CollectorRegistry) -> None:
        meaning = "Bytes of protocol messages: requests to workers, and their replies."
        protocol = Counter(f"{PREFIX}protocol_bytes", meaning, ["direction"], registry=registry)
        self.requests, self.replies = protocol.labels("requests"), protocol.labels("replies")
        self.rounds = Histogram(
            f"{PREFIX}round_duration_seconds",
            "From a request to the last of its replies.",
            buckets=_ROUND_BUCKETS,
            registry=registry,
        )
        self.summary: Summary | None = None
        self.state_bytes = 0
        self._machine: Coordinator | None = None
        self._lag: dict[str, int] = {}
        self._offline: list[str] = []
        self._to_add = collections.Counter[str]()
        """Makes the stored counts this process's own, or a takeover would look like a burst."""
        registry.register(self)

    def follow(self, machine: Coordinator | None) -> None:
        """Call it at a takeover, and with None when the process steps down."""
        self._to_add.update(self._counts())
        self._machine, self.summary, self._lag = machine, None, {}
        self._to_add.subtract(self._counts())

    def _counts(self) -> dict[str, int]:
        return asdict(self._machine.state.root.counts) if self._machine else {}

    def lag(
        self, spans: Mapping[str, range], positions: Mapping[str, Position], offline: Iterable[str]
    ) -> None:
        self._offline = list(map(topic_of, offline))
        self._lag = dict.fromkeys([*map(topic_of, spans), *self._offline], 0)
        for topic in self._lag:
            LOST_RECORDS.labels(topic)
        for key, span in spans.items():
            done = max(span.start, positions[key].offset if key in positions else 0)
            self._lag[topic_of(key)] += max(span.stop - done, 0)

    def collect(self) -> Iterator[Metric]:
        counts = self._counts()
        for name, meaning, count in (
            ("batches", "Batches closed.", "batches"),
            ("rounds", "Exchanges of a request and its replies.", "rounds"),
            ("sent_items", "Item bodies sent by sources.", "items_sent"),
            ("oracle_queries", "Marginal gains computed.", "queries"),
        ):
            own = counts.get(count, 0) + self._to_add[count]
            yield CounterMetricFamily(PREFIX + name, meaning, own)
        active = self._machine is not None
        yield _gauge("coordinator_active", "1 while coordinating, 0 while standing by.", active)
        if self._machine and self.summary:
            yield from self._stream(self._machine, self.summary)

    def _stream(self, machine: Coordinator, summary: Summary) -> Iterator[Metric]:
        state = machine.state
        sieves = sum(len(one.sieve_sizes()) for one in list(state.by_key.values()))
        yield _gauge("stored_items", "Distinct items that the coordinator holds.", state.stored)
        yield _gauge("sieve_items", "Items, counted once per sieve.", state.sieve_items)
        yield _gauge("sieves", "Thresholds that are kept.", sieves)
        yield _gauge("state_bytes", "Size of the stored state.", self.state_bytes)
        yield _gauge("source_workers", "Workers that the coordinator hears.", len(machine.members))
        yield _gauge("summary_value", "Value of the current summary.", summary.value)
        yield _gauge("summary_items", "Items in the current summary.", len(summary.items))
        bound = float("nan") if summary.upper_bound is None else summary.upper_bound
        yield _gauge("summary_upper_bound", "Proven ceiling on the best set of k.", bound)
        lag = GaugeMetricFamily(
            f"{PREFIX}lag_records", "Records beyond the stored positions.", labels=["topic"]
        )
        offline = GaugeMetricFamily(
            f"{PREFIX}offline_partitions", "Source partitions with no leader.", labels=["topic"]
        )
        for topic, records in self._lag.items():
            lag.add_metric([topic], records)
            offline.add_metric([topic], self._offline.count(topic))
        yield from (lag, offline)


_OUTCOMES = ("buffered", "rejected", "late", "deleted", "skipped", "filtered")


class WorkerMetrics:
    def __init__(self, registry: CollectorRegistry, machine: Worker) -> None:
        self._bytes = Counter(
            f"{PREFIX}input_bytes", "Bytes of records read.", ["topic"], registry=registry
        )
        self._records = Counter(
            f"{PREFIX}records",
            "Records whose position has been stored, by what became of them.",
            ["topic", "outcome"],
            registry=registry,
        )
        buffered = Gauge(f"{PREFIX}buffered_items", "Items that await a batch.", registry=registry)
        buffered.set_function(lambda: len(machine.buffer.items))

    def announce(self, topics: Iterable[str]) -> None:
        """A series must exist at zero, or `rate` misses its first rise."""
        for topic in topics:
            self._bytes.labels(topic)
            LOST_RECORDS.labels(topic)
            for outcome in _OUTCOMES:
                self._records.labels(topic, outcome)

    def read(self, sizes: Mapping[str, int]) -> None:
        for topic, size in sizes.items():
            self._bytes.labels(topic).inc(size)

    def count(self, stored: Iterable[tuple[str, Tally]]) -> None:
        for key, tally in stored:
            amounts = [tally.buffered, tally.rejected, tally.late, tally.deleted, tally.skipped]
            amounts.append(max(tally.seen - sum(amounts), 0))
            for outcome, amount in zip(_OUTCOMES, amounts, strict=True):
                if amount:
                    self._records.labels(topic_of(key), outcome).inc(amount)
