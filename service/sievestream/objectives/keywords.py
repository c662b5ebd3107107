"""`keywords`, the paper's objective for tweets: a word's mass is the sum of its scores."""

import operator

import numpy as np

from sievestream.objectives.interface import Floats
from sievestream.objectives.words import WordRows


class Sum:
    join = staticmethod(operator.add)

    def join_all(self, masses: Floats, scores: Floats, /) -> Floats:
        return masses + scores

    def masses(self, rows: WordRows) -> tuple[Floats, Floats]:
        mass = np.bincount(rows.column, rows.score, len(rows.columns)).astype(float, copy=False)
        return mass, np.maximum(mass[rows.column] - rows.score, 0)
