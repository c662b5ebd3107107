"""The real state machines, joined by lists in place of Kafka, on a clock that the test turns."""

from collections import defaultdict, deque
from contextlib import contextmanager
from unittest.mock import patch

from msgspec.structs import replace

from sievestream import selectors
from sievestream.coordinator.machine import Coordinator
from sievestream.inputs.items import Checker, Origin
from sievestream.model.chunk import Arrival, Chunk, Columns, Tally
from sievestream.model.item import Deletion
from sievestream.model.options import Options
from sievestream.model.phrases import Narrowing, withdrawal
from sievestream.protocol import messages
from sievestream.protocol.deleted_ids import deleted_id
from sievestream.sieves import first_items
from sievestream.worker.machine import Worker

COORDINATOR = "coordinator"


def narrowed(found, options):
    narrowing = Narrowing(options) if options.narrows else None
    for one in found:
        if isinstance(one, Deletion) or not narrowing:
            yield one
        else:
            yield from narrowing.copies(one) or filter(None, [withdrawal(one)])


def chunk_of(records, partition, end, options, now=1e10):
    checker = Checker(options, selectors.load(options).needs)
    items, arrivals, deleted = [], [], []
    for offset, record in enumerate(records, end - len(records)):
        arrival = Arrival(partition, offset, record.get("sent_at", 0))
        checked = checker.check(record, Origin(f"?{offset}", partition, 0), now).items
        for found in narrowed(checked, options):
            if isinstance(found, Deletion):
                deleted.append(deleted_id(found, arrival))
            else:
                items.append(found)
                arrivals.append(arrival)
    rest = [partition] * len(items), {partition: Tally(end, len(records))}, arrivals.__getitem__
    chunk = Chunk(Columns.of(items), items.__getitem__, *rest, deleted)
    chunk.date_no_later_than(now, options)
    return chunk


def sieves_after(count):
    """Make the sieves after so few items, or a stream that brute force can check would get none."""
    return patch.object(first_items, "capacity", lambda _: count)


class EarlierWorker(Worker):
    """As in 0.2.0, it passes over messages of version 3, and does not say which it reads."""

    def receive(self, request, now):
        return super().receive(request, now) if messages.encode(request)[2] < 3 else []

    def tick(self, now):
        earlier = {"protocol": 2, "unplaced": [], "unlisted": False}
        return [replace(status, **earlier) for status in super().tick(now)]


class Cluster:
    """Each source has one partition, and a worker of the same name."""

    def __init__(self, **options):
        self.options = Options.checked(options)
        self.records_per_tick = None
        self.now = 0.0
        self.wall_clock = 1.8e9
        self.logs = defaultdict(list)
        self.deleted_partitions = set()
        self.workers = {}
        self.stored = {}
        self.published = []
        self.transcript = []
        self.is_lost = lambda sender, receiver, message: False
        self._network = deque()
        self.restart()

    def restart(self):
        self.coordinator = Coordinator(selectors.load(self.options), dict(self.stored))
        self.apply(self.coordinator.start(self.now))

    def publish(self, source, *posts):
        self.logs[source] += posts
        if source not in self.workers:
            self.hire(source, source)

    def hire(self, name, *partitions, kind=Worker):
        self.workers[name] = kind(name, selectors.load)
        for partition in partitions:
            self.workers[name].assign(partition)

    @contextmanager
    def silenced(self, worker):
        self.is_lost = lambda sender, receiver, message: sender == worker
        yield
        self.is_lost = lambda sender, receiver, message: False

    def settle(self, seconds=10):
        for _ in range(seconds * 4):
            self.now += 0.25
            for name, worker in self.workers.items():
                self._read(name, worker)
                self._reply(name, worker.tick(self.now))
            if self.now % 2 == 0:
                spans = {partition: range(len(log)) for partition, log in self.logs.items()}
                self.coordinator.observe(spans, self.now, self.wall_clock + self.now)
            self.apply(self.coordinator.tick(self.now))
            self._deliver()
        return self.coordinator.current()

    def apply(self, step):
        self.stored.update(step.store | step.receipts)
        self.stored = {key: value for key, value in self.stored.items() if value is not None}
        for request in step.requests:
            self.transcript.append(request)
            self._network += [(COORDINATOR, name, request) for name in self.workers]
        self.published += step.summaries
        if partitions := self.coordinator.unconfirmed:
            self.apply(self.coordinator.confirm(partitions - self.deleted_partitions, self.now))

    def _read(self, name, worker):
        """After a seek to the end of a partition, Kafka's client reports that end."""
        sought = set(worker.progress.seeks)
        worker.progress.seeks.clear()
        for partition, cursor in list(worker.progress.cursors.items()):
            records = self.logs[partition][cursor:][: self.records_per_tick]
            if worker.replica and (records or partition in sought):
                chunk = self.chunk(records, partition, cursor + len(records))
                self._reply(name, worker.feed(chunk, self.now))

    def chunk(self, records, partition, end):
        return chunk_of(records, partition, end, self.options, self.wall_clock + self.now)

    def _reply(self, name, replies):
        self.transcript += replies
        self._network += [(name, COORDINATOR, reply) for reply in replies]

    def _deliver(self):
        while self._network:
            sender, receiver, message = self._network.popleft()
            if self.is_lost(sender, receiver, message):
                continue
            message = messages.decode(messages.encode(message))
            if receiver == COORDINATOR:
                self.apply(self.coordinator.receive(message, self.now))
            elif receiver in self.workers:
                self._reply(receiver, self.workers[receiver].receive(message, self.now))
