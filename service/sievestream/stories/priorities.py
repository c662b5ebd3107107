"""Priority sampling (Duffield, Lund and Thorup, 2007), in logarithms.

A post's priority is its mass over u, a hash in (0, 1] of the seed and its id. The hash is part of
the stored format: with another, a stored sample would no longer be a sample.
"""

from collections.abc import Sequence
from math import log
from zlib import crc32

import numpy as np

from sievestream.model.options import Options
from sievestream.objectives.interface import Floats

_HISTORY = 16
"""With --trending and --half-life, a second sample has this many times the half-life."""
_LIGHTEST = 1e-300


def _uniform(ids: Sequence[str], seed: int) -> Floats:
    """CRC-32 is cheap but linear, so SplitMix64's finaliser mixes it."""
    bits = np.fromiter(map(crc32, map(str.encode, ids)), np.uint64, len(ids))
    bits += np.uint64((seed + 1) * 0x9E3779B97F4A7C15 % 2**64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    bits ^= bits >> np.uint64(31)
    return np.asarray(((bits >> np.uint64(11)).astype(float) + 1) / 2**53)


class Priorities:
    """Each method returns a row for each sample: the current one, and the past if that is kept."""

    def __init__(self, options: Options) -> None:
        rate = log(2) / options.half_life if options.half_life else 0.0
        rates = [rate, rate / _HISTORY] if options.trending and rate else [rate]
        self.rates: Floats = np.array(rates)[:, None]
        self._seed = options.seed

    def masses(self, weights: Floats, times: Floats) -> Floats:
        """The root of the weight, so that one viral post does not outrank ten tellings."""
        return np.asarray(np.log(np.maximum(weights, _LIGHTEST)) / 2 + self.rates * times)

    def of(self, ids: Sequence[str], weights: Floats, times: Floats) -> Floats:
        return self.masses(weights, times) - np.log(_uniform(ids, self._seed))
