"""A worker on each network's own records, against a loop that only consumes and parses them."""

from itertools import islice
from random import Random

import msgspec

import data
from made_up_feeds import FEEDS
from service import broker, drain, produce, reader_rate

_STORIES = ("--objective", "stories")
_FEW_TWEET_FIELDS = (
    "id",
    "edit_history_tweet_ids",
    "author_id",
    "created_at",
    "text",
    "public_metrics",
)


def _small_x(items, random):
    """As X sends them when few fields are asked for."""
    for message in FEEDS["x"](items, random):
        yield {"data": _only(message["data"], *_FEW_TWEET_FIELDS)}


def _small_jetstream(items, random):
    """Short posts with no reply, picture or tag."""
    for event in FEEDS["jetstream"](items, random):
        if record := event.get("commit", {}).get("record"):
            short = record | {"text": record["text"][:60]}
            event["commit"]["record"] = _only(short, "$type", "createdAt", "langs", "text")
        yield event


def _only(record, *names):
    return {name: record[name] for name in names if name in record}


_FEEDS = FEEDS | {"small-x": _small_x, "small-jetstream": _small_jetstream}


def _measure(options, feed, size, *flags):
    with broker() as kafka:
        kafka.create(feed, 10)
        records = islice(_FEEDS[feed](data.posts(options.posts), Random(0)), size)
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


def small_records(options):
    """Of about 0.4 kB, so that the bare loop has little to parse."""
    yield from _measure(options, "small-x", options.size // 2)
    yield from _measure(options, "small-jetstream", options.size // 2, *_STORIES)
