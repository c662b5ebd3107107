"""Feature selection: an item's vector is one feature, with a number for each sample."""

import numpy as np
from numpy.typing import ArrayLike

from sievestream.model.errors import UsageError
from sievestream.model.item import Item
from sievestream.objectives.custom import Function


def r_squared(target: ArrayLike) -> Function:
    """An objective: the share of `target`'s variance that a linear fit on the features explains.

    It is only weakly submodular, so use it with `algorithm="streak"`.
    """
    centred = np.array(target, float)
    if centred.ndim != 1 or not centred.size or not 0 < centred.var() < np.inf:
        raise UsageError("the target must be a list of finite numbers that are not all the same")
    centred = (centred - centred.mean()) / (centred.std() * len(centred) ** 0.5)

    def explained(items: list[Item]) -> float:
        if any(len(item.packed or b"") != centred.nbytes for item in items):
            raise ValueError(
                f"a feature needs a vector of {len(centred)} numbers, as the target has"
            )
        features = np.array([item.vector for item in items]).T
        features -= features.mean(axis=0)
        # Or a feature in small units would be taken for rounding error.
        features /= np.maximum(np.linalg.norm(features, axis=0), 1e-300)
        fitted = features @ np.linalg.lstsq(features, centred)[0]
        return float(fitted @ fitted)

    return explained
