"""Divides a sample into clusters of posts that are about one thing."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sievestream.objectives.interface import Floats
from sievestream.stories import grouping, meaning, trending
from sievestream.stories.evidence import Flags
from sievestream.stories.sample import Posts
from sievestream.stories.wordings import Ints, Wordings, wordings
from sievestream.stories.words import Stems

_STRAY = 0.1
"""A post with a lower cosine to the rest of its cluster is not part of it."""
_FIT = 0.3
"""From this cosine to the rest of its cluster, a post counts in full."""
_BY_CHANCE = 0.25
"""How much higher the cosines of embeddings run than those of words."""


class Clusters(NamedTuple):
    """The arrays have an entry for each post of the sample."""

    of: Ints
    """Its cluster's number."""
    masses: Floats
    """What it counts for, with the largest at 1 or less."""
    belonging: Floats
    """From 0 to 1: how surely it is part of its cluster."""
    typicality: Floats
    sources: Ints
    """Its source's number."""
    wordings: Wordings
    rows: Ints
    """Its row in `wordings`."""
    overlaps: Floats
    """Between the first clusters, from 0 to the 1 at which they would have been joined."""


def voices(groups: Ints, sources: Ints) -> Floats:
    """One over the root of how many posts a post's source has in its group."""
    keys = groups * len(sources) + sources
    _, which, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return np.asarray(1 / np.sqrt(counts)[which])


def find(
    posts: Posts,
    past: Posts | None,
    stems: Sequence[Stems],
    vectors: Floats | None,
    was_shown: Flags,
    k: int,
    spoken: Sequence[str] | None = None,
) -> Clusters:
    """`stems` are those of the posts, and then of the past ones.

    `spoken` are the sample's languages, and are given only with --trending.
    """
    worded = wordings(stems, posts.items + (past.items if past else []))
    rows, count = worded.of[: len(posts.items)], len(worded.tie_breaker)
    names: dict[str, int] = {}
    sources = np.array([names.setdefault(item.source, len(names)) for item in posts.items])
    kept = np.bincount(rows, was_shown, count) > 0

    graph, novelty = trending.linked(worded, posts, past, kept)
    if spoken is not None:
        graph, k = trending.with_rare_words(graph, worded, spoken), trending.candidates(k)
    if vectors is not None:
        vectors = meaning.directions(vectors, rows, count)
        graph = meaning.refined(graph, vectors)
    masses = np.maximum(posts.masses / (posts.masses.max() or 1), 1e-100) * novelty[rows]
    row_masses = np.bincount(rows, masses * voices(rows, sources), count).astype(float)
    groups, overlaps = grouping.divide(graph, worded.words, row_masses, kept, k)
    typical, belonging = _fit(worded, groups, row_masses, vectors)
    parts = groups[rows], masses, belonging[rows], typical[rows]
    return Clusters(*parts, sources, worded, rows, overlaps)


def _fit(
    worded: Wordings, groups: Ints, masses: Floats, vectors: Floats | None
) -> tuple[Floats, Floats]:
    """Each wording's typicality and belonging. A stray gets a group of its own, in place."""
    typical, fit = grouping.typicality(worded.words, groups, masses)
    if vectors is not None:
        closeness = meaning.closeness(vectors, groups)
        fit = np.maximum(fit, closeness - _BY_CHANCE)
        typical = typical + closeness
    strays = fit < _STRAY
    groups[strays] = groups.max() + 1 + np.arange(strays.sum())
    return typical, np.where(strays, 1, np.minimum(fit / _FIT, 1))


def sizes(clusters: Clusters) -> Floats:
    """How much is said in each. Many posts from one source count for less than from many."""
    weights = clusters.masses * clusters.belonging * voices(clusters.of, clusters.sources)
    return np.bincount(clusters.of, weights).astype(float)
