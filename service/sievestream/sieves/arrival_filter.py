"""The filter on arrival.

Sieves only grow, and new thresholds appear only above Δ. So an item that is worth no more than Δ
and fails every open sieve of a stored state would fail every later one too. It is dropped unless
the best set or the reserve could use it.
"""

from itertools import compress
from typing import NamedTuple

import numpy as np

from sievestream.model.chunk import Chunk
from sievestream.model.item import Item
from sievestream.objectives.interface import Floats, Indices, Mask, Rows
from sievestream.objectives.logdet import LogDet, VectorRows
from sievestream.objectives.text.extract import fewer_keywords
from sievestream.sieves import swaps
from sievestream.sieves.sieves import Sieves


class Filtered(NamedTuple):
    kept: list[tuple[int, Item]]
    """The prepared items that may matter, each with its place among the rows."""
    notable: list[tuple[str, float]]
    """The singleton values of dropped items that count towards the upper bound."""
    queries: int


def filter_on_arrival(sieves: Sieves, chunk: Chunk, rows: Indices) -> Filtered:
    objective, decay = sieves.objective, sieves.decay
    if sieves.options.plain or not sieves.items:
        return Filtered(list(enumerate(_prepared(sieves, chunk, rows))), [], 0)
    weights, unscored = chunk.weights[rows], np.zeros(len(rows), bool)
    if decay:
        unscored = chunk.times[rows] > decay.horizon
        weights = decay.weights(weights, chunk.times[rows])
    thresholds = [threshold for threshold, _ in sieves.open_sieves()]
    floor = min(sieves.best_singleton, sieves.singletons.rest, swaps.floor(sieves), *thresholds[:1])
    hopeful = np.flatnonzero(unscored | (objective.ceilings(weights, chunk.sizes[rows]) >= floor))
    if not len(hopeful):
        return Filtered([], [], 0)
    items: list[Item] = []
    if chunk.points is not None and isinstance(objective, LogDet):
        encoded: Rows = VectorRows(objective, _take(chunk.points, rows[hopeful]))
    else:
        items = list(map(chunk.item, rows[hopeful].tolist()))
        # Twice more with closer bounds: before their words are found, and before they are scored.
        for _ in range(2):
            sizes = np.array([_keywords_at_most(item) for item in items], float)
            still = unscored[hopeful] | (objective.ceilings(weights[hopeful], sizes) >= floor)
            items = [objective.prepare(item) for item in compress(items, still.tolist())]
            hopeful = hopeful[still]
        encoded = objective.encode(sieves.aged(items))
    keep, queries = _judge(sieves, encoded, unscored[hopeful])
    kept = list(compress(items, keep.tolist())) or _prepared(sieves, chunk, rows[hopeful[keep]])
    notable = np.flatnonzero(~keep & (encoded.singletons > sieves.singletons.rest))
    return Filtered(
        list(zip(hopeful[keep].tolist(), kept, strict=True)),
        [(chunk.ids[rows[hopeful[i]]], float(encoded.singletons[i])) for i in notable],
        queries,
    )


def _keywords_at_most(item: Item) -> int:
    return fewer_keywords(item.text or "") if item.keywords is None else len(item.keywords)


def _prepared(sieves: Sieves, chunk: Chunk, rows: Indices) -> list[Item]:
    return list(map(sieves.objective.prepare, map(chunk.item, rows.tolist())))


def _take(points: Floats, rows: Indices) -> Floats:
    """Without a copy, where the rows follow each other."""
    in_a_row = (np.diff(rows) == 1).all()
    return points[rows[0] : rows[-1] + 1] if in_a_row else points[rows]


def _judge(sieves: Sieves, rows: Rows, keep: Mask) -> tuple[Mask, int]:
    keep |= rows.singletons > sieves.best_singleton
    queries = len(keep)
    if contenders := int(np.count_nonzero(~keep & (rows.singletons > swaps.floor(sieves)))):
        keep |= swaps.wants(sieves, rows)
        queries += contenders
    for threshold, sieve in sieves.open_sieves():
        undecided = int(np.count_nonzero(~keep & (rows.singletons >= threshold)))
        if not undecided:
            break
        keep |= sieve.selection.gains(rows) >= threshold
        queries += undecided
    return keep, queries
