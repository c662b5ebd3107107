"""Real faults while records flow, on three Apache Kafka brokers with `min.insync.replicas=2`.

python tests/support/chaos.py 100

A fault's *recovery* lasts until a published summary has counted every record sent, and its *stall*
is the longest that `seen` stood still meanwhile. A broker stays dead or frozen for all of that
time. It comes back during the next faults. A killed process is started again at once.

Each process reaches Kafka through a proxy of its own. Most cuts there last up to 6 s, and every
sixth lasts 33 s. A process that a cut has stuck must not be ready after 30 s, and the others must
count every record without it, unless it is cut from only one broker. Recovery counts from the
end of a cut.

SIEVESTREAM_KAFKA_* variables reach the service, to try other client settings.
"""

import argparse
import json
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, redirect_stdout, suppress
from itertools import count, cycle, islice, pairwise
from pathlib import Path
from random import Random
from statistics import median

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

import verifier
from apache_kafka import ThreeBrokers
from proxy import PRODUCE, Proxy
from reference import random_posts
from stack import Stack, eventually

FAULTS = ["frozen broker", "killed broker", "killed coordinator", "killed worker"]
CUTS = ["cut worker", "cut coordinator", "cut one way", "cut replies", "cut from a broker"]
ROLES = ["coordinator", "source", "source", "coordinator"]
WORKERS, COORDINATORS = [1, 2], [0, 3]
READY_WHILE_STUCK, LONG_CUT = 30, 33
SOURCE, SUMMARIES = "chaos.source.wire", "chaos.summaries"
PER_SECOND = 100
PATIENCE = 150
# Our own clients must find a new leader sooner than the service does, or we would time them.
IMPATIENT = {
    "socket.timeout.ms": 3000,
    "socket.connection.setup.timeout.ms": 3000,
    "topic.metadata.refresh.interval.ms": 1000,
    "metadata.max.age.ms": 60_000,
    "reconnect.backoff.max.ms": 500,
    "log_level": 0,
}


def made_up_posts():
    random, words = Random(1), [f"w{n}" for n in range(500)]
    for n in count():
        yield random_posts(random, 1, words)[0] | {"id": f"p{n}"}


def repeated(posts):
    """For ever, with new ids each time round."""
    return (post | {"id": f"{lap}/{post['id']}"} for lap in count() for post in posts)


def with_a_rising_post(posts):
    """Only a summary that changes is published, so a settled one would look stalled."""
    for n in count():
        yield {"id": "rising", "keywords": list("abcd"), "weight": 10**6 + 1000 * n}
        yield from islice(posts, 9)


def schedule(length, random):
    """Every eighth fault is a broker's, which leaves it time to come back."""
    brokers, faults = cycle(FAULTS[:2]), []
    while len(faults) < length:
        faults += [next(brokers), *random.sample(FAULTS[2:] + CUTS, 7)]
    return faults[:length]


class Traffic:
    """Sends posts at a steady rate, and reads each summary before compaction can remove it."""

    def __init__(self, address, posts):
        self.sent, self.summaries, self.rises, self.seen = [], [], [], 0
        self._config = {"bootstrap.servers": address, **IMPATIENT}
        self._posts, self._flowing, self._closed = with_a_rising_post(posts), False, False
        self._lock, self._pool = threading.Lock(), ThreadPoolExecutor()
        self._jobs = [self._pool.submit(self._send), self._pool.submit(self._watch)]

    def flow(self, flowing):
        """Returns the number of posts so far."""
        with self._lock:
            self._flowing = flowing
            return len(self.sent)

    def check(self):
        for job in self._jobs:
            if job.done():
                job.result()

    def close(self):
        self._closed = True
        self._pool.shutdown()

    def _send(self):
        def delivered(error, _):
            assert error is None, error

        own = {"enable.idempotence": True, "sticky.partitioning.linger.ms": 0}
        producer = Producer(self._config | own)
        while not self._closed:
            with self._lock:
                for _ in range(PER_SECOND // 10 if self._flowing else 0):
                    self.sent.append(next(self._posts))
                    producer.produce(SOURCE, json.dumps(self.sent[-1]), on_delivery=delivered)
            producer.poll(0)
            time.sleep(0.1)

    def _watch(self):
        own = {"group.id": "watcher", "enable.auto.commit": False, "auto.offset.reset": "error"}
        with closing(Consumer(self._config | own)) as consumer:
            consumer.assign([TopicPartition(SUMMARIES, 0, OFFSET_BEGINNING)])
            while not self._closed:
                if (record := consumer.poll(0.2)) is None or record.error():
                    continue
                self.summaries.append(json.loads(record.value()))
                verifier.in_order(self.summaries[-2:])
                seen = self.summaries[-1]["stats"]["seen"]
                assert seen <= len(self.sent), f"seen is {seen}, of {len(self.sent)} sent"
                if seen > self.seen:
                    self.rises.append(time.monotonic())
                    self.seen = seen


class Chaos:
    def __init__(self, kafka, folder, posts, random, cleanup, long_every):
        self.kafka, self.folder, self.random = kafka, folder, random
        self.admin = AdminClient({"bootstrap.servers": kafka.address, **IMPATIENT})
        eventually(lambda: len(self.admin.list_topics(timeout=30).brokers) == 3)
        self.admin.create_topics([NewTopic(SOURCE, 6, 3)])[SOURCE].result()
        tuning = {k: v for k, v in os.environ.items() if k.startswith("SIEVESTREAM_KAFKA_")}
        self.stack = Stack(kafka.address, "chaos", folder, tuning)
        cleanup.callback(self._close_stack)
        self.proxies = [cleanup.enter_context(Proxy(kafka.address)) for _ in ROLES]
        self._is_long = cycle([True] + [False] * (long_every - 1))
        self.nodes = [self._start(place) for place in range(len(ROLES))]
        for node in self.nodes:
            node.ready()
        self.traffic = cleanup.enter_context(closing(Traffic(kafka.address, posts)))
        self._pool = cleanup.enter_context(ThreadPoolExecutor(1))
        self._healing = self._pool.submit(lambda: None)

    def strike(self, fault):
        """Returns the victim, and the seconds of recovery, of stall, and ready while stuck."""
        before = self.traffic.flow(True)
        self._until(lambda: self.traffic.seen > before)
        # A batch starts about once a second, so this lands on any of its steps.
        time.sleep(self.random.random())
        heal, ready = None, 0.0
        if fault in CUTS:
            victim, ready = self._cut(fault)
        elif "broker" in fault:
            victim, heal = self._hit_broker(fault)
        else:
            victim = self._hit_process(fault)
        struck, sent = time.monotonic(), len(self.traffic.sent)
        # Records flow until the summary is seen to move on. Then all of them must count.
        self._until(lambda: self.traffic.seen > sent + PER_SECOND)
        self.settle()
        moments = [struck, *(moment for moment in self.traffic.rises if moment > struck)]
        if fault in CUTS:
            self._until(self._all_ready)
        if heal:
            self._healing = self._pool.submit(heal)
        return victim, moments[-1] - struck, max(b - a for a, b in pairwise(moments)), ready

    def settle(self):
        sent = self.traffic.flow(False)
        self._until(lambda: self.traffic.seen == sent)

    def finish(self):
        """The last broker to come back must do no harm either."""
        self.traffic.flow(True)
        self._until(self._leaders)
        self.settle()
        self._until(self._all_ready)

    def _start(self, place):
        through = ["--broker", self.proxies[place].address]
        return self.stack.run(ROLES[place], *through, data=f"data-{place}")

    def _all_ready(self):
        return all(node.get("/readyz")[0] == 200 for node in self.nodes)

    def _active(self):
        """The coordinator's place, in a list."""
        return [place for place in COORDINATORS if self.nodes[place].metric("coordinator_active")]

    def _cut(self, fault):
        """Returns the victim, and how long it was ready while stuck. Only a long cut shows that."""
        self._until(self._all_ready)
        places = {"cut worker": WORKERS, "cut replies": WORKERS, "cut coordinator": COORDINATORS}
        place = self.random.choice(places.get(fault, WORKERS + COORDINATORS))
        number, outward = self.random.choice([1, 2, 3]), self.random.random() < 0.5
        broker = self.kafka.brokers[number].address
        what, holds = {
            "cut one way": ("out" if outward else "in", lambda frame: frame.is_request == outward),
            "cut replies": ("its writes", lambda frame: frame.api == PRODUCE),
            "cut from a broker": (f"broker {number}", lambda frame: frame.broker == broker),
        }.get(fault, ("both ways", lambda _: True))
        victim = f"worker {place}"
        if place in COORDINATORS:
            victim = "active" if place in self._active() else "standby"
        self.proxies[place].holds = holds
        began, ready = time.monotonic(), 0.0
        if next(self._is_long):
            ready = self._outlast(self.nodes[place], is_stuck=fault != "cut from a broker")
        else:
            time.sleep(self.random.uniform(1, 6))
        self.proxies[place].mend()
        self.traffic.flow(True)
        victim += f", {what}, for {time.monotonic() - began:.0f} s"
        assert ready <= READY_WHILE_STUCK, f"{fault} ({victim}): ready while stuck, {ready:.0f} s"
        return victim, ready

    def _outlast(self, node, *, is_stuck):
        """Unless the cut is sure to have stuck it, it counts as stuck while records wait."""
        began, ready = time.monotonic(), 0.0
        time.sleep(2)
        sent = self.traffic.flow(False)
        while (lasted := time.monotonic() - began) < LONG_CUT:
            if (is_stuck or self.traffic.seen < sent) and node.get("/readyz")[0] == 200:
                ready = lasted
            time.sleep(0.5)
        if is_stuck:
            self.settle()
        return ready

    def _hit_process(self, fault):
        place = self.random.choice(WORKERS if "worker" in fault else self._until(self._active))
        self.nodes[place].kill()
        self.nodes[place].wait()
        victim = f"worker {place}" if place in WORKERS else "table kept"
        if place in COORDINATORS and self.random.random() < 0.5:
            shutil.rmtree(self.folder / f"data-{place}")
            victim = "table deleted"
        self.nodes[place] = self._start(place)
        return victim

    def _hit_broker(self, fault):
        leaders = self._until(self._leaders)
        number = self.random.choice(sorted({n for some in leaders.values() for n in some}))
        broker = self.kafka.brokers[number]
        led = " ".join(sorted(t.removeprefix("chaos.") for t in leaders if number in leaders[t]))
        frozen = fault == "frozen broker"
        hit, heal = (broker.freeze, broker.thaw) if frozen else (broker.kill, broker.start)
        hit()
        return f"broker {number}, leading {led}", heal

    def _leaders(self):
        """By topic, once all replicas are in sync: two brokers away would rightly halt Kafka."""
        if self._healing.done():
            self._healing.result()
            with suppress(KafkaException):
                topics = self.admin.list_topics(timeout=3).topics
                parts = {name: topic.partitions.values() for name, topic in topics.items()}
                if all(len(p.isrs) == 3 for some in parts.values() for p in some):
                    return {name: {p.leader for p in some} for name, some in parts.items()}
        return None

    def _until(self, probe):
        def checked():
            self.traffic.check()
            for node in self.nodes:
                assert node.poll() is None, node.log.read_text()
            return probe()

        return eventually(checked, PATIENCE)

    def _close_stack(self):
        """The logs of a hundred processes would bury the figures."""
        with (self.folder / "service.log").open("w") as log, redirect_stdout(log):
            self.stack.close()


def run(folder, posts, faults, random, long_every=6):
    """`posts` never end. Prints each fault's figures, and returns the summary's share of greedy."""
    times = {}
    with ThreeBrokers(folder / "kafka") as kafka, ExitStack() as cleanup:
        chaos = Chaos(kafka, folder, posts, random, cleanup, long_every)
        traffic = chaos.traffic
        cleanup.callback(report, times)
        for turn, fault in enumerate(faults, 1):
            victim, recovery, stall, ready = chaos.strike(fault)
            times.setdefault(fault, []).append((recovery, stall, ready))
            figures = f"recovery {recovery:4.1f} s, stall {stall:4.1f} s, seen {traffic.seen} exact"
            if ready:
                figures += f", ready while stuck {ready:.1f} s"
            print(f"{turn:3} {fault:18} {figures} ({victim})", flush=True)
        chaos.finish()
        share = verifier.judge(traffic.summaries, traffic.sent)
        longest = max(b - a for a, b in pairwise(traffic.rises))
        print(f"seen {traffic.seen} of {len(traffic.sent)}, {share:.2%} of greedy")
        print(f"{len(traffic.summaries)} summaries in order, longest stall {longest:.1f} s")
        return verifier.verify(kafka.address, SUMMARIES, traffic.sent)


def report(times):
    print("| fault | times | recovery: median, most | stall: median, most | ready while stuck |")
    for fault, rows in sorted(times.items()):
        *spans, ready = zip(*rows, strict=True)
        cells = [f"{median(some):.1f} s, {max(some):.1f} s" for some in spans]
        cells.append(f"{max(ready):.1f} s" if any(ready) else "")
        print(f"| {fault} | {len(rows)} | {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("faults", type=int, help="how many")
    parser.add_argument("--only", choices=FAULTS + CUTS, nargs="+", help="these kinds, in turn")
    parser.add_argument("--long-every", type=int, default=6, help="one cut in so many is long")
    parser.add_argument("--posts", type=Path, help="JSON lines with id and keywords, or made-up")
    parser.add_argument("--keep", type=Path, help="a new folder in which to leave logs and data")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    random, posts = Random(given.seed), made_up_posts()
    if given.posts:
        posts = repeated(list(map(json.loads, given.posts.read_bytes().splitlines())))
    faults = list(islice(cycle(given.only or schedule(given.faults, random)), given.faults))

    def cut_short(*_):
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        sys.exit("cut short")

    signal.signal(signal.SIGTERM, cut_short)
    with tempfile.TemporaryDirectory() as scratch:
        run(given.keep or Path(scratch), posts, faults, random, given.long_every)
    print(f"passed {len(faults)} faults")


if __name__ == "__main__":
    main()
