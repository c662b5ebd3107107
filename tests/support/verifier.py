"""Judges a summaries topic by the input alone. It imports nothing from the service."""

import json
from itertools import pairwise

from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

import reference


def read(address, topic, isolation):
    settings = {"group.id": "verifier", "enable.partition.eof": True, "isolation.level": isolation}
    consumer = Consumer({"bootstrap.servers": address, "log_level": 0, **settings})
    consumer.assign([TopicPartition(topic, 0, OFFSET_BEGINNING)])
    summaries = []
    while (record := consumer.poll(30)) and not record.error():
        summaries.append(json.loads(record.value()))
    consumer.close()
    return summaries


def greedy(posts, k):
    """Lazy: a post adds no more than it is worth alone."""
    ranked = sorted(((reference.value([p]), n, p) for n, p in enumerate(posts)), reverse=True)
    chosen, value = [], 0.0
    for _ in range(k):
        best, winner = value, None
        for alone, _, post in ranked:
            if value + alone <= best:
                break
            if post not in chosen and (worth := reference.value([*chosen, post])) > best:
                best, winner = worth, post
        chosen, value = [*chosen, winner], best
    return value


def in_order(summaries):
    for before, after in pairwise(summaries):
        assert before["sequence"] < after["sequence"], (before["sequence"], after["sequence"])
        assert before["stats"]["seen"] <= after["stats"]["seen"], (before["stats"], after["stats"])
        assert before["value"] <= after["value"] * (1 + 1e-9), (before["value"], after["value"])


def verify(address, topic, posts):
    """`posts` have ids and keywords. Returns the last summary's share of greedy."""
    in_order(read(address, topic, "read_uncommitted"))
    return judge(read(address, topic, "read_committed"), posts)


def judge(summaries, posts):
    """As `verify`, for summaries that have been read already."""
    sent = {(post["id"], reference.weight(post)): post for post in posts}
    in_order(summaries)
    for summary in summaries:
        ids = {item["id"] for item in summary["items"]}
        assert len(ids) == len(summary["items"]) <= summary["k"]
        chosen = [sent[item["id"], item["weight"]] for item in summary["items"]]
        assert abs(reference.value(chosen) - summary["value"]) < 1e-6
    last = summaries[-1]
    assert (last["stats"]["seen"], last["stats"]["rejected"]) == (len(posts), 0)
    best = greedy(reference.standing(posts), last["k"])
    assert last["upper_bound"] >= best * (1 - 1e-9)
    return last["value"] / best
