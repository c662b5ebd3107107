"""How long a new story takes to reach the page, with the service on the embedded broker."""

import json
import tempfile
import time
from contextlib import contextmanager
from itertools import count, islice
from math import inf
from pathlib import Path
from random import Random

from confluent_kafka import Producer

import data
from service import cpu, stats
from sievestream.demo import embedded_broker
from stack import Stack, eventually

_RATE, _BACKLOG, _TARGET = 200, 6_000, 8
_FLAGS = "--objective", "stories", "--half-life", "30s"
"""With so short a half-life, the last story needs no more posts to be shown than the first."""
_TICK = 0.1
_STORY_POSTS, _IN_A_TICK = 400, 16
"""A story breaks in a burst. So the time is the service's, and little of it is the story's own."""
_WARM_UP, _APART, _PATIENCE = 10, 9.7, 40
_TOPIC = "live.source.posts"
_STORIES = [
    "zeppelin moored Quillhaven lighthouse keepers tether gusts overnight",
    "narwhals stranded Tarnwick fjord divers tusks nets freed",
    "carillon stolen Brindlemoor belfry ringers crane bronze ransom",
    "geyser erupts Ostrafell carpark plume boiling cordon tourists",
    "saffron smugglers Velloway customs sacks threads trawler seized",
    "funicular derails Marrowgate gorge cable winch carriage dangling",
    "termites devour Penhallow archive ledgers parchment vaults fumigated",
    "glassblowers occupy Dunsmere furnace kilns apprentices wages barricade",
]


def _tellings(story):
    """Made-up posts, each with the story's first three words and three of its others."""
    random, words = Random(story), story.split()
    for number in range(_STORY_POSTS):
        text = " ".join(words[:3] + random.sample(words[3:], 3))
        post = {"id": f"{words[0]}-{number}", "source": f"witness{number}", "text": text}
        yield json.dumps(post | {"retweets": random.randrange(100)})


@contextmanager
def _service():
    with tempfile.TemporaryDirectory() as folder, embedded_broker.broker() as address:
        stack = Stack(address, "live", Path(folder), embedded_broker.TUNING)
        stack.create("source.posts", partitions=10)
        try:
            coordinator = stack.run("coordinator", *_FLAGS).ready()
            stack.run("source").ready()
            # Each post goes to any partition, and not a run of them to one.
            yield Producer(stack.config | {"sticky.partitioning.linger.ms": 0}), coordinator
        finally:
            for node in stack.nodes:
                node.kill()
                node.wait()


def _shown(coordinator):
    """The first words of the stories in the summary that the page shows."""
    status, body = coordinator.get("/summary")
    picks = json.loads(body)["items"] if status == 200 else []
    return {pick["id"].partition("-")[0] for pick in picks}


def _delays(producer, coordinator, background):
    """From each story's first post. One that is not shown in time takes for ever."""
    began = time.monotonic()
    due = [(began + _WARM_UP + n * _APART, story) for n, story in enumerate(_STORIES)]
    running, burst = {}, ()
    for tick in count(1):
        now = time.monotonic()
        if due and now >= due[0][0]:
            _, story = due.pop(0)
            running[story.split()[0]], burst = now, _tellings(story)
        news = list(islice(burst, _IN_A_TICK))
        for post in [*news, *islice(background, round(_RATE * _TICK) - len(news))]:
            producer.produce(_TOPIC, post)
        producer.poll(0)
        # Asking costs the coordinator some CPU, so it is not asked in every tick.
        shown = _shown(coordinator) if running and tick % 3 == 0 else set()
        for name, broke in list(running.items()):
            if name in shown or now - broke > _PATIENCE:
                del running[name]
                yield time.monotonic() - broke if name in shown else inf
        if not (due or running):
            return
        time.sleep(max(began + tick * _TICK - time.monotonic(), 0))


def delay(options):
    """A backlog fills the sample. Then stories break among posts that are dated as they come."""
    background = data.repeated(data.posts(options.posts), 10**9, created_at=None)
    with _service() as (producer, coordinator):
        for post in islice(background, _BACKLOG):
            producer.produce(_TOPIC, post)
        assert producer.flush(60) == 0
        eventually(lambda: stats(coordinator)["seen"] == _BACKLOG, 120)
        before, began = cpu(coordinator), time.monotonic()
        for seconds in _delays(producer, coordinator, background):
            yield f"a new story: seconds to reach the page, against {_TARGET}", seconds, _TARGET
        seconds = time.monotonic() - began
        yield "the coordinator's CPU meanwhile, against a core", cpu(coordinator) - before, seconds
        assert producer.flush(10) == 0, "the broker does not keep up"
