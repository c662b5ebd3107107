"""An output for a collector, which keeps what it is given."""

import asyncio
import json
from collections import Counter


async def until(condition):
    while not condition():  # noqa: ASYNC110
        await asyncio.sleep(0.005)


class Recorder:
    def __init__(self):
        self.sent, self.warnings, self.counts = [], [], Counter()
        self.warn, self.acknowledging = self.warnings.append, True

    def tried(self, source, failure=None):
        self.failure = failure

    async def send(self, record):
        self.sent.append(json.loads(json.dumps(record)))

    async def flush(self):
        await until(lambda: self.acknowledging)

    def count(self, outcome):
        self.counts[outcome] += 1
