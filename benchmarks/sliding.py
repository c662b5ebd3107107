"""The sliding window of --last 24h, looked at at 30 moments of a stream of posts."""

import time
from collections import Counter
from datetime import datetime
from itertools import pairwise
from math import ceil, sqrt

import data
from library import word_greedy
from reference import weight
from sievestream import Summarizer
from sievestream.objectives.text.extract import extract

_SPAN, _MOMENTS, _K = 86400, 30, 20
_PANE = _SPAN // 12


def _time(post):
    return datetime.fromisoformat(post["created_at"]).timestamp()


def _value(posts):
    masses = Counter()
    for post in posts:
        for word in post["keywords"]:
            masses[word] += weight(post) / len(post["keywords"])
    return sum(map(sqrt, masses.values()))


def _followed(parts, **options):
    """The summary after each part, and the seconds of CPU for them all."""
    summarizer, summaries, start = Summarizer(k=_K, **options), [], time.process_time()
    for part in parts:
        summarizer.extend(part)
        summaries.append(summarizer.summary())
    return summaries, time.process_time() - start


def last(options):
    """Greedy gets the posts that the summary is of, and then up to a twelfth more: all 24h."""
    posts = sorted(data.posts(options.posts), key=_time)
    ends = [len(posts) * n // _MOMENTS for n in range(_MOMENTS + 1)]
    parts = [posts[start:end] for start, end in pairwise(ends)]
    ages = []
    for end, summary in zip(ends[1:], _followed(parts, last=_SPAN)[0], strict=True):
        now = _time(posts[end - 1])
        recent = [post for post in posts[:end] if _time(post) >= now - _SPAN]
        recent = [{"keywords": list(extract(post["text"]))} | post for post in recent]
        start = ceil((now - _SPAN) / _PANE) * _PANE
        in_panes = [post for post in recent if _time(post) >= start]
        for name, some in (("its panes", in_panes), ("all 24h", recent)):
            greedy = _value(word_greedy(some, _K))
            yield f"last 24h: value, against greedy on {name}", summary.value, greedy
        ages += [now - pick.created_at.timestamp() for pick in summary.items]
    assert max(ages) <= _SPAN, "a pick is older than the span"
    yield "last 24h: the oldest pick's age, against the span", max(ages), _SPAN
    often = f"{_MOMENTS} summaries", parts
    once = "one summary", [posts]
    for objective, cases in (("keywords", [once, often]), ("stories", [once])):
        _followed(parts[:1], objective=objective)
        for _ in range(options.runs):
            for name, some in cases:
                ours, plain = (
                    _followed(some, objective=objective, last=s)[1] for s in (_SPAN, None)
                )
                yield f"last 24h, {objective}, {name}: CPU, against plain", ours, plain
