"""A sparse matrix as keyword scores: a row is an item, and a column a keyword."""

import time
from itertools import pairwise
from typing import Any

from sievestream.library.record_stream import CHUNK
from sievestream.library.rows import SOURCE, Rows
from sievestream.model import limits
from sievestream.model.errors import ItemError, UsageError
from sievestream.model.item import Item


def add(rows: Rows, matrix: Any) -> None:
    stream = rows.stream
    if stream.needs.content == "vector" or stream.options.objective == "stories":
        raise UsageError(
            f"a sparse matrix holds keyword scores, which {stream.options.objective} does not "
            'read. Use objective="keywords", or for logdet pass matrix.toarray()'
        )
    if matrix.ndim != 2 or matrix.dtype.kind not in "fiub":
        raise UsageError(
            f"the matrix holds {matrix.dtype} in the shape {matrix.shape}, not rows of scores"
        )
    rows.expect(matrix.shape[0])
    matrix = matrix.tocsr()
    for start in range(0, matrix.shape[0], CHUNK):
        # A copy, so that tidying it leaves the caller's as it was.
        block, now = matrix[start : start + CHUNK].astype("<f8", copy=True), time.time()
        block.sum_duplicates()
        block.eliminate_zeros()
        for low, high in pairwise(block.indptr.tolist()):
            columns, scores = block.indices[low:high].tolist(), block.data[low:high].tolist()
            try:
                item = stream.needs.check(_item(rows, columns, scores, now))
            except ItemError as error:
                stream.reject()
                raise rows.error(rows.row - 1, error) from None
            stream.add_items([item])


def _item(rows: Rows, columns: list[int], scores: list[float], now: float) -> Item:
    if len(columns) > limits.KEYWORDS:
        raise ItemError(f"it has {len(columns):,} scores, and the limit is {limits.KEYWORDS:,}.")
    for column, score in zip(columns, scores, strict=True):
        if not 0 <= score <= limits.WEIGHT:
            raise ItemError(
                f"its score in column {column} is {score:g}, not a number from 0 to "
                f"{limits.WEIGHT:g}."
            )
    if (total := float(sum(scores))) > limits.WEIGHT:
        raise ItemError(f"its scores add up to {total:g}, and the limit is {limits.WEIGHT:g}.")
    name = rows.name(rows.row)
    return Item(
        name,
        SOURCE,
        now,
        total,
        keywords=tuple(map(str, columns)),
        group={"source": SOURCE, "id": name}.get(rows.stream.options.group_by or ""),
        row=rows.row,
        shares=tuple(score / total for score in scores) or None,
    )
