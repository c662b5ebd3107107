"""Which posts are alike, by their embeddings as well as their words."""

from typing import cast

import numpy as np
from scipy.sparse import csr_array, vstack

from sievestream.objectives.interface import Floats
from sievestream.stories.likeness import Graph
from sievestream.stories.wordings import Ints

_RAMP = (0.35, 0.55)
_UNRELATED = (0.0, 0.2)
"""Over these cosines, shared words go from counting for nothing to counting in full."""
_BLOCK = 1_000_000
_NEIGHBOURS = 2_000_000
"""Links added in all, shared equally among the centres."""
_COMPARISONS = 25_000_000


def directions(vectors: Floats, rows: Ints, count: int) -> Floats:
    """A unit row for each wording, or zeros if none of its posts is embedded yet.

    What all posts share is taken out, so one ramp suits both a whole stream and a single topic.
    """
    embedded = np.flatnonzero(vectors.any(axis=1))
    known, firsts = np.unique(rows[embedded], return_index=True)
    own = vectors[embedded[firsts]].astype(np.float32)
    # The mean of a few posts is those posts, so it is shrunk.
    own -= own.sum(axis=0) / (len(own) + 20)
    found = np.zeros((count, vectors.shape[1]), np.float32)
    found[known] = own / np.linalg.norm(own, axis=1, keepdims=True)
    return cast("Floats", found)  # Single precision halves the cost of the products.


def _ramp(cosines: Floats, ends: tuple[float, float]) -> Floats:
    return np.clip((cosines - ends[0]) / (ends[1] - ends[0]), 0, 1)


def refined(graph: Graph, vectors: Floats) -> Graph:
    """Adds links between posts that mean the same, and drops those that only share words."""
    size, missing = len(vectors), ~np.asarray(vectors.any(axis=1))
    most, step = _NEIGHBOURS // len(graph.centres), max(1, _BLOCK // size)
    # In a very large sample only some centres look for new neighbours.
    stride = 1 + len(graph.centres) * size // (4 * _COMPARISONS)
    blocks = []
    for number, start in enumerate(range(0, len(graph.centres), step)):
        links = graph.links[start : start + step]
        if number % stride == 0:
            centres = graph.centres[start : start + step]
            cosines = vectors[centres] @ vectors.T
            rows = np.repeat(np.arange(len(centres)), np.diff(links.indptr))
            unknown = missing[centres][rows] | missing[links.indices]
            agreed = np.where(unknown, 1, _ramp(cosines[rows, links.indices], _UNRELATED))
            links.data = links.data * agreed.astype(np.float32)
            near = cosines > _RAMP[0]
            for row in np.flatnonzero(near.sum(axis=1) > most):
                near[row, np.argpartition(cosines[row], -most)[:-most]] = False
            at = np.divmod(np.flatnonzero(near), size)
            links = links.maximum(csr_array((_ramp(cosines[at], _RAMP), at), shape=links.shape))
        blocks.append(links)
    return Graph(graph.centres, vstack(blocks, format="csr"))


def closeness(vectors: Floats, groups: Ints) -> Floats:
    """Each wording's cosine with the rest of its group."""
    size = len(groups)
    members = csr_array((np.ones(size, np.float32), groups, np.arange(size + 1)))
    rest = (members.T @ vectors)[groups] - vectors
    lengths = np.maximum(np.linalg.norm(rest, axis=1), 1e-3)
    return np.asarray(np.maximum(np.einsum("ij,ij->i", rest, vectors) / lengths, 0), float)
