"""The filter on arrival.

Sieves only grow, and new thresholds appear only above Δ. So an item that is worth no more than Δ
and fails every open sieve of a stored state would fail every later one too. It is dropped unless
the champion or the reserve could use it.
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
from sievestream.sieves.sieves import Board


class Screened(NamedTuple):
    kept: list[tuple[int, Item]]
    """The prepared items that may matter, each with its place among the rows."""
    notable: list[tuple[str, float]]
    """The singleton values of dropped items that count towards the upper bound."""
    queries: int


def screen(board: Board, chunk: Chunk, rows: Indices) -> Screened:
    objective, ageing = board.objective, board.ageing
    if board.options.plain or not board.items:
        return Screened(list(enumerate(_prepared(board, chunk, rows))), [], 0)
    weights, unscored = chunk.weights[rows], np.zeros(len(rows), bool)
    if ageing:
        unscored = chunk.times[rows] > ageing.horizon
        weights = ageing.weights(weights, chunk.times[rows])
    thresholds = [threshold for threshold, _ in board.open_sieves()]
    floor = min(board.best_singleton, board.ledger.rest, swaps.floor(board), *thresholds[:1])
    hopeful = np.flatnonzero(unscored | (objective.ceilings(weights, chunk.sizes[rows]) >= floor))
    if not len(hopeful):
        return Screened([], [], 0)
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
        encoded = objective.encode(board.aged(items))
    keep, queries = _judge(board, encoded, unscored[hopeful])
    kept = list(compress(items, keep.tolist())) or _prepared(board, chunk, rows[hopeful[keep]])
    notable = np.flatnonzero(~keep & (encoded.singletons > board.ledger.rest))
    return Screened(
        list(zip(hopeful[keep].tolist(), kept, strict=True)),
        [(chunk.ids[rows[hopeful[i]]], float(encoded.singletons[i])) for i in notable],
        queries,
    )


def _keywords_at_most(item: Item) -> int:
    return fewer_keywords(item.text or "") if item.keywords is None else len(item.keywords)


def _prepared(board: Board, chunk: Chunk, rows: Indices) -> list[Item]:
    return list(map(board.objective.prepare, map(chunk.item, rows.tolist())))


def _take(points: Floats, rows: Indices) -> Floats:
    """Without a copy, where the rows follow each other."""
    in_a_row = (np.diff(rows) == 1).all()
    return points[rows[0] : rows[-1] + 1] if in_a_row else points[rows]


def _judge(board: Board, rows: Rows, keep: Mask) -> tuple[Mask, int]:
    keep |= rows.singletons > board.best_singleton
    queries = len(keep)
    if contenders := int(np.count_nonzero(~keep & (rows.singletons > swaps.floor(board)))):
        keep |= swaps.wants(board, rows)
        queries += contenders
    for threshold, sieve in board.open_sieves():
        undecided = int(np.count_nonzero(~keep & (rows.singletons >= threshold)))
        if not undecided:
            break
        keep |= sieve.selection.gains(rows) >= threshold
        queries += undecided
    return keep, queries
