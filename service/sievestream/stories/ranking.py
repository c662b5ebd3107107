"""Which k clusters are shown. One that is shown stays until another is clearly better."""

from collections.abc import Mapping, Set

import numpy as np

from sievestream.model.severity import Severity
from sievestream.objectives.interface import Floats
from sievestream.stories.vocabulary import Ints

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
    """Clusters, best first. `posts` are their `effective_posts`, and the `reserved` are sure of a slot."""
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
