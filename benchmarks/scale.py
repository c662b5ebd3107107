"""What the coordinator spends per worker: the real core, with messages encoded, but no broker."""

import time
from random import Random

import data
from cluster import Cluster
from sievestream.core import messages
from sievestream.kafka.wire import Receiver

WARM_UP, SECONDS = 8, 6


class Metered(Cluster):
    """Counts the CPU time of the coordinator alone."""

    spent = 0.0

    def restart(self):
        super().restart()
        receive, receiver = self.coordinator.receive, Receiver("replies")

        def metered(reply, now):
            record, start = messages.encode(reply), time.process_time()
            step = receive(receiver.receive(record), now)
            for request in step.requests:
                messages.encode(request)
            self.spent += time.process_time() - start
            return step

        self.coordinator.receive = metered


def coordinator_load(posts, count, random):
    """CPU seconds per second. Every worker has posts to report in every batch."""
    cluster, serial = Metered(), iter(range(10**9))
    for second in range(WARM_UP + SECONDS):
        cluster.spent *= second > WARM_UP
        for worker in range(count):
            fresh = [post | {"id": next(serial)} for post in random.sample(posts, 10)]
            cluster.publish(f"w{worker}", *fresh)
        cluster.settle(1)
    spent = cluster.spent
    assert cluster.settle(3).stats.seen == next(serial)
    return spent / SECONDS


def workers(options):
    posts, random = data.posts(options.posts), Random(0)
    for _ in range(options.runs):
        loads = {count: coordinator_load(posts, count, random) for count in (10, 100, 1000)}
        for count, load in loads.items():
            yield f"{count:,} workers: the coordinator's CPU, against one core", load, 1
        estimate = loads[10] + (loads[100] - loads[10]) / 90 * 990
        yield "1,000 workers: the same, against the line through 10 and 100", loads[1000], estimate
