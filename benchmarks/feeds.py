"""A worker on each network's own records, against a loop that only consumes and parses them."""

from itertools import islice
from random import Random

import msgspec

import data
from made_up_feeds import FEEDS
from service import broker, drain, produce, reader_rate

_STORIES = ("--objective", "stories")


def _measure(options, feed, size, *flags):
    with broker() as kafka:
        kafka.create(feed, 10)
        records = islice(FEEDS[feed](data.posts(options.posts), Random(0)), size)
        produce(kafka.address, f"input.{feed}", map(msgspec.json.encode, records))
        for _ in range(options.runs):
            rate = size / drain(kafka, feed, size, *flags)["worker"]
            bare = reader_rate(kafka, "dicts", size, feed)
            yield f"{feed}: records per CPU-second, against a bare loop", rate, bare


def x(options):
    """Half as many as other suites read, since these records are large."""
    yield from _measure(options, "x", options.size // 2)


def bluesky(options):
    yield from _measure(options, "jetstream", options.size, *_STORIES)
    yield from _measure(options, "firehose", options.size, *_STORIES)


def mastodon(options):
    yield from _measure(options, "mastodon", options.size // 2, *_STORIES)
