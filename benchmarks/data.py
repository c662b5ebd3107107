"""The benchmarks' input: files that are given, or else made-up data of the same size."""

import json
from itertools import count, islice
from pathlib import Path

import numpy as np

from sievestream.demo.feed.news import made_up_news


def posts(path):
    if path:
        return [json.loads(line) for line in Path(path).read_bytes().splitlines()]
    return list(islice(made_up_news(start=1.6e9, interval=60), 38_400))


def frames(path):
    if path:
        return np.array([frame["vector"] for frame in posts(path)])
    steps = np.random.default_rng(0).normal(0, 0.05, (901, 10, 4))
    return np.abs(np.sin(steps.cumsum(axis=0) + np.arange(40).reshape(10, 4))).reshape(-1, 4)


def embeddings(size=100_000, dimensions=384, topics=1000):
    """Unit vectors around topics, as a text model's are."""
    random = np.random.default_rng(0)
    points = random.normal(size=(size, dimensions))
    points += random.normal(size=(topics, dimensions))[random.integers(topics, size=size)]
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def from_sources(posts, size, count):
    """As `repeated`, each time from any of so many sources."""
    bare = [{name: value for name, value in post.items() if name != "source"} for post in posts]
    sources = np.random.default_rng(0).integers(count, size=size).tolist()
    pairs = zip(sources, repeated(bare, size), strict=True)
    return (b'{"source": "s%d", %b' % (source, post[1:]) for source, post in pairs)


def repeated(posts, size, **changes):
    """As JSON, over and over under fresh ids."""
    tails = [
        json.dumps({k: v for k, v in post.items() if k != "id"} | changes, ensure_ascii=False)[
            1:
        ].encode()
        for post in posts
    ]
    endless = (tail for _ in count() for tail in tails)
    return (
        b'{"id": "%d", %b' % pair
        for pair in zip(range(10**18, 10**18 + size), endless, strict=False)
    )
