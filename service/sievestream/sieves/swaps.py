"""The champion: one more set of k, never worse than the best sieve, that improves by swaps.

Sieves cannot swap, so they fill with whatever came first. The coordinator searches the items that
it has. Each worker runs the same search over its buffer, and offers only what would get in.
"""

import numpy as np

from sievestream.model.item import Item
from sievestream.objectives import local_search
from sievestream.objectives.interface import Floats, Indices, Mask, Rows
from sievestream.sieves.item_set import ItemSet
from sievestream.sieves.sieves import Board

_RESERVE_STEP = 1.5
"""A newcomer must beat the weakest runner-up by this factor to be worth sending."""


def improve(board: Board) -> int:
    """Choose the champion and the reserve among the board's items. Returns the queries made."""
    queries = _search(board)
    if board.retune():
        queries += _search(board)
        board.retune()
    others = board.scored(i for i in board.items if i not in board.champion)
    gains = board.champion.selection.gains(board.objective.encode(others))
    best = _largest(gains, 0.0, board.k)
    board.reserve = sorted(others[row].id for row in best)
    board.reserve_bar = _RESERVE_STEP * float(gains[best[-1]]) if len(best) == board.k else 0.0
    return queries + len(others)


def _search(board: Board) -> int:
    others = board.scored(i for i in board.items if i not in board.champion)
    chosen, queries = local_search.improve(
        board.objective, board.k, board.scored(board.champion), others
    )
    if (ids := [item.id for item in chosen]) != list(board.champion):
        board.champion = ItemSet(board, ids)
    return queries


def _largest(gains: Floats, bar: float, count: int) -> Indices:
    order = np.argsort(-gains, kind="stable")[:count]
    return order[gains[order] > bar]


def floor(board: Board) -> float:
    """An item that is worth no more than this alone can join neither champion nor reserve."""
    if len(board.champion) < board.k:
        return 0.0
    lineup = board.champion.lineup
    return min(board.reserve_bar, float(lineup.losses.min()) + local_search.margin(lineup))


def wants(board: Board, rows: Rows) -> Mask:
    gains = board.champion.selection.gains(rows)
    if len(board.champion) < board.k:
        return gains > 0
    lineup = board.champion.lineup
    return (gains > board.reserve_bar) | (lineup.swaps(rows)[0] > local_search.margin(lineup))


def offers(board: Board, items: list[Item], quota: int) -> tuple[list[str], int]:
    """The ids of a worker's best few, and the queries made. `items` are aged and not held."""
    objective, members = board.objective, board.scored(board.champion)
    chosen, queries = local_search.improve(objective, board.k, members, items)
    if entered := [item for item in chosen if item.id not in board.champion]:
        best = _largest(objective.encode(entered).singletons, 0.0, quota)
        return [entered[row].id for row in best], queries
    # Runners-up wait until the champion has settled: those that it lets go may be better.
    gains = board.champion.selection.gains(objective.encode(board.scored(board.reserve) + items))
    gains[: len(board.reserve)] *= _RESERVE_STEP
    best = _largest(gains, 0.0, board.k) - len(board.reserve)
    return [items[row].id for row in best[best >= 0][:quota]], queries + len(items)
