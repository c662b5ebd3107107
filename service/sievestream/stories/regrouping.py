"""Improves the clusters that words gave, by the posts' vectors.

Where words work well, as on news, vectors only adjust those clusters. Where people say one thing
in many ways, as in tickets, the sample is divided again. So it is by items' own vectors.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from sievestream.model.item import Item
from sievestream.objectives.interface import Floats
from sievestream.stories import templates, vector_groups
from sievestream.stories.clusters import Clusters
from sievestream.stories.evidence import Flags
from sievestream.stories.vector_groups import ALIKE, members, unit
from sievestream.stories.wordings import Ints, row_numbers

_GROUPS, _MOST_GROUPS = 5, 400
"""For each story asked for, and in all."""
_CONFIRMED = 0.7
"""Words work well if this share of the links between neighbours stay within their clusters."""
_CENTRAL = 4
"""The power by which being typical counts, against the length that also favours a post."""


def regrouped(
    by_words: Clusters, items: Sequence[Item], vectors: Floats, k: int, *, trending: bool
) -> Clusters:
    """`vectors` has a row of zeros for a post with none."""
    if not vectors.any():
        return by_words
    is_own = np.array([item.direction is not None for item in items])
    if not is_own.any() and (templates.find(items)[0] >= 0).any():
        return by_words  # A model finds a log's different messages all alike.
    directions = vector_groups.directions(vectors)
    if trending and not is_own.any():
        return _adjusted(by_words, directions)  # Small talk is alike in meaning, and is no news.
    links = vector_groups.neighbours(directions)
    if not is_own.any() and _inside(links, by_words.of).sum() >= _CONFIRMED * links.sum():
        return _adjusted(by_words, directions)
    return _divided(by_words, directions, links, is_own, min(_GROUPS * max(k, 20), _MOST_GROUPS))


def _inside(links: csr_array, groups: Ints) -> Floats:
    """For each post, the sum of its links to its own group."""
    rows = row_numbers(links)
    same = groups[rows] == groups[links.indices]
    return np.bincount(rows, links.data * same, len(groups)).astype(float)


def _closeness(directions: Floats, groups: Ints) -> Floats:
    """Each post's cosine with the rest of its group: 1 if it has no vector, or the rest none."""
    rest = (members(groups, groups.max() + 1) @ directions)[groups]
    rest -= directions
    lengths = np.linalg.norm(rest, axis=1)
    cosines = np.einsum("ij,ij->i", rest, directions) / np.maximum(lengths, 1e-3)
    return np.where(directions.any(axis=1) & (lengths > 1e-3), cosines.clip(0.01, 1), 1)


def _adjusted(by_words: Clusters, directions: Floats) -> Clusters:
    """Joins clusters that mean the same. A post that shares only words with its own counts less."""
    masses = np.bincount(by_words.of, by_words.masses)
    largest, names = np.argsort(-masses, kind="stable")[:_MOST_GROUPS], np.arange(len(masses))
    joins = vector_groups.joined(members(by_words.of, len(masses))[largest], directions)
    names[largest] = largest[joins]
    closeness = _closeness(directions, of := names[by_words.of])
    belonging = by_words.belonging * np.minimum(closeness / ALIKE, 1)
    return by_words._replace(of=of, belonging=belonging, typicality=by_words.typicality * closeness)


def _divided(
    by_words: Clusters, directions: Floats, links: csr_array, is_own: Flags, count: int
) -> Clusters:
    """Cuts the sample into `count` small groups, and joins those."""
    has = np.asarray(directions.any(axis=1))
    # Averaging a post with its neighbours takes out what is peculiar to its wording.
    small = vector_groups.divide(unit(directions + links @ directions), by_words.masses, count)
    joins = vector_groups.joined(members(small, count), directions, links)
    of = _with_the_rest(np.where(small < 0, -1, joins[small]), by_words.of, has, is_own, count)
    # The post to show is near its group's centre, where the group is densest.
    density = (inside := _inside(links, of)) / max(inside.max(), 1)
    closeness = _closeness(directions, of)
    central = (density * closeness) ** _CENTRAL
    found = by_words._replace(
        of=of,
        belonging=np.where(has, 1, by_words.belonging),
        typicality=np.where(has, central, by_words.typicality * np.median(central[has])),
        overlaps=np.zeros((0, 0)),
    )
    return _without_edges(found, (closeness < ALIKE) & ~is_own)


def _without_edges(clusters: Clusters, is_edge: Flags) -> Clusters:
    """Posts far from a story's centre add to its rank, but too many are wrong to be counted."""
    of, masses = clusters.of, clusters.masses
    whole, core = np.bincount(of, masses), np.bincount(of, masses * ~is_edge)
    growth = np.divide(whole, core, out=np.ones(len(core)), where=core > 0)
    return clusters._replace(
        of=np.where(is_edge, of.max() + 1 + np.arange(len(of)), of),
        belonging=clusters.belonging * np.where(is_edge, 1, growth[of]),
    )


def _with_the_rest(groups: Ints, by_words: Ints, has: Flags, is_own: Flags, count: int) -> Ints:
    """Places the posts that are in none of the `count` groups.

    Such a post goes where most of the vectors in its cluster of words went, or else stays in that
    cluster. One that its own vector put in no group stands alone.
    """
    clusters = by_words.max() + 1
    votes = (members(by_words, clusters) @ members(groups, count).T).tocoo()
    wins = 2 * votes.data > np.bincount(by_words, has)[votes.row]
    homes = count + np.arange(clusters)
    homes[votes.row[wins]] = votes.col[wins]
    alone = count + clusters + np.arange(len(groups))
    return np.where(groups >= 0, groups, np.where(is_own, alone, homes[by_words]))
