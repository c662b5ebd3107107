"""Tells what is new from what is always being said."""

import numpy as np
from scipy.sparse import csr_array

from sievestream.objectives.interface import Floats
from sievestream.stories import likeness
from sievestream.stories.evidence import Flags, surprising
from sievestream.stories.likeness import Graph
from sievestream.stories.sample import Posts
from sievestream.stories.wordings import Wordings, row_numbers

_RISE = 2
"""A subject is news once its share of the posts is this many times what it was."""
_LEAST = 0.01
"""When nothing is new, the usual subjects still come in order of size."""


def rising(words: csr_array, current: Flags, old: Flags) -> Flags:
    """The words that far more of the new wordings hold than the `old` ones would suggest."""
    rows, new = row_numbers(words), current & ~old
    seen = np.bincount(words.indices, new[rows]).astype(float)
    expected = (np.bincount(words.indices, old[rows]) + 1) * (max(new.sum(), 1) / old.sum())
    return np.asarray((seen > _RISE * expected) & surprising(seen, expected, len(old)))


def novelty(graph: Graph, now: Floats, then: Floats) -> Floats:
    """A factor for each wording's mass. `now` and `then` are its counts in the two samples."""
    if not (now.sum() > 0 and then.sum() > 0):
        return np.ones(len(now))
    now, then = now / now.sum(), then / then.sum()
    # Summed over the centres near a post, since one neighbourhood is a small sample.
    near_now = graph.links.T @ (graph.links @ now) + now
    near_then = graph.links.T @ (graph.links @ then) + then
    usual = np.minimum(_RISE * near_then, near_now) / np.maximum(near_now, 1e-300)
    return np.asarray(np.maximum(1 - usual, _LEAST))


def linked(worded: Wordings, posts: Posts, past: Posts | None, kept: Flags) -> tuple[Graph, Floats]:
    """The graph, and how new each wording is."""
    count = len(kept)
    rows, old_rows = worded.of[: len(posts.items)], worded.of[len(posts.items) :]
    current = np.bincount(rows, minlength=count) > 0
    if past is None or not past.items:
        return likeness.by_words(worded, current, kept, None), np.ones(count)
    new_words = rising(worded.words, current, np.bincount(old_rows, minlength=count) > 0)
    graph = likeness.by_words(worded, current, kept, new_words)
    now, then = np.bincount(rows, posts.counts, count), np.bincount(old_rows, past.counts, count)
    return graph, novelty(graph, now.astype(float), then.astype(float))
