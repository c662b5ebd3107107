"""The paper's objective for vectors: f(S) = log det(I + αM), M[i][j] = exp(−‖vᵢ − vⱼ‖ / bandwidth).

The determinant itself overflows, so a selection keeps the inverse of the Cholesky factor L of
I + αM. With c the column of αM for a new item, its gain is log(1 + α − ‖L⁻¹c‖²).
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import filterfalse
from math import log, log1p, sqrt
from operator import attrgetter
from typing import Final

import numpy as np

from sievestream.model.errors import ItemError, Option, Remark
from sievestream.model.item import Item
from sievestream.model.options import Options
from sievestream.objectives.interface import Floats, Indices, Objective, Ranked

# What bandwidth suits some vectors. Each function looks at an even spread of them, by id.

ENOUGH = 100
"""Vectors to fix a bandwidth by."""
_MOST = 200
FEWEST_JUDGED = 5
_UNRELATED = 3.0
"""In bandwidths. From this far away, a repeat costs less than a swap must gain."""
_SAME = 0.02


def _matrix(packed: Sequence[bytes]) -> Floats:
    return np.frombuffer(b"".join(packed), "<f8").reshape(len(packed), -1 if packed else 0)


def _packed(items: Iterable[Item]) -> list[bytes]:
    return [item.packed or b"" for item in items]


def _points(items: Iterable[Item]) -> Floats:
    distinct = list(dict.fromkeys(_packed(sorted(items, key=attrgetter("id")))))
    return _matrix(distinct[:: len(distinct) // _MOST + 1])


def _distances(points: Floats) -> Floats:
    """From each point to each of the others."""
    centred = points - points.mean(axis=0)
    squares = np.vecdot(centred, centred)
    squared = np.maximum(squares[:, None] + squares - 2 * centred @ centred.T, 0)
    return np.asarray(np.sqrt(squared[~np.eye(len(points), dtype=bool)])).reshape(len(points), -1)


def measured(items: Iterable[Item]) -> float:
    """The median distance between distinct vectors. With only one, a tenth of its length."""
    points = _points(items)
    typical = np.median(_distances(points)) if len(points) > 1 else np.linalg.norm(points) / 10
    return max(float(f"{typical:.3g}"), 1e-18) if typical else 1.0


def objection(items: Iterable[Item], options: Options) -> str | None:
    """What to tell the user, if the bandwidth cannot tell these vectors' repeats from news."""
    if options.objective != "logdet" or (bandwidth := options.bandwidth) == "auto":
        return None
    if len(points := _points(items)) < FEWEST_JUDGED:
        return None
    distances = _distances(points)
    if np.median(distances.min(axis=1)) > _UNRELATED * bandwidth:
        effect = "every vector looks new, so the picks may repeat each other"
    elif distances.max() < _SAME * bandwidth:
        effect = "all vectors look alike, so the picks may be arbitrary"
    else:
        return None
    return (
        f"with --bandwidth {bandwidth:g}, {effect}. "
        f"Try --bandwidth {np.median(distances):.2g}, or --bandwidth auto"
    )


# Below this share of the squared lengths, ‖a‖² + ‖b‖² − 2ab has lost too many digits.
_CANCELLATION = 1e-6
_PAIRS = 1024
_MOST_GUESSES = 96


class VectorRows:
    def __init__(self, objective: "LogDet", points: Floats) -> None:
        self.singletons: Floats = np.full(len(points), log1p(objective.alpha))
        self.points = points
        self.projections: dict[VectorSelection, tuple[int, Floats]] = {}
        """Per selection: how many of its members are accounted for, and ‖L⁻¹c‖² so far."""
        self._objective = objective
        self._squares = np.vecdot(points, points)
        self._known: dict[bytes, bytes] = {}

    def kernel(self, members: Sequence[bytes]) -> Floats:
        """αM, members by rows. A member's line is computed once for all the sets that hold it."""
        if missing := list(filterfalse(self._known.__contains__, members)):
            self._known.update(zip(missing, map(bytes, self.lines(_matrix(missing))), strict=True))
        return _matrix(list(map(self._known.__getitem__, members)))

    def lines(self, others: Floats) -> Floats:
        """αM, other vectors by rows."""
        lengths = np.vecdot(others, others)
        squared = -2 * others @ self.points.T
        squared += self._squares
        squared += lengths[:, None]
        close = np.flatnonzero(squared <= _CANCELLATION * (lengths.max() + self._squares.max()))
        for start in range(0, len(close), _PAIRS):
            lines, rows = np.divmod(close[start : start + _PAIRS], len(self.points))
            apart = self.points[rows] - others[lines]
            squared[lines, rows] = np.vecdot(apart, apart)
        return self._objective.similarity(squared)


class VectorSelection:
    def __init__(self, objective: "LogDet", items: Sequence[Item]) -> None:
        self._objective = objective
        self._members = _packed(items)
        self.value, self._inverse = _factorised(objective, self._members)

    def _project(self, item: Item) -> tuple[Floats, float]:
        """L⁻¹c, and 1 + α − ‖L⁻¹c‖²."""
        size = len(self._members)
        projection = self._inverse[:size, :size] @ self._objective.column(self._members, item)
        return projection, max(1 + self._objective.alpha - float(projection.dot(projection)), 1.0)

    def add(self, item: Item) -> None:
        size, (projection, residual) = len(self._members), self._project(item)
        if size == len(self._inverse):
            grown = np.zeros((size + size // 2 + 8,) * 2)
            grown[:size, :size], self._inverse = self._inverse, grown
        scale = 1 / sqrt(residual)
        self._inverse[size, :size] = -scale * (projection @ self._inverse[:size, :size])
        self._inverse[size, size] = scale
        self._members.append(item.packed or b"")
        self.value += log(residual)

    def gain(self, item: Item) -> float:
        return log(self._project(item)[1])

    def projections(self, rows: VectorRows, start: int = 0) -> Floats:
        """L⁻¹c of each row, as columns, from the member at `start` on."""
        size = len(self._members)
        if start == size or not len(rows.points):
            return np.empty((size - start, len(rows.points)))
        return self._inverse[start:size, :size] @ rows.kernel(self._members)

    def gains(self, rows: VectorRows) -> Floats:
        if not self._members:
            return rows.singletons.copy()
        done, explained = rows.projections.get(self) or (0, np.zeros(len(rows.points)))
        lines = self.projections(rows, done)
        explained = explained + np.einsum("ij,ij->j", lines, lines)
        rows.projections[self] = len(self._members), explained
        residuals: Floats = 1 + self._objective.alpha - explained
        return np.log(np.maximum(residuals, 1.0))


def _factorised(objective: "LogDet", members: list[bytes]) -> tuple[float, Floats]:
    """A set's value, and L⁻¹."""
    if not members:
        return 0.0, np.zeros((0, 0))
    points = _matrix(members)
    factor = np.linalg.cholesky(VectorRows(objective, points).lines(points) + np.eye(len(members)))
    return 2 * float(np.log(factor.diagonal()).sum()), np.linalg.inv(factor).astype(float)


class VectorSwappable:
    """Keeps P, the inverse of I + αM. With u = Pc and r = 1 + α − c·u, swapping a new item for
    member s multiplies the determinant by P[s][s]·r + u[s]².
    """

    def __init__(self, objective: "LogDet", items: Sequence[Item]) -> None:
        self._objective = objective
        self._members = _packed(items)
        self.value, root = _factorised(objective, self._members)
        self._inverse: Floats = root.T @ root
        self.losses: Floats = -np.log(self._inverse.diagonal())

    def swaps(self, rows: VectorRows) -> tuple[Floats, Indices]:
        kernel = rows.kernel(self._members).T
        ratios = kernel @ self._inverse
        residuals = np.maximum(1 + self._objective.alpha - np.einsum("ij,ij->i", ratios, kernel), 1)
        ratios *= ratios
        ratios += np.dot(residuals[:, None], self._inverse.diagonal()[None])
        slots = ratios.argmax(axis=1)
        return np.log(ratios[np.arange(len(slots)), slots]), slots

    def replace(self, slot: int, item: Item) -> None:
        """Two updates of rank one: the leaver goes out of P, and the newcomer comes in."""
        self._members[slot] = item.packed or b""
        inverse, leaver = self._inverse, self._inverse[slot].copy()
        inverse -= np.outer(leaver, leaver / leaver[slot])
        inverse[slot] = inverse[:, slot] = 0
        column = self._objective.column(self._members, item)
        solved = inverse @ column
        residual = max(1 + self._objective.alpha - float(solved @ column), 1.0)
        solved[slot] = -1
        inverse += np.outer(solved, solved / residual)
        self.value += log(residual * leaver[slot])
        self.losses = -np.log(inverse.diagonal())


class LogDet(Objective):
    content: Final = "vector"
    degree: float | None = None

    def __init__(self, alpha: float, bandwidth: float) -> None:
        self.alpha = alpha
        self.bandwidth = bandwidth

    def similarity(self, squared: Floats) -> Floats:
        """αM from squared distances, in place."""
        np.sqrt(squared, out=squared)
        squared *= -1 / self.bandwidth
        np.exp(squared, out=squared)
        squared *= self.alpha
        return squared

    def column(self, members: list[bytes], item: Item) -> Floats:
        """c: αM between the members and one item."""
        points = _matrix([*members, item.packed or b""])
        apart = points[:-1] - points[-1]
        return self.similarity(np.vecdot(apart, apart))

    def check(self, item: Item) -> Item:
        if item.packed is None:
            logdet = Option("objective", "logdet")
            raise ItemError(Remark("this item has no vector, which ", logdet, " needs."))
        return item

    def ceilings(self, weights: Floats, sizes: Floats) -> Floats:
        return np.full(len(weights), log1p(self.alpha))

    def encode(self, items: Sequence[Item]) -> VectorRows:
        return VectorRows(self, _matrix(_packed(items)))

    def singletons(self, items: Sequence[Item]) -> Floats:
        return np.full(len(items), log1p(self.alpha))

    def select(self, items: Sequence[Item] = ()) -> VectorSelection:
        return VectorSelection(self, items)

    def swappable(self, items: Sequence[Item]) -> VectorSwappable:
        return VectorSwappable(self, items)

    def swapped(self, before: VectorSwappable, items: Sequence[Item], slot: int) -> VectorSwappable:
        before.replace(slot, items[slot])
        return before

    def greedy(self, items: Sequence[Item], given: Sequence[Item] = ()) -> Iterator[Ranked]:
        """Each pick adds a line to L⁻¹C, where C is αM between the picks and all the items.

        Many lines at once cost far less than each alone, so those of the likeliest next picks are
        begun together. A wrong guess wastes only time.
        """
        rows = self.encode(items)
        lines = self.select(given).projections(rows)
        residuals = 1 + self.alpha - np.einsum("ij,ij->j", lines, lines)
        begun: dict[int, Floats] = {}
        start = len(given)
        for size in range(len(given), len(given) + len(items)):
            best = int(residuals.argmax())
            residual = max(float(residuals[best]), 1.0)
            yield items[best], log(residual)
            if best not in begun:
                count = min(3 * (size - start), (rows.points.shape[1] + size) // 16, _MOST_GUESSES)
                likely = np.array([best, *_highest(residuals, count)])
                started = rows.lines(rows.points[likely]) - lines[:size, likely].T @ lines[:size]
                begun, start = dict(zip(likely.tolist(), started, strict=True)), size
            if size == len(lines):
                grown = np.empty((2 * size + 32, len(items)))
                grown[:size], lines = lines, grown
            lines[size] = begun[best] - lines[start:size, best] @ lines[start:size]
            lines[size] /= sqrt(residual)
            residuals -= lines[size] ** 2
            residuals[best] = -np.inf


def _highest(values: Floats, count: int) -> Indices:
    return np.argpartition(values, -count)[-count:] if 2 < count < len(values) else np.arange(0)
