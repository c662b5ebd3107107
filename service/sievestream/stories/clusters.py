"""A cluster is the sampled posts about one thing. How much each counts, and which are shown."""

from collections.abc import Mapping, Sequence, Set
from typing import NamedTuple

import numpy as np

from sievestream.model.item import Item
from sievestream.model.severity import Severity
from sievestream.objectives.interface import Floats
from sievestream.stories.sample import Posts
from sievestream.stories.wordings import Ints, Wordings
from sievestream.stories.words import Stems

# Which k clusters are shown. One that is shown stays until another is clearly better.

KEEP = 1.25
"""How much better a story or a post must be, to take the place of one that is shown."""
_BY_CHANCE = 100
"""A cluster of n posts must be KEEP + this / n times better. A small one may be gone next time."""
_LEADING = 3
"""Among so many of the best, a cluster need only be KEEP times better, however small it is."""


def effective_posts(clusters: Ints, masses: Floats) -> Floats:
    """Each cluster's effective number of posts. It is near 1 if one post outweighs the rest."""
    shares = np.maximum(masses / (masses.max() or 1), 1e-100)
    squares = np.maximum(np.bincount(clusters, shares**2), 1e-300)
    return np.asarray(np.bincount(clusters, shares) ** 2 / squares)


def alarming(gains: Floats, severities: Mapping[int, Severity | None], k: int) -> set[int]:
    """The clusters of a log that are shown however small they are: errors, and then warnings."""
    found = [cluster for cluster, severity in severities.items() if severity and gains[cluster]]
    found.sort(key=lambda cluster: (severities[cluster] != "error", -gains[cluster]))
    return set(found[: k // 4])


def best(gains: Floats, posts: Floats, shown: Set[int], reserved: Set[int], k: int) -> list[int]:
    """Clusters, best first. `posts` are `effective_posts`. The `reserved` are sure of a slot."""
    ranked = [cluster for cluster in np.argsort(-gains, kind="stable").tolist() if gains[cluster]]
    rivals, slots = [cluster for cluster in ranked if cluster not in reserved], k - len(reserved)
    # With the weakest last.
    staying = [cluster for cluster in rivals if cluster in shown][:slots]
    entering: list[int] = []
    for place, cluster in enumerate(rivals[:slots]):
        if cluster in shown:
            continue
        if len(staying) + len(entering) >= slots:
            margin = KEEP + (_BY_CHANCE / posts[cluster] if place >= _LEADING else 0)
            if gains[cluster] <= margin * gains[staying[-1]]:
                continue
            staying.pop()
        entering.append(cluster)
    chosen = {*reserved, *staying, *entering}
    return [cluster for cluster in ranked if cluster in chosen]


_LIKES = 0.15
"""What a post gains for each step in the logarithm of its weight."""
_SHORT = 0.5
"""A post with under this share of the usual number of words says less, and counts for less."""
_FIT = 0.5
"""From this cosine with its centre, a post counts in full."""
_FRINGE = 0.7
"""What a post counts for if the rule brings it to a cluster, but its links did not."""


class Clusters(NamedTuple):
    """The lists and arrays have an entry for each post of the sample."""

    of: Ints
    """Its cluster's number. The last cluster is of the posts that are in none, and has no mass."""
    masses: Floats
    """What it counts for in its cluster."""
    typicality: Floats
    sources: Ints
    """Its source's number."""
    own: list[Item]
    """The post, with only its own text."""
    stems: Sequence[Stems]
    wordings: Wordings
    rows: Ints
    """Its row in `wordings`."""


def voices(groups: Ints, sources: Ints) -> Floats:
    """One over the root of how many posts a post's source has in its group."""
    keys = groups * len(sources) + sources
    _, which, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return np.asarray(1 / np.sqrt(counts)[which])


def sizes(clusters: Clusters) -> Floats:
    """How much is said in each. Many posts from one source count for less than from many."""
    weights = clusters.masses * voices(clusters.of, clusters.sources)
    lengths = np.array(list(map(len, clusters.stems)))
    weights *= np.minimum(np.maximum(lengths, 1) / max(_SHORT * np.median(lengths), 1), 1)
    return np.bincount(clusters.of, weights).astype(float)


def masses(posts: Posts) -> Floats:
    """Likes count by their logarithm, so that they order stories and do not replace them."""
    weights = np.array([item.weight for item in posts.items])
    liking = np.minimum(weights, 1) + _LIKES * np.log(np.maximum(weights, 1))
    return np.asarray(np.maximum(posts.counts * liking, 1e-100))


def belonging(of: Ints, cores: Ints, cosines: Floats) -> Floats:
    """From 0 to 1: how surely each post is part of its cluster. A template or a link is sure."""
    by_centre = np.clip(cosines / _FIT, 0, 1) * np.where(of == cores, 1, _FRINGE)
    return np.asarray(np.where(cosines > 0, by_centre, 1) * (of >= 0))
