"""The order in which a worker goes through a chunk. Any order would be valid."""

import numpy as np

from sievestream.model.chunk import Chunk
from sievestream.objectives.interface import Indices
from sievestream.protocol.keys import windows_of
from sievestream.protocol.selector import Selector


def best_first(chunk: Chunk, selector: Selector) -> Indices:
    """If the most promising items make the first batch, the rest fail the filter unsent."""
    if (priorities := selector.priorities(chunk)) is None:
        return np.arange(len(chunk))
    times = chunk.times
    if len(chunk.distinct) < len(chunk):
        # Copies of an id stay in order of arrival, because the first one's content is kept.
        copies = chunk.copies
        highest, earliest = np.full(len(chunk), -np.inf), np.full(len(chunk), np.inf)
        np.maximum.at(highest, copies, priorities)
        np.minimum.at(earliest, copies, times)
        priorities, times = highest[copies], earliest[copies]
    if size := selector.options.window_ms:
        return np.lexsort((-priorities, windows_of(times, size)))
    return np.argsort(-priorities, kind="stable")
