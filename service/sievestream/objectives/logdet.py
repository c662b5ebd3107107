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


def _points(items: Iterable[Item]) -> Floats:
    distinct = list(
        dict.fromkeys(item.packed or b"" for item in sorted(items, key=attrgetter("id")))
    )
    spread = distinct[:: len(distinct) // _MOST + 1]
    return np.frombuffer(b"".join(spread), "<f8").reshape(len(spread), -1 if spread else 0)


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


def _matrix(packed: Sequence[bytes]) -> Floats:
    return np.frombuffer(b"".join(packed), "<f8").reshape(len(packed), -1 if packed else 0)


def _packed(items: Sequence[Item]) -> list[bytes]:
    return [item.packed or b"" for item in items]


class VectorRows:
    def __init__(self, objective: "LogDet", points: Floats) -> None:
        self.singletons: Floats = np.full(len(points), log1p(objective.alpha))
        self.projections: dict[VectorSelection, tuple[int, Floats]] = {}
        """Per selection: how many of its members are accounted for, and ‖L⁻¹c‖² so far."""
        self._objective = objective
        self._points = points
        self._squares = np.vecdot(points, points)
        self._longest = self._squares.max(initial=0)
        self._kernel = np.empty((0, len(points)))
        self._known: dict[bytes, int] = {}

    def kernel(self, members: Sequence[bytes]) -> Floats:
        """αM, members by rows. A member's line is computed once for all the sets that hold it."""
        known = self._known
        if missing := list(dict.fromkeys(filterfalse(known.__contains__, members))):
            start, end = len(known), len(known) + len(missing)
            if end > len(self._kernel):
                grown = np.empty((2 * end, len(self._points)))
                grown[:start] = self._kernel[:start]
                self._kernel = grown
            self._objective.similarity(self._squared(_matrix(missing), self._kernel[start:end]))
            known.update(zip(missing, range(start, end), strict=True))
        return self._kernel.take(list(map(known.__getitem__, members)), axis=0)

    def lines(self, rows: Indices) -> Floats:
        """αM between some of its own rows and them all."""
        squared = self._squared(self._points[rows], np.empty((len(rows), len(self._points))))
        return self._objective.similarity(squared)

    def _squared(self, others: Floats, squared: Floats) -> Floats:
        lengths = np.vecdot(others, others)
        np.matmul(-2 * others, self._points.T, out=squared)
        squared += self._squares
        squared += lengths[:, None]
        close = np.flatnonzero(squared <= _CANCELLATION * (lengths.max() + self._longest))
        for start in range(0, len(close), _PAIRS):
            lines, rows = np.divmod(close[start : start + _PAIRS], len(self._points))
            apart = self._points[rows] - others[lines]
            squared[lines, rows] = np.vecdot(apart, apart)
        return squared


class VectorSelection:
    def __init__(self, objective: "LogDet", items: Sequence[Item]) -> None:
        self.value = 0.0
        self._objective = objective
        self._members = _packed(items)
        self._points = _matrix(self._members)
        self._inverse = np.zeros((0, 0))
        self._last: tuple[bytes | None, Floats, float] = (None, np.zeros(0), 0.0)
        if items:
            self.value, self._inverse = _factorised(objective, self._points, self._members)

    def _project(self, packed: bytes) -> tuple[Floats, float]:
        """The last one is kept, because an item's gain is often followed by its adding."""
        size = len(self._members)
        if not size:
            return np.zeros(0), 1 + self._objective.alpha
        if self._last[0] is not packed:
            apart = self._points[:size] - np.frombuffer(packed, "<f8")
            column = self._objective.similarity(np.vecdot(apart, apart))
            projection = self._inverse[:size, :size] @ column
            residual = max(1 + self._objective.alpha - float(projection.dot(projection)), 1.0)
            self._last = packed, projection, residual
        return self._last[1:]

    def add(self, item: Item) -> None:
        packed, size = item.packed or b"", len(self._members)
        projection, residual = self._project(packed)
        if size == len(self._inverse):
            self._grow(size, len(packed) // 8)
        scale = 1 / sqrt(residual)
        np.multiply(projection @ self._inverse[:size, :size], -scale, self._inverse[size, :size])
        self._inverse[size, size] = scale
        self._points[size] = np.frombuffer(packed, "<f8")
        self._members.append(packed)
        self._last = None, projection, residual
        self.value += log(residual)

    def _grow(self, size: int, dimensions: int) -> None:
        room = size + size // 2 + 8
        inverse, points = np.zeros((room, room)), np.zeros((room, dimensions))
        if size:
            inverse[:size, :size], points[:size] = self._inverse, self._points
        self._inverse, self._points = inverse, points

    def gain(self, item: Item) -> float:
        return log(self._project(item.packed or b"")[1])

    def projections(self, rows: VectorRows, start: int = 0) -> Floats:
        """L⁻¹c of each row, as columns, from the member at `start` on."""
        size = len(self._members)
        return self._inverse[start:size, :size] @ rows.kernel(self._members)

    def gains(self, rows: VectorRows) -> Floats:
        size = len(self._members)
        if not size or not len(rows.singletons):
            return rows.singletons.copy()
        done, explained = rows.projections.get(self) or (0, np.zeros(len(rows.singletons)))
        if done < size:
            projection = self.projections(rows, done)
            explained = explained + np.einsum("ij,ij->j", projection, projection)
            rows.projections[self] = size, explained
        return np.log(np.maximum(1 + self._objective.alpha - explained, 1.0))


def _factorised(objective: "LogDet", points: Floats, members: list[bytes]) -> tuple[float, Floats]:
    """A set's value, and L⁻¹."""
    matrix = VectorRows(objective, points).kernel(members) + np.eye(len(members))
    factor = np.linalg.cholesky(matrix).astype(float, copy=False)
    return 2 * float(np.log(factor.diagonal()).sum()), _inverted(factor)


def _inverted(lower: Floats) -> Floats:
    """By halves. numpy has no triangular inverse, and its general one takes three times as long."""
    if len(lower) <= 32:
        return np.linalg.inv(lower).astype(float, copy=False)
    half, inverse = len(lower) // 2, np.zeros_like(lower)
    top = inverse[:half, :half] = _inverted(lower[:half, :half])
    bottom = inverse[half:, half:] = _inverted(lower[half:, half:])
    inverse[half:, :half] = -bottom @ lower[half:, :half] @ top
    return inverse


class VectorSwappable:
    """Keeps P, the inverse of I + αM. With u = Pc and r = 1 + α − c·u, swapping a new item for
    member s multiplies the determinant by P[s][s]·r + u[s]².
    """

    def __init__(self, objective: "LogDet", items: Sequence[Item]) -> None:
        self._objective = objective
        self._members = _packed(items)
        self._points = _matrix(self._members).copy()
        self.value, root = _factorised(objective, self._points, self._members)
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
        inverse = self._inverse
        leaver = inverse[slot].copy()
        inverse -= np.dot(leaver[:, None], leaver[None] / leaver[slot])
        inverse[slot] = inverse[:, slot] = 0
        self._members[slot] = item.packed or b""
        self._points[slot] = np.frombuffer(self._members[slot], "<f8")
        apart = self._points - self._points[slot]
        column = self._objective.similarity(np.vecdot(apart, apart))
        solved = inverse @ column
        residual = max(1 + self._objective.alpha - float(solved @ column), 1.0)
        solved[slot] = -1
        inverse += np.dot(solved[:, None], solved[None] / residual)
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

    def check(self, item: Item) -> Item:
        if item.packed is None:
            logdet = Option("objective", "logdet")
            raise ItemError(Remark("this item has no vector, which ", logdet, " needs."))
        return item

    def encode_vectors(self, points: Floats) -> VectorRows:
        return VectorRows(self, points)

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

    def greedy(self, items: Sequence[Item], given: Sequence[Item] = ()) -> Iterator[Ranked]:
        """Each pick adds a line to L⁻¹C, where C is αM between the picks and all the items.

        Many lines at once cost far less than each alone, so those of the likeliest next picks are
        begun together. A wrong guess wastes only time.
        """
        if not items:
            return
        rows, dimensions = self.encode(items), len(items[0].packed or b"") // 8
        lines = self.select(given).projections(rows) if given else np.empty((0, len(items)))
        residuals = 1 + self.alpha - np.einsum("ij,ij->j", lines, lines)
        begun: dict[int, Floats] = {}
        start = len(given)
        for size in range(len(given), len(given) + len(items)):
            best = int(residuals.argmax())
            residual = max(float(residuals[best]), 1.0)
            yield items[best], log(residual)
            if best not in begun:
                count = min(3 * (size - start), (dimensions + size) // 16, _MOST_GUESSES)
                likely = np.array([best, *_highest(residuals, count)])
                started = rows.lines(likely) - lines[:size, likely].T @ lines[:size]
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
