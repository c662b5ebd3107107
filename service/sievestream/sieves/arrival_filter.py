"""The filter on arrival.

Sieves only grow, and new thresholds appear only above Δ. So an item that is worth no more than Δ
and fails every open sieve of a stored state would fail every later one too. It is dropped unless
the best set or the reserve could use it.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from sievestream.model import limits
from sievestream.model.chunk import Chunk
from sievestream.model.item import Item
from sievestream.objectives.interface import Indices, Mask, Rows
from sievestream.protocol.keys import places_by_key
from sievestream.protocol.selector import Filtered
from sievestream.sieves import swaps
from sievestream.sieves.sieves import Sieves

_FEWEST_SCORED = 32
"""Among many summaries, fewer items than this cost less to keep than to score on their own."""


def filter_on_arrival(
    chunk: Chunk, rows: Indices, summaries: Sequence[Sieves], which: Indices
) -> Filtered:
    """First by bounds, for all summaries at once. Then by gains, for each that has enough left."""
    objective = summaries[0].objective
    floors = np.array([_floor(sieves) for sieves in summaries])[which]
    weights, unscored = chunk.weights[rows], floors < 0
    if summaries[0].decay:
        times = chunk.times[rows]
        for sieves, at in zip(summaries, places_by_key(which, len(summaries)), strict=True):
            assert sieves.decay
            unscored[at] |= times[at] > sieves.decay.horizon
            weights[at] = sieves.decay.weights(weights[at], times[at])
    floors[unscored] = -1
    hopeful = np.flatnonzero(objective.ceilings(weights, chunk.sizes[rows]) >= floors)
    points = chunk.points if objective.content == "vector" else None
    items: list[Item] = []
    if points is None:
        items = list(map(chunk.item, rows[hopeful].tolist()))
        # Twice more with closer bounds: before their words are found, and before they are scored.
        for _ in range(0 if unscored.all() else 2):
            sizes = np.array(list(map(objective.size, items)), float)
            still = objective.ceilings(weights[hopeful], sizes) >= floors[hopeful]
            items = [objective.prepare(item) for item in compress(items, still.tolist())]
            hopeful = hopeful[still]
    keep, notable, queries = np.ones(len(hopeful), bool), {}, 0
    fewest = _FEWEST_SCORED if len(summaries) > limits.FEW_SUMMARIES else 1
    for number, at in enumerate(places_by_key(which[hopeful], len(summaries))):
        if len(at) < fewest or _floor(sieves := summaries[number]) < 0:
            continue
        own = rows[hopeful[at]]
        if points is None:
            encoded = sieves.objective.encode(sieves.aged([items[n] for n in at.tolist()]))
        else:
            encoded = sieves.objective.encode_vectors(points[own])
        keep[at], asked = _judge(sieves, encoded, unscored[hopeful[at]])
        queries += asked
        if len(high := np.flatnonzero(~keep[at] & (encoded.singletons > sieves.singletons.rest))):
            ids = map(chunk.ids.__getitem__, own[high].tolist())
            notable[number] = list(zip(ids, encoded.singletons[high].tolist(), strict=True))
    kept = (
        compress(items, keep.tolist()) if items else map(chunk.item, rows[hopeful[keep]].tolist())
    )
    pairs = zip(hopeful[keep].tolist(), map(objective.prepare, kept), strict=True)
    return Filtered(list(pairs), notable, queries)


def _floor(sieves: Sieves) -> float:
    """An item that is worth less than this alone is of no use. Below 0 if all are kept."""
    if sieves.floor is None:
        sieves.floor = -1.0
        if sieves.items and not (sieves.options.plain or sieves.is_whole):
            lowest = next(sieves.open_sieves(), (np.inf, None))[0]
            bars = sieves.best_singleton, sieves.singletons.rest, swaps.floor(sieves), lowest
            sieves.floor = min(bars)
    return sieves.floor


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
