"""Gathers posts into small groups, whose links lead mostly to each other."""

import numpy as np
from scipy.sparse import csr_array, diags_array

from sievestream.objectives.interface import Floats
from sievestream.stories.likeness import Graph
from sievestream.stories.vocabulary import Ints, row_numbers

_NEIGHBOURS = 30
_SHARPNESS = 3.5
"""A link weighs this power of its cosine, so a few shared filler words count for very little."""
_STEPS = 128
_HABIT = 1.6
"""A link within a story that was shown weighs so many times more, and one between two, less."""
_PASSES = 8
_SMALL = 300
"""At first, a group of n draws a post only if it holds n / this of the post's links."""


def members(groups: Ints, weights: Floats | None = None) -> csr_array:
    """A row for each group, with the weights of its members. The group -1 is left out."""
    rows = np.flatnonzero(groups >= 0)
    values = np.ones(len(rows)) if weights is None else weights[rows]
    shape = groups.max(initial=-1) + 1, len(groups)
    return csr_array((values.astype(np.float32), (groups[rows], rows)), shape)


def neighbours(graph: Graph) -> csr_array:
    """A row for each wording, with its links to the nearest few others."""
    centres, wordings = graph.centres[row_numbers(graph.links)], graph.links.indices.astype(np.intp)
    cosines, size = graph.links.data * (centres != wordings), graph.links.shape[1]
    # Counting them in steps is far quicker than sorting each wording's links.
    steps = np.maximum((1 - cosines) * (_STEPS - 1), 0).astype(np.intp)
    counts = np.bincount(wordings * _STEPS + steps, minlength=size * _STEPS).reshape(size, _STEPS)
    last_steps = (counts.cumsum(axis=1) < _NEIGHBOURS).sum(axis=1)
    near = (steps <= last_steps[wordings]) & (cosines > 0)
    return csr_array((cosines[near] ** _SHARPNESS, (wordings[near], centres[near])), (size, size))


def gather(nearest: csr_array, former: Ints) -> tuple[Ints, csr_array]:
    """Small groups, and the links that made them. `former` is each post's shown story, or -1."""
    links = nearest + nearest.T
    one, other = former[row_numbers(links)], former[links.indices]
    links.data *= np.where((one < 0) | (other < 0), 1, np.where(one == other, _HABIT, 1 / _HABIT))
    # So that a story in many wordings holds together as well as one in few.
    scale = diags_array(np.maximum(links.sum(axis=1), 1e-9) ** -0.5)
    links = csr_array(scale @ links @ scale)
    return _moved(links), links


def _moved(links: csr_array) -> Ints:
    """The first step of Louvain's method: each post goes where most of its links lead."""
    size, degrees = links.shape[0], links.sum(axis=1)
    groups, random = np.arange(size), np.random.default_rng(0)
    shares = degrees / max(degrees.mean(), 1e-9) / _SMALL
    for _ in range(_PASSES):
        pulls = links @ csr_array((np.ones(size), groups, np.arange(size + 1)), (size, size))
        rows, targets = row_numbers(pulls), pulls.indices
        others = np.bincount(groups, shares, size)[targets]
        others -= shares[rows] * (targets == groups[rows])
        gains, best = pulls.data - degrees[rows] * others, np.full(size, 1e-30)
        np.maximum.at(best, rows, gains)
        # If all moved at once, two posts would swap their groups for ever.
        moves = (gains == best[rows]) & (random.random(size) < 0.6)[rows]
        groups[rows[moves]] = targets[moves]
    return groups


def heaviest(groups: Ints, masses: Floats, most: int) -> Ints:
    """The same groups, numbered from the heaviest down. Beyond the first `most`, they are -1."""
    inside = np.flatnonzero(groups >= 0)
    _, which = np.unique(groups[inside], return_inverse=True)
    ranks = np.argsort(np.argsort(-np.bincount(which, masses[inside]), kind="stable"))[which]
    ranked = np.full(len(groups), -1)
    ranked[inside] = np.where(ranks < most, ranks, -1)
    return ranked
