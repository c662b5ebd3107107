"""The service as processes on Apache Kafka. A suite yields a name and two figures."""

import json
import multiprocessing
import re
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from itertools import islice
from math import ceil
from pathlib import Path

import numpy as np
import psutil
from confluent_kafka import OFFSET_END, Consumer, Producer, TopicPartition

import data
from apache_kafka import ApacheKafka
from stack import Stack, eventually

# Until the JVM has compiled its hot paths, it takes CPU that the service needs.
_WARM_UP = 40
_PROBES, _PATIENCE = 100, 90
_LIVE_RATE, _LIVE_SECONDS, _BACKLOG = 300, 50, 10_000


@contextmanager
def broker():
    with tempfile.TemporaryDirectory() as folder, ApacheKafka(Path(folder), tuned=True) as kafka:
        yield Stack(kafka.address, "input", Path(folder))


def produce(address, topic, records, partitions=10, rate=None):
    """In runs of 100 to each partition in turn. Returns the bytes sent."""
    producer = Producer({"bootstrap.servers": address, "compression.type": "lz4", "linger.ms": 20})
    start, size = time.monotonic(), 0
    stride = min(ceil(rate / 10), 1000) if rate else 1000
    for number, record in enumerate(records):
        if number % stride == 0:
            while len(producer) > 50_000:
                producer.poll(0.01)
            producer.poll(0)
            time.sleep(max(start + number / rate - time.monotonic(), 0) if rate else 0)
        producer.produce(topic, record, partition=number // 100 % partitions)
        size += len(record)
    assert producer.flush(120) == 0
    return size


def fill(kafka, name, options, size, partitions=10, **changes):
    kafka.create(name, partitions)
    records = data.repeated(data.posts(options.posts), size, **changes)
    return produce(kafka.address, f"input.{name}", records, partitions)


def cpu(node):
    return sum(psutil.Process(node.pid).cpu_times()[:2])


@contextmanager
def running(kafka, topic, *flags):
    """A worker that has started, but reads nothing yet, and a way to start its coordinator."""
    stack = Stack(kafka.address, f"run{time.monotonic_ns()}", kafka.folder)
    try:
        worker = stack.run("source")
        eventually(lambda: "a coordinator" in worker.get("/readyz")[1])
        time.sleep(1)
        flags = ("--sources", f"input.{topic}", *flags)
        yield stack, worker, lambda: stack.run("coordinator", *flags).ready()
    finally:
        for node in stack.nodes:
            node.kill()
            node.wait()


def peak_mb(node):
    return int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{node.pid}/status").read_text())[1]) / 1024


def stats(coordinator):
    return json.loads(eventually(lambda: coordinator.get("/summary")[1]))["stats"]


def drain(kafka, topic, size, *flags):
    with running(kafka, topic, *flags) as (_, worker, start):
        before = cpu(worker)
        coordinator = start()
        idle, began = cpu(coordinator), time.monotonic()
        while stats(coordinator)["seen"] < size:
            assert time.monotonic() - began < 900
            time.sleep(0.25)
        return {
            "worker": cpu(worker) - before,
            "start-up": before,
            "coordinator": cpu(coordinator) - idle,
            "peaks": [peak_mb(worker), peak_mb(coordinator)],
            "seconds": time.monotonic() - began,
            "sent": stats(coordinator)["items_sent"],
            "bytes": stats(coordinator)["bytes_sent"],
        }


def reader_rate(kafka, kind, size, topic="posts"):
    script = Path(__file__).with_name("readers.py")
    command = [sys.executable, script, kind, kafka.address, f"input.{topic}", str(size)]
    return size / float(subprocess.check_output(command, timeout=600))


def worker(options):
    with broker() as kafka:
        size = options.size
        sent = fill(kafka, "posts", options, size)
        for _ in range(options.runs):
            run, bare = drain(kafka, "posts", size), reader_rate(kafka, "struct", size)
            rate, cold = size / run["worker"], size / (run["worker"] + run["start-up"])
            yield "worker: posts per CPU-second, against a loop to a struct", rate, bare
            yield "the same, with the worker's start-up", cold, bare
            faust = reader_rate(kafka, "faust", size // 20)
            yield "worker: posts per CPU-second, against a counting Faust agent", rate, faust
            yield "protocol bytes, against input bytes", run["bytes"], sent


def tokenising(options):
    with broker() as kafka:
        size = options.size
        fill(kafka, "posts", options, size, retweets=1)
        for _ in range(options.runs):
            rate, bare = (
                size / drain(kafka, "posts", size)["worker"],
                reader_rate(kafka, "tokenising", size),
            )
            yield "equal weights: posts per CPU-second, against loop + tokenising", rate, bare


def stories(options):
    with broker() as kafka:
        sizes = {"long": options.size, "short": options.size // 10}
        for name, size in sizes.items():
            fill(kafka, name, options, size)
        for _ in range(options.runs):
            long, short = (drain(kafka, *one, "--objective", "stories") for one in sizes.items())
            yield "stories: posts sent, against posts read", long["sent"], options.size
            yield "coordinator's CPU, against one core", long["coordinator"], long["seconds"]
            yield (
                "coordinator's peak MB, against a tenth of the posts",
                long["peaks"][1],
                short["peaks"][1],
            )
            yield (
                "worker's peak MB, against a tenth of the posts",
                long["peaks"][0],
                short["peaks"][0],
            )


def live_stories(options):
    """A backlog fills the sample. Then posts come at Bluesky's pace, dated as they are sent."""
    size, flags = _LIVE_RATE * _LIVE_SECONDS, ("--objective", "stories", "--trending")
    records = data.repeated(data.posts(options.posts), 10**9, created_at=None)
    with broker() as kafka:
        kafka.create("live", 10)
        produce(kafka.address, "input.live", islice(records, _BACKLOG))
        with running(kafka, "live", *flags, "--half-life", "1h") as (_, _, start):
            coordinator = start()
            eventually(lambda: stats(coordinator)["seen"] == _BACKLOG)
            for _ in range(options.runs):
                before, began = cpu(coordinator), time.monotonic()
                produce(kafka.address, "input.live", islice(records, size), rate=_LIVE_RATE)
                spent = cpu(coordinator) - before, time.monotonic() - began
                yield "stories at 300 posts a second: coordinator's CPU, against a core", *spent
                yield "its peak MB, against 300", peak_mb(coordinator), 300


def groups(options):
    with broker() as kafka:
        for count in (1, 1000):
            kafka.create(f"g{count}", 10)
            records = data.from_sources(data.posts(options.posts), options.size, count)
            produce(kafka.address, f"input.g{count}", records)
        for _ in range(options.runs):
            runs = [drain(kafka, t, options.size, "--group-by", "source") for t in ("g1000", "g1")]
            seconds = [run["worker"] + run["coordinator"] for run in runs]
            yield "1,000 groups: CPU seconds, against one", *seconds
            yield "coordinator's peak MB, against one group", *(run["peaks"][1] for run in runs)


def partitions(options):
    with broker() as kafka:
        for count in (10, 1000):
            fill(kafka, f"p{count}", options, options.size, count)
        for _ in range(options.runs):
            many, few = (drain(kafka, name, options.size) for name in ("p1000", "p10"))
            seconds = [run["worker"] + run["coordinator"] for run in (many, few)]
            yield "1,000 partitions: CPU seconds, against 10", *seconds


def memory(options):
    with broker() as kafka:
        sizes = {"long": 10 * options.size, "short": options.size}
        for name, size in sizes.items():
            fill(kafka, name, options, size)
        for _ in range(options.runs):
            peaks = [drain(kafka, name, size)["peaks"] for name, size in sizes.items()]
            for role, *pair in zip(("worker", "coordinator"), *peaks, strict=True):
                yield f"{role}: peak MB over ten times the posts", *pair


def idle(options):
    with broker() as kafka:
        fill(kafka, "posts", options, 10_000)
        with running(kafka, "posts") as (_, worker, start):
            nodes = {"worker": worker, "coordinator": start()}
            eventually(lambda: stats(nodes["coordinator"])["seen"] == 10_000)
            for _ in range(options.runs):
                before = {role: cpu(node) for role, node in nodes.items()}
                time.sleep(10)
                for role, node in nodes.items():
                    yield (
                        f"idle {role}: CPU seconds, against one core",
                        cpu(node) - before[role],
                        10,
                    )


def load(address, path, rate, seconds):
    records = data.repeated(data.posts(path), int(rate * seconds))
    produce(address, "input.live", records, rate=rate)


def latency(options):
    """Full load is what one worker handles with a whole core. Each probe outweighs the last."""
    with broker() as kafka:
        fill(kafka, "posts", options, options.size)
        rate = options.size / drain(kafka, "posts", options.size)["worker"] / 2
        kafka.create("live", 10)
        with running(kafka, "live") as (stack, _, start):
            start()
            longest = _WARM_UP + _PATIENCE * options.runs
            loader = multiprocessing.get_context("spawn").Process(
                target=load, args=(kafka.address, options.posts, rate, longest), daemon=True
            )
            loader.start()
            try:
                time.sleep(_WARM_UP)
                # Above any real post, and below the limit on weights however many runs there are.
                probes = list(enumerate(np.geomspace(1e9, 1e17, _PROBES * options.runs)))
                for first in range(0, len(probes), _PROBES):
                    began, before = time.monotonic(), stats(stack.nodes[-1])["seen"]
                    delays = probe(stack, probes[first : first + _PROBES])
                    yield (
                        "big post to summary: seconds at p99, against --flush-after",
                        np.quantile(delays, 0.99),
                        1,
                    )
                    reached = (stats(stack.nodes[-1])["seen"] - before) / (time.monotonic() - began)
                    yield (
                        "the load meanwhile: posts per second, against half of full",
                        reached,
                        rate,
                    )
            finally:
                loader.kill()


def probe(stack, probes):
    """Five a second, so that they meet every phase of a batch."""
    producer = Producer(stack.config | {"linger.ms": 0})
    consumer = Consumer(stack.config | {"group.id": "probe", "fetch.wait.max.ms": 10})
    consumer.assign([TopicPartition(f"{stack.name}.summaries", 0, OFFSET_END)])
    consumer.poll(1)
    producer.list_topics("input.live")
    unsent, waiting, delays, began = list(probes), {}, [], time.monotonic()
    while unsent or waiting:
        assert time.monotonic() - began < _PATIENCE, "the service does not keep up"
        if unsent and time.monotonic() > began + 0.197 * (len(probes) - len(unsent)):
            number, weight = unsent.pop(0)
            post = {"id": f"probe{number}", "text": f"probe{number}", "weight": weight}
            waiting[post["id"]] = time.monotonic()
            producer.produce("input.live", json.dumps(post), partition=number % 10)
        if record := consumer.poll(0.005):
            shown = {item["id"] for item in json.loads(record.value())["items"]}
            delays += [time.monotonic() - waiting.pop(name) for name in shown & waiting.keys()]
    consumer.close()
    return delays
