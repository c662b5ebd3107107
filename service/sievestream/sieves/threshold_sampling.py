"""Threshold-Sampling (the paper's Algorithm 3) for one sieve, as the coordinator runs it."""

import math
from collections.abc import Mapping
from itertools import islice
from random import Random

from sievestream.sieves.sieves import Sieves


def split(pools: Mapping[str, int], size: int, random: Random) -> list[str]:
    """The owners of `size` items drawn in turn, uniformly, from all the pools together.

    Their counts are multivariate hypergeometric, which is what keeps a sample uniform when the
    buffers are unequal.
    """
    if len(pools) == 1:
        return list(pools) * size
    return random.sample(list(pools), size, counts=list(pools.values()))


class ThresholdSampling:
    """Alternates between a filter and a run of growing samples, until the sieve or pools end."""

    def __init__(self, sieves: Sieves, level: int, pools: dict[str, int]) -> None:
        self.sieves = sieves
        self.sieve = sieves.by_level[level]
        self.pools = pools
        """By worker, the items that passed the last filter and have not been drawn since."""
        self.filtering = False
        self.refused: list[str] = []
        """Named in the next filter, so that it ends even if a worker scores them differently."""
        self.queries = 0
        self._bar = (1 - sieves.options.epsilon) * sieves.grid.threshold(level)
        self._singles = math.ceil(1 / sieves.options.epsilon)
        self._picked = 0
        self._owners: list[str] = []

    @property
    def done(self) -> bool:
        if len(self.sieve) >= self.sieves.k:
            return True
        return not (self.pools if self.filtering else any(self.pools.values()))

    def _step(self, picked: int) -> int:
        """At most an ε share of what this run has picked, so that one bad step costs little."""
        return max(1, math.floor(self.sieves.options.epsilon * picked))

    def plan(self, random: Random) -> list[str]:
        """Who gives each item of the next R steps."""
        most = min(self.sieves.k - len(self.sieve), sum(self.pools.values()))
        size = 0
        for _ in range(self.sieves.options.steps_per_round):
            size += self._step(self._picked + size)
            if size >= most:
                break
        self._owners = split(self.pools, min(size, most), random)
        for owner in self._owners:
            self.pools[owner] -= 1
        return self._owners

    def filtered(self, counts: Mapping[str, int]) -> None:
        self.pools = {worker: counts[worker] for worker in self.pools if counts.get(worker, 0) > 0}
        self.filtering, self.refused, self._picked = False, [], 0

    def sampled(self, drawn: Mapping[str, list[str]]) -> None:
        """Take the steps in turn, and stop at the first whose mean gain is too low."""
        queues = {worker: iter(ids) for worker, ids in drawn.items()}
        turns = (next(queues[owner], None) for owner in self._owners if owner in queues)
        ids = [item_id for item_id in turns if item_id is not None]
        # An item is missing if an edit has moved its post to another summary.
        self.refused += [item_id for item_id in ids if item_id not in self.sieves.items]
        sample = (item_id for item_id in ids if self._is_new(item_id))
        # The pools are out of date if the sieve has taken their items in some other way.
        self.filtering = not all(map(self._is_new, ids))
        while step := list(islice(sample, self._step(self._picked))):
            if not self._take(step):
                self.filtering = True
                return

    def _is_new(self, item_id: str) -> bool:
        return item_id in self.sieves.items and item_id not in self.sieve

    def _take(self, step: list[str]) -> bool:
        self.queries += 1
        if self._picked < self._singles:
            if self.sieve.selection.gain(self.sieves.scored(step)[0]) <= self._bar:
                self.refused += step
                return False
            self.sieve.add(step[0])
            self._picked += 1
            return True
        value, size = self.sieve.value, len(self.sieve)
        for item_id in step:
            self.sieve.add(item_id)
        added = len(self.sieve) - size
        self._picked += added
        return self.sieve.value - value > self._bar * added
