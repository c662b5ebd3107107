"""The coordinator's metrics."""

from collections.abc import Iterable, Iterator, Mapping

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


def _counter(name: str, meaning: str, value: float) -> Metric:
    return CounterMetricFamily(PREFIX + name, meaning, value)


class CoordinatorMetrics(Collector):
    """Only the active coordinator describes the stream, so sums over processes stay right."""

    def __init__(self, registry: CollectorRegistry) -> None:
        protocol = Counter(
            f"{PREFIX}protocol_bytes",
            "Bytes of protocol messages: requests to workers, and their replies.",
            ["direction"],
            registry=registry,
        )
        self.requests, self.replies = protocol.labels("requests"), protocol.labels("replies")
        self._rounds = Histogram(
            f"{PREFIX}round_duration_seconds",
            "From a request to the last of its replies.",
            buckets=_ROUND_BUCKETS,
            registry=registry,
        )
        self._machine: Coordinator | None = None
        self._summary: Summary | None = None
        self._state_bytes = 0
        self._lag: dict[str, int] = {}
        self._offline: list[str] = []
        self._lost = lost_records(registry)
        self._counted = dict.fromkeys(("batches", "rounds", "items_sent", "queries"), 0)
        self._baseline = dict(self._counted)
        registry.register(self)

    def take_over(self, machine: Coordinator) -> None:
        self._machine = machine
        self._baseline = {name: getattr(machine.state.root.counts, name) for name in self._counted}

    def step_down(self) -> None:
        self._counted = self._totals()
        self._machine, self._summary, self._lag = None, None, {}

    def stored(self, summary: Summary | None, state_bytes: int) -> None:
        self._summary, self._state_bytes = summary, state_bytes

    def rounds_took(self, durations: Iterable[float]) -> None:
        for seconds in durations:
            self._rounds.observe(seconds)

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

    def _totals(self) -> dict[str, int]:
        """This process's own work. The stored counts would make a takeover look like a burst."""
        if self._machine is None:
            return self._counted
        counts = self._machine.state.root.counts
        return {n: self._counted[n] + getattr(counts, n) - self._baseline[n] for n in self._counted}

    def collect(self) -> Iterator[Metric]:
        totals = self._totals()
        yield _counter("batches", "Batches closed.", totals["batches"])
        yield _counter("rounds", "Exchanges of a request and its replies.", totals["rounds"])
        yield _counter("sent_items", "Item bodies sent by sources.", totals["items_sent"])
        yield _counter("oracle_queries", "Marginal gains computed.", totals["queries"])
        active = self._machine is not None
        yield _gauge("coordinator_active", "1 while coordinating, 0 while standing by.", active)
        if self._machine and self._summary:
            yield from self._stream(self._machine, self._summary)

    def _stream(self, machine: Coordinator, summary: Summary) -> Iterator[Metric]:
        state = machine.state
        sieves = sum(len(one.sieve_sizes()) for one in list(state.by_key.values()))
        yield _gauge("stored_items", "Distinct items that the coordinator holds.", state.stored)
        yield _gauge("sieve_items", "Items, counted once per sieve.", state.sieve_items)
        yield _gauge("sieves", "Thresholds that are kept.", sieves)
        yield _gauge("state_bytes", "Size of the stored state.", self._state_bytes)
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
