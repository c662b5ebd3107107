"""Divides the posts into stories: greedy facility location, then its halves are joined again."""

from heapq import heapify, heappop, heappush

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from sievestream.objectives.interface import Floats
from sievestream.stories.likeness import Graph, row_numbers
from sievestream.stories.wordings import Ints

_JOINABLE = 400
_JOIN = 0.3
_SEEDS = 5
_KEEP = 1.25


def _seeds(graph: Graph, masses: Floats, kept: NDArray[np.bool_], most: int) -> Ints:
    """Lazy greedy. Returns the number of the seed that each wording is most like, or -1."""
    links = graph.links
    favour = np.where(kept[graph.centres], _KEEP, 1)
    heap = list(zip((-favour * (links @ masses)).tolist(), range(len(favour)), strict=True))
    heapify(heap)
    covered, groups = np.zeros(len(masses)), np.full(len(masses), -1)
    count, starts = 0, links.indptr.tolist()
    while heap and count < most:
        _, row = heappop(heap)
        span = slice(starts[row], starts[row + 1])
        near = links.indices[span]
        rise = np.maximum(links.data[span] - covered[near], 0)
        gain = float(favour[row] * (rise @ masses[near]))
        if heap and gain < -heap[0][0] * 0.98:
            heappush(heap, (-gain, row))
        elif gain > 0:
            covered[near] += rise
            groups[near[rise > 0]] = count
            count += 1
    return groups


def _members(groups: Ints, weights: Floats, count: int) -> csr_array:
    inside = (groups >= 0) & (groups < count)
    starts = np.append(0, inside.cumsum())
    return csr_array((weights[inside], groups[inside], starts), shape=(len(groups), count))


def _joined(graph: Graph, groups: Ints, sizes: Floats) -> Ints:
    """Joins groups that are nearly as alike to each other as each is to itself."""
    count = min(groups.max() + 1, _JOINABLE)
    if count < 2:
        return groups
    members = _members(groups, sizes, count)
    centres = members[graph.centres]
    flow = (centres.T @ (graph.links @ members)).toarray()
    room = np.outer(centres.sum(axis=0), members.sum(axis=0))
    flow, room = flow + flow.T, room + room.T
    names = np.arange(groups.max() + 1)
    while True:
        density = flow / np.maximum(room, 1e-300)
        own = np.sqrt(density.diagonal())
        score = np.triu(density, 1) / np.maximum(np.outer(own, own), 1e-300)
        a, b = divmod(int(score.argmax()), count)
        if score[a, b] < _JOIN:
            return np.where(groups < 0, -1, names[groups])
        for matrix in (flow, room):
            matrix[a] += matrix[b]
            matrix[:, a] += matrix[:, b]
            matrix[b] = matrix[:, b] = 0
        names[names == b] = a


def stories(graph: Graph, masses: Floats, kept: NDArray[np.bool_], k: int) -> tuple[Ints, Floats]:
    """Each wording's story, and how central it is there, from 0 to 1."""
    groups = _seeds(graph, masses, kept, _SEEDS * max(k, 20))
    groups = _joined(graph, groups, (masses > 0).astype(float))
    alone = groups < 0
    groups[alone] = groups.max() + 1 + np.arange(alone.sum())
    links, rows = graph.links, graph.centres[row_numbers(graph.links)]
    inside = links.data * (groups[rows] == groups[links.indices]) * masses[rows]
    totals = np.bincount(groups[graph.centres], masses[graph.centres], groups.max() + 1)[groups]
    support = np.bincount(links.indices, inside, len(groups)) / np.maximum(totals, 1e-300)
    return groups, np.where(support > 0, support, 1)
