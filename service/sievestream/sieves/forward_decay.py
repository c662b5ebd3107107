"""Half-life by forward decay: each weight is multiplied by 2^((t − t₀) / half-life).

That is one fixed submodular function, so the guarantee holds at every moment. To keep the numbers
in range, t₀ moves now and then, in steps that divide every value by 1 + ε. The threshold grid is
then the same as before, with its levels shifted.
"""

import math
from typing import TypeVar

import numpy as np

from sievestream.model.item import Item
from sievestream.objectives.interface import Floats

_REACH = 128
"""In half-lives: how far the newest item may lie from t₀."""

TimeT = TypeVar("TimeT", float, Floats)


class ForwardDecay:
    def __init__(self, half_life: float, degree: float, epsilon: float) -> None:
        self.scale = 0
        """t₀, in steps from the Unix epoch."""
        self._half_life = half_life
        self._degree = degree
        self._step = half_life * math.log2(1 + epsilon) / degree

    @property
    def horizon(self) -> float:
        """Later items cannot be scored until t₀ moves."""
        return self.scale * self._step + _REACH * self._half_life

    def reaches(self, newest: float) -> bool:
        return 0 <= self.horizon - newest <= 2 * _REACH * self._half_life

    def move_to(self, newest: float) -> int:
        """Returns how many steps it moved."""
        before, self.scale = self.scale, round(newest / self._step)
        return self.scale - before

    def weights(self, weights: Floats, times: Floats) -> Floats:
        exponents = self._since_origin(times) / self._half_life
        return weights * np.exp2(np.clip(exponents, -2000, _REACH))

    def items(self, items: list[Item]) -> list[Item]:
        columns = np.array([(item.weight, item.time) for item in items], float).reshape(-1, 2).T
        return list(map(Item.weighing, items, self.weights(*columns).tolist()))

    def worth_at(self, time: float) -> float:
        """The factor that states a value as of this time."""
        return math.exp2(-self._degree * self._since_origin(time) / self._half_life)

    def _since_origin(self, time: TimeT) -> TimeT:
        """As one double, t₀ is off by 0.1 µs, and values from before a move would not match."""
        numerator, denominator = self._step.as_integer_ratio()
        seconds, rest = divmod(self.scale * numerator, denominator)
        return time - seconds - rest / denominator
