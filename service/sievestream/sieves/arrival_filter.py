"""The filter on arrival.

Sieves only grow, and new thresholds appear only above Δ. So an item that is worth no more than Δ
and fails every open sieve of a stored state would fail every later one too. It is dropped unless
the best set or the reserve could use it.
"""

from itertools import compress

import numpy as np

from sievestream.model.chunk import Chunk
from sievestream.model.item import Item
from sievestream.objectives.interface import Indices, Mask, Rows
from sievestream.protocol.selector import Filtered
from sievestream.sieves import swaps
from sievestream.sieves.sieves import Sieves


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
    points = chunk.points
    encoded = None if points is None else objective.encode_vectors(points[rows[hopeful]])
    if encoded is None:
        items = list(map(chunk.item, rows[hopeful].tolist()))
        # Twice more with closer bounds: before their words are found, and before they are scored.
        for _ in range(2):
            sizes = np.array(list(map(objective.size, items)), float)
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


def _prepared(sieves: Sieves, chunk: Chunk, rows: Indices) -> list[Item]:
    return list(map(sieves.objective.prepare, map(chunk.item, rows.tolist())))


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
