"""The library: the service's own core, in one process."""

import time
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sievestream import limits, objectives
from sievestream.core.chunk import Chunk, Columns, Tally
from sievestream.core.local import PARTITION, Local
from sievestream.errors import ItemError, UsageError
from sievestream.formats import fields
from sievestream.formats.plain import PlainDecoder, quick_item
from sievestream.formats.records import Checker, Origin
from sievestream.item import Deletion, Item
from sievestream.objectives.custom import Function
from sievestream.objectives.interface import Floats
from sievestream.options import Options
from sievestream.summary import Summary

_CHUNK = 4096


class Stream:
    """Checks records and hands them to the core a chunk at a time."""

    def __init__(self, options: Options, function: Function | None = None) -> None:
        self.seen = 0
        objective = objectives.load(options, function)
        self._local = Local(options, objective)
        self._checker = Checker(options, objective)
        self._is_quick = PlainDecoder.suits(options)
        self._items: list[Item] = []
        self._deleted: list[str] = []
        self._tally = Tally()

    def add(self, record: object, origin: Origin) -> None:
        now, one = origin.time, record[0] if type(record) is list and len(record) == 1 else record
        if self._is_quick and (quick := quick_item(one, origin, now, self._checker.options)):
            self._items.append(quick)
            self._count()
            return
        try:
            items = self._checker.items(record, origin, now)
            self._tally.skipped += not items
            for item in items:
                if isinstance(item, Deletion):
                    self._deleted.append(item.id)
                else:
                    self._items.append(item)
        except ItemError:
            self._tally.rejected += 1
            raise
        finally:
            self._count()

    def add_points(self, points: Floats, ids: list[str], origin: Origin) -> bool:
        """Many vectors at once. If any needs a closer look, it adds none and returns False."""
        checker, (count, length) = self._checker, points.shape
        fits = checker.needs_vectors and length == (checker.dimensions or length)
        if not (fits and 0 < length <= limits.DIMENSIONS):
            return False
        if not max(points.max(), -points.min()) <= limits.COORDINATE:
            return False
        self._hand_over()
        checker.dimensions = length
        self.seen += count

        def item(row: int) -> Item:
            return Item(ids[row], origin.source, origin.time, packed=points[row].tobytes())

        columns = Columns(ids, np.full(count, origin.time), np.ones(count), np.ones(count), points)
        self._local.feed(Chunk(columns, item, [PARTITION] * count, {PARTITION: Tally(seen=count)}))
        return True

    def reject(self) -> None:
        self._tally.rejected += 1
        self._count()

    def summaries(self, *, newest_only: bool = False, final: bool = False) -> list[Summary]:
        self._hand_over()
        return self._local.summaries(newest_only=newest_only, final=final)

    def _count(self) -> None:
        self.seen += 1
        self._tally.seen += 1
        if self._tally.seen >= _CHUNK or len(self._items) >= _CHUNK:
            self._hand_over()

    def _hand_over(self) -> None:
        if self._tally.seen:
            partitions = [PARTITION] * len(self._items)
            columns, tallies = Columns.of(self._items), {PARTITION: self._tally}
            chunk = Chunk(columns, self._items.__getitem__, partitions, tallies, self._deleted)
            self._items, self._deleted, self._tally = [], [], Tally()
            self._local.feed(chunk)


class Summarizer:
    """Keeps a summary of the items added so far. It is not safe to share between threads.

    The keyword arguments are the command's options: `Summarizer(k=20, objective="logdet")`.
    A wrong one raises ValueError. `objective` may also be a function from items to a number.
    """

    def __init__(self, **options: Any) -> None:
        function = options["objective"] if callable(options.get("objective")) else None
        if function:
            name = getattr(function, "__qualname__", type(function).__qualname__)
            options["objective"] = f"{function.__module__}:{name}"
        checked = Options.checked(options)
        if checked.caveat:
            warnings.warn(checked.caveat, stacklevel=2)
        self._stream = Stream(checked, function)

    def add(self, item: Mapping[str, Any]) -> None:
        """Add one item. One that cannot be used is counted as rejected, and raises ItemError."""
        origin = Origin(f"item:{self._stream.seen + 1}", "items", time.time())
        try:
            self._stream.add(item, origin)
        except ItemError as error:
            raise ItemError(f"{origin.place}: {error}") from None

    def extend(
        self,
        items: Iterable[Mapping[str, Any]] | NDArray[Any],
        ids: Iterable[str | int] | None = None,
    ) -> None:
        """Add items in turn. After an ItemError the earlier ones stay, and the stream can go on.

        `items` may be a 2-D array with a vector in each row. Without `ids`, a row's id is its
        place in the stream, from 0.
        """
        if isinstance(items, np.ndarray) and items.dtype != object:
            self._extend_rows(items, ids)
        elif ids is not None:
            raise UsageError("ids go with an array of vectors. An item carries its own id")
        else:
            for item in items:
                self.add(item)

    def _extend_rows(self, rows: NDArray[Any], ids: Iterable[str | int] | None) -> None:
        if rows.ndim != 2 or rows.dtype.kind not in "fiu":
            raise UsageError(
                f"the array holds {rows.dtype} in the shape {rows.shape}, not rows of numbers"
            )
        seen = self._stream.seen
        if ids is None:
            names = list(map(str, range(seen, seen + len(rows))))
        elif len(names := [fields.label("an id", one) for one in ids]) != len(rows):
            raise UsageError(f"there are {len(names):,} ids for {len(rows):,} rows")
        for start in range(0, len(rows), _CHUNK):
            block, labels = (
                np.asarray(rows[start : start + _CHUNK], "<f8"),
                names[start : start + _CHUNK],
            )
            if not self._stream.add_points(block, labels, Origin("", "items", time.time())):
                self.extend({"id": i, "vector": row} for i, row in zip(labels, block, strict=True))

    def summary(self) -> Summary:
        """The summary of everything added so far. With windows, that of the newest."""
        return self._stream.summaries(newest_only=True)[0]

    def summaries(self) -> list[Summary]:
        """One summary per window, oldest first."""
        return self._stream.summaries()
