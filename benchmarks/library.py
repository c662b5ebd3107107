"""The library in one process. A suite yields a name, our figure and the baseline's."""

import runpy
import time
import tracemalloc

import numpy as np

import data
from sievestream.objectives.text.extract import extract
from summarising import summary_of


def seconds(work, *arguments, **options):
    start = time.perf_counter()
    work(*arguments, **options)
    return time.perf_counter() - start


def megabytes(work, *arguments, **options):
    tracemalloc.start()
    work(*arguments, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def apricot(posts, k):
    from apricot import FeatureBasedSelection
    from sklearn.feature_extraction import DictVectorizer

    weights = (post.get("weight", max(post.get("retweets", 1), 1)) for post in posts)
    scores = (
        dict.fromkeys(post["keywords"], weight / max(len(post["keywords"]), 1))
        for post, weight in zip(posts, weights, strict=True)
    )
    matrix = DictVectorizer().fit_transform(scores)
    matrix.indices, matrix.indptr = matrix.indices.astype("i4"), matrix.indptr.astype("i4")
    FeatureBasedSelection(k, "sqrt", optimizer_kwds={"epsilon": 0.1}).partial_fit(matrix)


def news(options):
    from numba.core.event import install_timer

    posts = [{"keywords": list(extract(p["text"]))} | p for p in data.posts(options.posts)]
    for k in (20, 50):
        apricot(posts[:100], k)
        for _ in range(options.runs):
            compiling = []
            with install_timer("numba:compile", compiling.append):
                theirs = seconds(apricot, posts, k)
            ours = seconds(summary_of, posts, k=k)
            yield f"news, k={k}: seconds, against apricot's sieve", ours, theirs - sum(compiling)
        ours, theirs = megabytes(summary_of, posts, k=k), megabytes(apricot, posts, k)
        yield f"news, k={k}: peak MB, against apricot's sieve", ours, theirs


def greedy(items, k):
    """Offline, with one line of the Cholesky factor per pick."""
    points = np.array([item["vector"] for item in items])
    lines, left = np.empty((0, len(points))), np.full(len(points), 11.0)
    for _ in range(k):
        pick = left.argmax()
        similar = 10 * np.exp(-np.sqrt(((points - points[pick]) ** 2).sum(axis=1)))
        lines = np.vstack([lines, (similar - lines[:, pick] @ lines) / left[pick] ** 0.5])
        left -= lines[-1] ** 2
        left[pick] = 0


def frames(options):
    points = data.frames(options.frames)
    items = [{"vector": vector} for vector in points.tolist()]
    baseline = runpy.run_path(options.greedy)["greedy"] if options.greedy else greedy
    for _ in range(3 * options.runs):
        for k in (50, 100):
            for name, settings in {
                "plain": {"plain": True},
                "plain, buffer=2000": {"plain": True, "buffer": 2000},
                "default": {},
                "buffer=2000": {"buffer": 2000},
            }.items():
                ours = seconds(summary_of, points, k=k, objective="logdet", **settings)
                yield (
                    f"frames, k={k}, {name}: seconds, against greedy",
                    ours,
                    seconds(baseline, items, k),
                )


def embeddings(options):
    points = data.embeddings()
    for _ in range(3 * options.runs):
        ours = seconds(summary_of, points, k=100, objective="logdet")
        product = seconds(np.matmul, points, points[:100].T)
        yield "100,000 x 384, k=100: seconds, against one matrix product", ours, product
