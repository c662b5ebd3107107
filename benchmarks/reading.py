"""Rows under usual names, by each route, and printing. A suite yields a name and two figures."""

import csv
import json
import os
import subprocess
import sys
import tempfile
from datetime import UTC, datetime
from itertools import cycle, islice
from pathlib import Path

import msgspec

import data
from library import seconds
from service import broker, drain, produce, reader_rate
from sievestream import Summarizer

_USUAL_NAMES = {
    "id": "tweet_id",
    "text": "full_text",
    "source": "screen_name",
    "created_at": "created_at",
    "retweets": "retweet_count",
}
_LOADERS = {"csv": "read_csv(sys.argv[1])", "jsonl": "read_json(sys.argv[1], lines=True)"}
# A child inherits its parent's peak of memory, so a small process starts the one that is measured.
_MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)
"""


def _items(posts, size):
    """A second apart. Every tenth is a retweet of the one before."""
    for number, post in enumerate(islice(cycle(posts), size)):
        original = posts[(number - 1) % len(posts)] if number % 10 == 9 else None
        yield {
            "id": str(10**18 + number),
            "text": f"RT @{original['source']}: {original['text']}" if original else post["text"],
            "source": post["source"],
            "created_at": f"{datetime.fromtimestamp(1.6e9 + number, UTC):%Y-%m-%dT%H:%M:%SZ}",
            "retweets": (original or post).get("retweets", 0),
        }


def _rows(posts, size):
    return ({_USUAL_NAMES[name]: item[name] for name in item} for item in _items(posts, size))


def _write(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        if path.suffix == ".csv":
            writer = csv.DictWriter(file, _USUAL_NAMES.values())
            writer.writeheader()
            writer.writerows(rows)
        else:
            file.writelines(json.dumps(row, ensure_ascii=False) + "\n" for row in rows)
    return path


def _python(*arguments):
    """The CPU seconds and peak MB of a whole process."""
    command = [sys.executable, "-c", _MEASURE, sys.executable, *arguments]
    cached = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    done = subprocess.run(command, env=cached, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return [float(figure) for figure in done.stdout.split()]


def summarize(*arguments):
    return _python("-m", "sievestream", "summarize", *arguments)


def files(options):
    posts = data.posts(options.posts)
    with tempfile.TemporaryDirectory() as folder:
        for kind, loader in _LOADERS.items():
            path = _write(Path(folder, f"posts.{kind}"), _rows(posts, options.size // 10))
            for _ in range(options.runs):
                ours, _ = summarize(path, "--json")
                theirs, _ = _python("-c", f"import sys, pandas; pandas.{loader}", path)
                yield f"summarize on {kind}: seconds, against pandas loading it", ours, theirs


def memory(options):
    posts = data.posts(options.posts)
    with tempfile.TemporaryDirectory() as folder:
        for kind in _LOADERS:
            large = _write(Path(folder, f"large.{kind}"), _rows(posts, options.size))
            small = _write(Path(folder, f"small.{kind}"), _rows(posts, options.size // 10))
            for _ in range(options.runs):
                peaks = [summarize(path, "--json")[1] for path in (large, small)]
                yield f"summarize on {kind}: peak MB, against a tenth of the rows", *peaks


def counting(options):
    """`--html` and `--assign` count every post."""
    posts, sizes = data.posts(options.posts), (200_000, 20_000)
    with tempfile.TemporaryDirectory() as folder:
        paths = [_write(Path(folder, f"{size}.jsonl"), _rows(posts, size)) for size in sizes]
        stories = "--objective", "stories"
        outputs = "--html", Path(folder, "report.html"), "--assign", Path(folder, "stories.csv")
        for _ in range(options.runs):
            large, small = (summarize(path, *stories, *outputs) for path in paths)
            sampled = summarize(paths[0], *stories)
            yield "counting 200,000 posts: peak MB, against 20,000", large[1], small[1]
            yield "its CPU seconds, against not counting", large[0], sampled[0]


def _extend(items):
    summarizer = Summarizer()
    summarizer.extend(items)
    summarizer.summary()


def data_frame(options):
    import pandas as pd

    items = list(_items(data.posts(options.posts), options.size // 10))
    frame = pd.DataFrame(items).rename(columns=_USUAL_NAMES)
    _extend(frame[:100])
    _extend(items[:100])
    for _ in range(options.runs):
        ours, theirs = seconds(_extend, frame), seconds(_extend, items)
        yield "extend(frame): seconds, against plain dicts", ours, theirs


def worker(options):
    size = options.size // 10
    fields = [f"--field={field}={name}" for field, name in _USUAL_NAMES.items()]
    with broker() as kafka:
        kafka.create("usual", 10)
        rows = _rows(data.posts(options.posts), size)
        produce(kafka.address, "input.usual", map(msgspec.json.encode, rows))
        for _ in range(options.runs):
            for what, flags in (("usual names", []), ("--field", fields)):
                rate = size / drain(kafka, "usual", size, *flags)["worker"]
                bare = reader_rate(kafka, "dicts", size, "usual")
                yield f"{what}: records per CPU-second, against a bare loop", rate, bare


def tables(options):
    with tempfile.TemporaryDirectory() as folder:
        path = options.posts or _write(Path(folder, "news.jsonl"), data.posts(None))
        for _ in range(options.runs):
            ours, _ = summarize(path, "--window", "1m")
            theirs, _ = summarize(path, "--window", "1m", "--json")
            yield "windows of a minute as tables: seconds, against --json", ours, theirs
