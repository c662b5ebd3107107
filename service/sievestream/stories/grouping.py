"""Divides the posts into stories. Greedy facility location cuts too finely, so parts are joined."""

from heapq import heapify, heappop, heappush
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sievestream.objectives.interface import Floats
from sievestream.stories.evidence import Flags
from sievestream.stories.likeness import Graph
from sievestream.stories.wordings import Ints, row_numbers

KEEP = 1.25
"""How much better a story or a post must be, to take the place of one that is shown."""
_SEEDS = 4
"""For each story asked for."""
_JOINABLE = 400
_SAME = 0.31
"""The overlap at which two groups are one story."""
_PASSES = 3
_NEAR = 0.07
"""The cosine with a group from which a wording may move to it, when chance gives none."""
_TINY = 1e-300


class Groups(NamedTuple):
    of: Ints
    """The group of each wording."""
    overlaps: Floats
    """Between the first groups, from 0 to the 1 at which they would have been joined."""


def _seeded(graph: Graph, masses: Floats, kept: Flags, most: int) -> Ints:
    """Lazy greedy. Returns the number of the seed that each wording is most like, or -1."""
    links = graph.links
    favour = np.where(kept[graph.centres], KEEP, 1)
    heap = list(zip((-favour * (links @ masses)).tolist(), range(len(favour)), strict=True))
    heapify(heap)
    covered, groups = np.zeros(len(masses)), np.full(len(masses), -1)
    count, starts = 0, links.indptr.tolist()
    while heap and count < most:
        _, row = heappop(heap)
        span = slice(starts[row], starts[row + 1])
        near = links.indices[span].astype(np.intp)  # Or each look-up would convert it.
        rise = np.maximum(links.data[span] - covered.take(near), 0)
        gain = float(favour[row] * rise.dot(masses.take(near)))
        if heap and gain < -heap[0][0] * 0.98:
            heappush(heap, (-gain, row))
        elif gain > 0:
            covered[near] += rise
            groups[near[rise > 0]] = count
            count += 1
    return np.where(masses > 0, groups, -1)


def _totals(graph: Graph, words: csr_array, groups: Ints, count: int) -> Floats:
    """For each two groups: their links, the links they could have, and their words' product."""
    side = count + 1
    slots = np.where((groups < 0) | (groups >= count), count, groups)
    cells = np.repeat(slots[graph.centres] * side, np.diff(graph.links.indptr))
    flow = np.bincount(cells + slots[graph.links.indices], graph.links.data, side**2)
    flow = flow.reshape(side, side)
    room = np.outer(np.bincount(slots[graph.centres], None, side), np.bincount(slots, None, side))
    at, shape = slots[row_numbers(words)], (side, words.shape[1])
    if side * words.shape[1] < 10_000:
        sums = np.bincount(at * shape[1] + words.indices, words.data, side * shape[1])
        products = sums.reshape(shape) @ sums.reshape(shape).T
    else:
        sparse = csr_array((words.data, (at, words.indices)), shape=shape)
        products = (sparse @ sparse.T).toarray()
    return np.array([flow + flow.T, room + room.T, products])[:, :count, :count]


def _overlaps(totals: Floats) -> Floats:
    """How alike two groups are beside how alike each is to itself, by links or by words."""
    both = np.array([totals[0] / np.maximum(totals[1], 1), totals[2]])
    own = np.sqrt(both.diagonal(axis1=1, axis2=2))
    overlaps = (both / np.maximum(own[:, :, None] * own[:, None, :], _TINY)).max(axis=0)
    np.fill_diagonal(overlaps, 0)
    return np.asarray(overlaps)


def _narrowness(words: csr_array) -> float:
    """Near 1 where most posts share a word: the sample is one topic, and its stories overlap."""
    return float(np.bincount(words.indices, minlength=1).max() / words.shape[0]) ** 2


def divide(graph: Graph, words: csr_array, masses: Floats, kept: Flags, k: int) -> Groups:
    groups = _seeded(graph, masses, kept, _SEEDS * max(k, 20))
    names, overlaps = np.arange(groups.max() + 1), np.zeros((0, 0))
    if (count := min(len(names), _JOINABLE)) > 1:
        same = _SAME * (1 + 2 * _narrowness(words))
        totals = _totals(graph, words, groups, count)
        while (overlaps := _overlaps(totals) / same).max() >= 1:
            # Groups that are each other's closest can all be joined in one pass.
            closest = overlaps.argmax(axis=1)
            mutual = (closest[closest] == np.arange(count)) & (overlaps.max(axis=1) >= 1)
            for a in np.flatnonzero(mutual & (closest > np.arange(count))):
                b = closest[a]
                totals[:, a] += totals[:, b]
                totals[:, :, a] += totals[:, :, b]
                totals[:, b] = totals[:, :, b] = 0
                names[names == b] = a
    alone = groups < 0
    groups[~alone] = names[groups[~alone]]
    groups[alone] = len(names) + np.arange(alone.sum())
    return Groups(groups, overlaps)


def _cosines(words: csr_array, groups: Ints, targets: Ints) -> Floats:
    """Of each wording with each of the `targets`, which are in order. It is left out of its own."""
    members = np.flatnonzero(np.isin(groups, targets))
    own = np.searchsorted(targets, groups[members])
    shape = len(targets), len(groups)
    sums = csr_array((np.ones(len(members), np.float32), (own, members)), shape=shape) @ words
    squares, dots = (sums * sums).sum(axis=1), (words @ sums.T).toarray()
    with_own = dots[members, own]
    dots /= np.sqrt(np.maximum(squares, 1e-6))
    dots[members, own] = (with_own - 1) / np.sqrt(np.maximum(squares[own] - 2 * with_own + 1, 1e-3))
    return np.asarray(dots)


def to_nearest(words: csr_array, groups: Ints, movable: Flags) -> Ints:
    """Moves each wording to the group whose words it is most like, as k-means does.

    A group's words say more than any one post's, so this finds members that no link reached.
    """
    # The more posts are in no group, the more of them come near one by chance.
    grouped = (np.bincount(groups)[groups] > 2).mean()
    near = _NEAR * (1 + 10 * _narrowness(words)) / max(grouped, _NEAR)
    words = words.astype(np.float32)
    for _ in range(_PASSES):
        sizes = np.bincount(groups)
        targets = np.flatnonzero(sizes > 1)[:_JOINABLE]
        if not len(targets):
            break
        cosines = _cosines(words, groups, targets)
        free = movable & ((sizes[groups] == 1) | (groups <= targets[-1]))
        moved = np.where(free & (cosines.max(axis=1) >= near), targets[cosines.argmax(1)], groups)
        if np.array_equal(moved, groups):
            break
        groups = moved
    return groups


def typicality(words: csr_array, groups: Ints, masses: Floats) -> tuple[Floats, Floats]:
    """Each wording's cosine with its whole group, and with the rest of it: 1 if there is none."""
    rows, size = row_numbers(words), len(groups)
    shares = masses / np.maximum(np.bincount(groups, masses), _TINY)[groups]

    def products(weights: Floats) -> tuple[Floats, Floats]:
        sums = np.bincount(cells, words.data * weights[rows])
        dots = np.bincount(rows, sums[cells] * words.data, size).astype(float)
        return dots, np.bincount(groups, dots * weights)[groups].astype(float)

    _, cells = np.unique(groups[rows] * words.shape[1] + words.indices, return_inverse=True)
    dots, squares = products(shares)
    whole = dots / np.sqrt(np.maximum(squares, _TINY))
    dots, squares = products(np.ones(size))
    rest = squares - 2 * dots + 1
    alone = np.bincount(groups)[groups] == 1
    return whole, np.where(alone, 1, (dots - 1) / np.sqrt(np.maximum(rest, 1e-9)))
