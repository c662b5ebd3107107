"""Divides a sample into clusters of posts that are about one thing."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import regex

from sievestream.model.item import Item
from sievestream.objectives.interface import Floats
from sievestream.stories import grouping, shared_links, templates, trending
from sievestream.stories.evidence import Flags
from sievestream.stories.sample import Posts
from sievestream.stories.wordings import Ints, Wordings, wordings
from sievestream.stories.words import Stems

_STRAY = 0.1
"""A post with a lower cosine to the rest of its cluster is not part of it."""
_FIT = 0.3
"""From this cosine to the rest of its cluster, a post counts in full."""
_LETTER_OR_EMOJI = regex.compile(r"[\p{L}\p{Extended_Pictographic}\p{Regional_Indicator}\u20e3]")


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
    masses = np.maximum(posts.masses / (posts.masses.max() or 1), 1e-100) * novelty[rows]
    masses *= np.array(list(map(_says_something, posts.items)))
    row_masses = np.bincount(rows, masses * voices(rows, sources), count).astype(float)
    template, usual = templates.find(posts.items)
    # A log's messages share most of their words, and must not be joined for that.
    row_masses *= np.bincount(rows, template < 0, count) > 0
    groups, overlaps = grouping.divide(graph, worded.words, row_masses, kept, k)
    # In a crowd, that would gather small talk more than news.
    if spoken is None:
        groups = grouping.to_nearest(worded.words, groups, row_masses > 0)
    typical, belonging = _fit(worded, groups, row_masses)
    parts = groups[rows], masses, belonging[rows], typical[rows]
    found = Clusters(*parts, sources, worded, rows, overlaps)
    _join_sharers(found, posts.items)
    _set_templates_apart(found, template, usual)
    return found


def _says_something(item: Item) -> bool:
    return bool(item.keywords or item.direction or _LETTER_OR_EMOJI.search(item.text or ""))


def _join_sharers(clusters: Clusters, items: Sequence[Item]) -> None:
    """Posts that share a link go to the cluster that most of them are in, or else the largest."""
    of, posts = clusters.of, np.bincount(clusters.of)
    for sharers in shared_links.sharers(items):
        votes = Counter(of[sharers].tolist())
        home = max(votes, key=lambda cluster: (votes[cluster], posts[cluster]))
        # A post that only the link brings is as typical here as the link is, at the most.
        moved, there = [n for n in sharers if of[n] != home], clusters.typicality[of == home]
        clusters.typicality[moved] = there.min() * votes[home] / len(there)
        of[sharers], clusters.belonging[sharers] = home, 1


def _set_templates_apart(clusters: Clusters, template: Ints, usual: Floats) -> None:
    """Each becomes a cluster, in which the commonest form of its line is the most typical."""
    lines = template >= 0
    clusters.of[lines] = max(clusters.of.max() + 1, len(clusters.overlaps)) + template[lines]
    clusters.belonging[lines], clusters.typicality[lines] = 1, usual[lines]


def _fit(worded: Wordings, groups: Ints, masses: Floats) -> tuple[Floats, Floats]:
    """Each wording's typicality and belonging. A stray gets a group of its own, in place."""
    typical, fit = grouping.typicality(worded.words, groups, masses)
    strays = fit < _STRAY
    groups[strays] = groups.max() + 1 + np.arange(strays.sum())
    return typical, np.where(strays, 1, np.minimum(fit / _FIT, 1))


def sizes(clusters: Clusters) -> Floats:
    """How much is said in each. Many posts from one source count for less than from many."""
    weights = clusters.masses * clusters.belonging * voices(clusters.of, clusters.sources)
    return np.bincount(clusters.of, weights).astype(float)
