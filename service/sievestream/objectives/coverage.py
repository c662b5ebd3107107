"""`coverage`: a word's mass is the largest of its scores, so a repeated word adds nothing."""

import numpy as np

from sievestream.objectives.interface import Floats
from sievestream.objectives.words import WordRows


class Largest:
    def join(self, mass: float, score: float, /) -> float:
        return score if score > mass else mass

    def join_all(self, masses: Floats, scores: Floats, /) -> Floats:
        return np.maximum(masses, scores)

    def masses(self, rows: WordRows) -> tuple[Floats, Floats]:
        first, second = np.zeros((2, len(rows.columns)))
        falling = np.argsort(-rows.score, kind="stable")
        leaders = falling[np.unique(rows.column[falling], return_index=True)[1]]
        first[rows.column[leaders]] = rows.score[leaders]
        others = rows.score.copy()
        others[leaders] = 0
        np.maximum.at(second, rows.column, others)
        without = first[rows.column]
        without[leaders] = second[rows.column[leaders]]
        return first, without
