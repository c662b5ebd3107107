"""The filter on arrival.

Sieves only grow, and new thresholds appear only above Δ. So an item that is worth no more than Δ
and fails every open sieve of a stored state would fail every later one too. It is dropped unless
the champion or the reserve could use it.
"""

from typing import NamedTuple

import numpy as np

from sievestream.core import champion
from sievestream.core.board import Board
from sievestream.core.chunk import Chunk
from sievestream.item import Item
from sievestream.objectives.interface import Indices, Mask, Rows


class Screened(NamedTuple):
    kept: list[tuple[int, Item]]
    """The prepared items that may matter, each with its place among the rows."""
    notable: list[tuple[str, float]]
    """The singleton values of dropped items that count towards the upper bound."""
    queries: int


def screen(board: Board, chunk: Chunk, rows: Indices) -> Screened:
    objective, ageing = board.objective, board.ageing
    if board.options.plain or not board.items:
        items = [objective.prepare(chunk.items[row]) for row in rows.tolist()]
        return Screened(list(enumerate(items)), [], 0)
    weights, unscored = chunk.weights[rows], np.zeros(len(rows), bool)
    if ageing:
        unscored = chunk.times[rows] > ageing.horizon
        weights = ageing.weights(weights, chunk.times[rows])
    thresholds = [threshold for threshold, _ in board.open_sieves()]
    floor = min(board.best_singleton, board.ledger.rest, champion.floor(board), *thresholds[:1])
    hopeful = np.flatnonzero(unscored | (objective.ceilings(weights, chunk.sizes[rows]) >= floor))
    rows, unscored = rows[hopeful], unscored[hopeful]
    if not len(rows):
        return Screened([], [], 0)
    items = [objective.prepare(chunk.items[row]) for row in rows.tolist()]
    encoded = objective.encode(board.aged(items))
    keep, queries = _judge(board, encoded, unscored)
    notable = np.flatnonzero(~keep & (encoded.singletons > board.ledger.rest))
    return Screened(
        [(int(hopeful[i]), items[i]) for i in np.flatnonzero(keep)],
        [(items[i].id, float(encoded.singletons[i])) for i in notable],
        queries,
    )


def _judge(board: Board, rows: Rows, keep: Mask) -> tuple[Mask, int]:
    keep |= rows.singletons > board.best_singleton
    queries = len(keep)
    if contenders := int(np.count_nonzero(~keep & (rows.singletons > champion.floor(board)))):
        keep |= champion.wants(board, rows)
        queries += contenders
    for threshold, sieve in board.open_sieves():
        undecided = int(np.count_nonzero(~keep & (rows.singletons >= threshold)))
        if not undecided:
            break
        keep |= sieve.selection.gains(rows) >= threshold
        queries += undecided
    return keep, queries
