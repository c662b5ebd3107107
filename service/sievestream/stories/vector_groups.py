"""Groups vectors by their directions. A row of zeros is a post with none, and is in no group."""

from heapq import heapify, heappop, heappush

import numpy as np
from scipy.sparse import csr_array, vstack

from sievestream.objectives.interface import Floats
from sievestream.stories.wordings import Ints

_NEAR = 0.3
"""Vectors with a lower cosine have nothing to do with each other."""
_RAMP = (0.4, 0.8)
"""The cosines at which likeness starts, and is full."""
_NEIGHBOURS = 16
_COMPARED = 3_000
"""Each vector is compared with at most so many, which bounds time and memory."""
_AT_ONCE = 500
_MOVES = 3
ALIKE = 0.5
"""Two groups with this mean cosine between their posts are one story."""
_SAME_CENTRE = 0.8
"""So are two whose centres have this cosine, however far their posts are scattered,"""
_LINKED = 1.5
"""and two with this many times the links between them that chance would give,"""
_LEAST_LINKED = 0.02
"""if those are also this share of their links. Between small groups, chance gives next to none."""


def unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-9))


def members(groups: Ints, count: int) -> csr_array:
    """A row for each group, with ones for its members. Those of the group -1 are left out."""
    rows = np.flatnonzero(groups >= 0)
    return csr_array((np.ones(len(rows), np.float32), (groups[rows], rows)), (count, len(groups)))


def _compared(vectors: Floats) -> Ints:
    rows = np.flatnonzero(vectors.any(axis=1))
    return rows[:: 1 + len(rows) // (_COMPARED + 1)]


def _likeness(vectors: Floats) -> Floats:
    cosines = vectors @ vectors.T
    cosines -= _RAMP[0]
    cosines /= _RAMP[1] - _RAMP[0]
    return np.asarray(np.clip(cosines, 0, 1, out=cosines))


def directions(vectors: Floats) -> Floats:
    """Unit vectors, less what all of them share, so that one scale suits any model and topic."""
    some = (vectors := unit(vectors))[_compared(vectors)]
    # A post that is like many counts for less, or a large story would cancel itself out.
    mean = np.average(some, axis=0, weights=1 / _likeness(some).sum(axis=1))
    # The mean of a few posts is those posts, so it is shrunk.
    vectors[vectors.any(axis=1)] -= mean * (len(some) / (len(some) + 20))
    return unit(vectors)


def neighbours(vectors: Floats) -> csr_array:
    """A row for each vector, with its cosines to the nearest few."""
    compared, blocks = _compared(vectors), []
    others, most = vectors[compared].T, min(_NEIGHBOURS, len(compared))
    for start in range(0, len(vectors), _AT_ONCE):
        cosines = vectors[start : start + _AT_ONCE] @ others
        nearest = np.argpartition(cosines, -most, axis=1)[:, -most:]
        values = np.take_along_axis(cosines, nearest, axis=1)
        rows, places = np.nonzero(values > _NEAR)
        entries = values[rows, places], (rows, compared[nearest[rows, places]])
        blocks.append(csr_array(entries, (len(cosines), len(vectors))))
    return csr_array(vstack(blocks))


def _first_centres(vectors: Floats, masses: Floats, most: int) -> list[int]:
    """Lazy greedy facility location: each is like as much as possible of what none is like yet."""
    likeness, covered, centres = _likeness(vectors), np.zeros(len(vectors)), list[int]()
    heap = [(-gain, row) for row, gain in enumerate((likeness @ masses).tolist())]
    heapify(heap)
    while heap and len(centres) < most:
        _, row = heappop(heap)
        gain = float(np.maximum(likeness[row] - covered, 0) @ masses)
        if heap and gain < -heap[0][0] * 0.98:
            heappush(heap, (-gain, row))
        elif gain > 0 or not centres:
            centres.append(row)
            covered = np.maximum(covered, likeness[row])
    return centres


def divide(vectors: Floats, masses: Floats, most: int) -> Ints:
    """Each vector's group, or -1 if it is near no centre. A few steps of k-means move those."""
    some, masses = _compared(vectors), (masses / (masses.max() or 1)).astype(np.float32)
    centres = vectors[some[_first_centres(vectors[some], masses[some], most)]]
    for _ in range(_MOVES):
        cosines = vectors @ centres.T
        groups = np.where(cosines.max(axis=1) > _RAMP[0], cosines.argmax(axis=1), -1)
        centres = unit(members(groups, len(centres)) @ vectors)
    return groups


def _by_links(flow: Floats) -> Floats:
    """How near each two groups are to being joined for their links, where 1 is enough."""
    degrees = np.maximum(flow.sum(axis=1), 1e-9)
    both = np.outer(degrees, degrees)
    return np.asarray(flow / np.maximum(_LINKED * both / degrees.sum(), _LEAST_LINKED * both**0.5))


def _by_cosines(products: Floats, pairs: Floats) -> Floats:
    """The same for their directions. `products` are the sums of the cosines of so many `pairs`."""
    lengths = np.sqrt(np.maximum(products.diagonal(), 1e-9))
    needed = np.minimum(ALIKE * np.maximum(pairs, 1), _SAME_CENTRE * np.outer(lengths, lengths))
    return np.asarray(products / needed)


def joined(groups: csr_array, vectors: Floats, links: csr_array | None = None) -> Ints:
    """The group that each becomes part of."""
    sums, sizes = groups @ vectors, groups @ vectors.any(axis=1)
    flow = np.zeros((len(sizes),) * 2) if links is None else (groups @ links @ groups.T).toarray()
    # For each two groups: their links, the sum of their posts' cosines, and how many those are.
    totals = np.array([flow + flow.T, sums @ sums.T, np.outer(sizes, sizes)], float)
    names = np.arange(len(sizes))
    while True:
        overlaps = np.maximum(_by_links(totals[0]), _by_cosines(totals[1], totals[2]))
        # Rounding must not break its symmetry, or no two might be each other's closest.
        overlaps = np.triu(overlaps, 1) + np.triu(overlaps, 1).T
        if overlaps.max() < 1:
            return names
        # Groups that are each other's closest can all be joined in one pass.
        closest, each = overlaps.argmax(axis=1), np.arange(len(names))
        is_first = (closest[closest] == each) & (closest > each) & (overlaps.max(axis=1) >= 1)
        for a in np.flatnonzero(is_first):
            b = closest[a]
            totals[:, a] += totals[:, b]
            totals[:, :, a] += totals[:, :, b]
            totals[:, b] = totals[:, :, b] = 0
            names[names == b] = a
