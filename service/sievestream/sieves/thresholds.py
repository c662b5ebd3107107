"""The thresholds (1 + ε)^i, each named by its level i."""

import math


class Grid:
    def __init__(self, epsilon: float) -> None:
        self.base = 1 + epsilon
        self._log = math.log(self.base)

    def threshold(self, level: int) -> float:
        return self.base**level

    def floor(self, value: float) -> int:
        """The highest level whose threshold is at most `value`. The logarithm only guesses it."""
        level = round(math.log(value) / self._log)
        return level if self.threshold(level) <= value else level - 1

    def levels(self, low: float, high: float) -> range:
        """Those with low ≤ threshold ≤ high. Values too small for a double have none."""
        if low < 1e-300 or high < low:
            return range(0)
        first = self.floor(low)
        return range(first + (self.threshold(first) < low), self.floor(high) + 1)
