"""Real crashes during a replay on Apache Kafka.

python tests/support/chaos.py POSTS.jsonl 20

The posts need `id` and `keywords`. Each crash has its own share of them, sent around it.
"""

import json
import shutil
import sys
import tempfile
import time
from pathlib import Path
from random import Random
from statistics import median

import verifier
from apache_kafka import ApacheKafka
from stack import Stack, eventually

ROLES = ["coordinator", "source", "source"]


def replay(folder, posts, faults, random):
    """A fault is a place in ROLES, or "broker". Returns the share of greedy, and recovery times."""
    recoveries = {}
    with ApacheKafka(folder / "kafka") as kafka:
        stack = Stack(kafka.address, "chaos", folder)
        stack.create("source.wire", partitions=6)

        def seen():
            status, body = nodes[0].get("/summary")
            return json.loads(body)["stats"]["seen"] if status == 200 else 0

        def send(start, end):
            stack.send("source.wire", *posts[start:end], **{"sticky.partitioning.linger.ms": 0})

        try:
            nodes = [stack.run(role) for role in ROLES]
            nodes = [node.ready() for node in nodes]
            ends = [len(posts) * n // (2 * len(faults)) for n in range(2 * len(faults) + 1)]
            for turn, fault in enumerate(faults):
                start, middle, end = ends[2 * turn : 2 * turn + 3]
                send(start, middle)
                # A batch starts either at once, or when --flush-after has passed.
                time.sleep(random.choice([0, 1]) + random.random() / 8)
                if fault == "broker":
                    kafka.kill()
                    time.sleep(8)
                    kafka.start()
                    struck = time.monotonic()
                else:
                    nodes[fault].kill()
                    nodes[fault].wait()
                    struck = time.monotonic()
                    if ROLES[fault] == "coordinator" and random.random() < 0.5:
                        shutil.rmtree(folder / "data")
                    nodes[fault] = stack.run(ROLES[fault])
                send(middle, end)
                eventually(lambda end=end: seen() >= end, 120)
                kind = fault if fault == "broker" else ROLES[fault]
                recoveries.setdefault(kind, []).append(time.monotonic() - struck)
            stack.summary(seen=len(posts))
            assert all(node.poll() is None for node in nodes)
            return verifier.verify(kafka.address, "chaos.summaries", posts), recoveries
        finally:
            stack.close()


if __name__ == "__main__":
    random, lines = Random(0), Path(sys.argv[1]).read_bytes().splitlines()
    faults = [random.choice([0, 0, 1, 2]) for _ in range(int(sys.argv[2]))]
    faults.insert(len(faults) // 2, "broker")
    with tempfile.TemporaryDirectory() as folder:
        share, recoveries = replay(Path(folder), list(map(json.loads, lines)), faults, random)
    print(f"seen {len(lines)}, {share:.2%} of greedy")
    for kind, times in recoveries.items():
        print(f"{kind}: {len(times)} times, median {median(times):.1f} s, most {max(times):.1f} s")
