"""The largest singleton values of a stream, filtered items included. They bound the optimum."""

from collections.abc import Iterable
from typing import Annotated, TypeAlias

from msgspec import Meta, Struct

Value: TypeAlias = Annotated[float, Meta(ge=0, le=1e300)]


class TopSingletons(Struct, array_like=True):
    values: dict[str, Value] = {}
    """By id, so that a repeat counts once and a deletion can take its entry out."""
    rest: Value = 0.0
    """No item that is not listed is worth more."""

    def enter(self, entries: Iterable[tuple[str, float]], k: int, rest: float = 0.0) -> None:
        """It lists 2k, so that the bound stays tight after deletions."""
        values = self.values
        self.rest = max(self.rest, rest)
        for item_id, value in entries:
            if value > values.get(item_id, self.rest):
                values[item_id] = value
        if len(values) > 2 * k:
            self.rest = max(self.rest, sorted(values.values())[-2 * k - 1])
        self.values = {item_id: value for item_id, value in values.items() if value > self.rest}

    def scaled(self, factor: float) -> "TopSingletons":
        return TopSingletons(
            {i: value * factor for i, value in self.values.items()}, self.rest * factor
        )

    def bound(self, k: int) -> float:
        """No set is worth more than its members are worth alone. This is at most kΔ."""
        largest = sorted(self.values.values())[-k:]
        return sum(largest) + (k - len(largest)) * self.rest
