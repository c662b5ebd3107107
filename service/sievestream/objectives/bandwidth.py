"""What bandwidth suits some vectors. Each function looks at an even spread of them, by id."""

from collections.abc import Iterable
from operator import attrgetter

import numpy as np

from sievestream.model.item import Item
from sievestream.model.options import Options
from sievestream.objectives.interface import Floats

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
