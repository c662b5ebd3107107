"""The coordinator's metrics."""

import collections
from collections.abc import Iterable, Iterator, Mapping

from msgspec.structs import asdict
from prometheus_client import CollectorRegistry, Counter, Histogram
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from sievestream.coordinator.machine import Coordinator
from sievestream.coordinator.state import Position
from sievestream.kafka.agents import PREFIX, lost_records
from sievestream.kafka.client.source_topics import topic_of
from sievestream.model.summary import Summary

_ROUND_BUCKETS = (0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)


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
        self._lost = lost_records(registry)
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

    def lost(self, partition: str, offsets: int) -> None:
        self._lost.labels(topic_of(partition)).inc(offsets)

    def lag(
        self, spans: Mapping[str, range], positions: Mapping[str, Position], offline: Iterable[str]
    ) -> None:
        self._offline = list(map(topic_of, offline))
        self._lag = dict.fromkeys([*map(topic_of, spans), *self._offline], 0)
        for topic in self._lag:
            self._lost.labels(topic)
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
