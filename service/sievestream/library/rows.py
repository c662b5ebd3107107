"""What `Summarizer.extend` takes: items, and arrays of vectors."""

import logging
import time
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sievestream.inputs import fields
from sievestream.inputs.items import Origin
from sievestream.library.record_stream import CHUNK, RecordStream
from sievestream.model.errors import ItemError, UsageError


def add(stream: RecordStream, item: object) -> None:
    origin = Origin(f"item:{stream.seen + 1}", "items", time.time())
    try:
        if problem := stream.add(item, origin):
            logging.getLogger("sievestream.summarizer").warning("%s: %s", origin.place, problem)
    except ItemError as error:
        raise ItemError(f"{origin.place}: {error}") from None


def extend(stream: RecordStream, items: Any, ids: Iterable[str | int] | None) -> None:
    if isinstance(items, np.ndarray) and items.dtype != object:
        _extend_rows(stream, items, ids)
    elif ids is not None:
        raise UsageError("ids go with an array of vectors. An item carries its own id")
    else:
        for item in items:
            add(stream, item)


def _extend_rows(stream: RecordStream, rows: NDArray[Any], ids: Iterable[str | int] | None) -> None:
    if rows.ndim != 2 or rows.dtype.kind not in "fiu":
        raise UsageError(
            f"the array holds {rows.dtype} in the shape {rows.shape}, not rows of numbers"
        )
    seen = stream.seen
    if ids is None:
        names, stream.numbered = list(map(str, range(seen, seen + len(rows)))), True
    elif len(names := [fields.label("an id", one) for one in ids]) != len(rows):
        raise UsageError(f"there are {len(names):,} ids for {len(rows):,} rows")
    for start in range(0, len(rows), CHUNK):
        block, labels = np.asarray(rows[start : start + CHUNK], "<f8"), names[start : start + CHUNK]
        if not stream.add_points(block, labels, Origin("", "items", time.time())):
            for label, row in zip(labels, block, strict=True):
                add(stream, {"id": label, "vector": row})
