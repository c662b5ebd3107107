"""The order in which a worker goes through a chunk. The guarantee holds in any order."""

import numpy as np

from sievestream.model.chunk import Chunk
from sievestream.model.options import Options
from sievestream.objectives.interface import Indices, Objective
from sievestream.protocol.keys import windows_of


def best_first(chunk: Chunk, options: Options, objective: Objective) -> Indices:
    """If the most promising items make the first batch, the rest fail the filter unsent."""
    if options.plain or objective.degree is None or not len(chunk):
        return np.arange(len(chunk))
    weights = chunk.weights
    if options.half_life:
        weights = weights * np.exp2((chunk.times - chunk.times.max()) / options.half_life)
    if len(chunk.distinct) < len(chunk):
        # Copies of an id stay in order of arrival, because the first one's content is kept.
        numbers = {item_id: number for number, item_id in enumerate(chunk.distinct)}
        copies = np.fromiter(map(numbers.__getitem__, chunk.ids), np.intp, len(chunk))
        heaviest, earliest = np.zeros(len(numbers)), np.full(len(numbers), np.inf)
        np.maximum.at(heaviest, copies, weights)
        np.minimum.at(earliest, copies, chunk.times)
        weights, times = heaviest[copies], earliest[copies]
    else:
        times = chunk.times
    if options.window:
        return np.lexsort((-weights, windows_of(times, options.window_ms)))
    return np.argsort(-weights, kind="stable")
