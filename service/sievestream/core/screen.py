"""The filter on arrival.

Sieves only grow, and new thresholds appear only above Δ. So an item that is worth no more than Δ
and fails every open sieve of a stored state would fail every later one too.
"""

import numpy as np

from sievestream.core.board import Board
from sievestream.core.chunk import Chunk
from sievestream.item import Item
from sievestream.objectives.interface import Indices


def screen(board: Board, chunk: Chunk, rows: Indices) -> tuple[list[tuple[int, Item]], int]:
    """Those of `rows` that may matter, with their prepared items, and the oracle queries made."""
    objective = board.objective
    sieves = list(board.open_sieves())
    floor = min([board.best_singleton, *(threshold for threshold, _ in sieves)])
    rows = rows[objective.ceilings(chunk.weights[rows], chunk.sizes[rows]) >= floor]
    if not len(rows):
        return [], 0
    items = [objective.prepare(chunk.items[row]) for row in rows.tolist()]
    encoded = objective.encode(items)
    keep = encoded.singletons > board.best_singleton
    queries = len(items)
    for threshold, sieve in sieves:
        undecided = int(np.count_nonzero(~keep & (encoded.singletons >= threshold)))
        if not undecided:
            break
        keep |= sieve.selection.gains(encoded) >= threshold
        queries += undecided
    return [(int(rows[i]), items[i]) for i in np.flatnonzero(keep)], queries
