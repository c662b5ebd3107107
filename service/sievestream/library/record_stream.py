"""One process's way from records to summaries, for the library and for `summarize`."""

import logging
from collections.abc import Sequence
from itertools import repeat
from typing import TYPE_CHECKING

import numpy as np

from sievestream import objectives, selectors
from sievestream.inputs.items import Checker, Origin
from sievestream.library.in_process import PARTITION, InProcess
from sievestream.model import limits
from sievestream.model.chunk import Chunk, Columns, Tally
from sievestream.model.errors import ItemError, UsageError
from sievestream.model.item import Deletion, Item
from sievestream.model.options import Method, Options
from sievestream.model.summary import LONG_POSTS, Summary, favours_long_posts
from sievestream.objectives.custom import Function
from sievestream.objectives.interface import Floats

if TYPE_CHECKING:
    from sievestream.algorithms.runner import Runner

CHUNK = 4096


class RecordStream:
    """Checks records and hands them to the algorithm a chunk at a time."""

    def __init__(
        self, options: Options, method: Method, functions: Sequence[Function | None] = ()
    ) -> None:
        """`functions` stand in for the objectives that `options` name, in order."""
        self.seen = 0
        self._method = method
        self._advised = False
        names = (
            options.objective.split(",") if method.algorithm == "two-stage" else [options.objective]
        )
        each = [options.model_copy(update={"objective": name}) for name in names]
        pairs = list(zip(each, functions or repeat(None), strict=False))
        self._engine: InProcess | Runner
        if method.is_default:
            selector = selectors.load(*pairs[0])
            self._engine, needs = InProcess(selector), [selector.needs]
        elif "stories" in names:
            raise UsageError(f"stories picks from a sample, and cannot use {method.algorithm}")
        else:
            from sievestream.algorithms import runner

            loaded = [objectives.load(*pair) for pair in pairs]
            self._engine, needs = runner.Runner(options, method, loaded), list(loaded)
        self._checker, *self._other_checkers = map(Checker, each, needs)
        self._items: list[Item] = []
        self._deleted: list[str] = []
        self._tally = Tally()

    def add(self, record: object, origin: Origin) -> str | None:
        """Returns what was wrong, if only some posts of a page could be used."""
        try:
            items, problem = self._checker.check(record, origin, origin.time)
            for checker in self._other_checkers:
                checker.check(record, origin, origin.time)
            if not self._method.is_default and any(isinstance(item, Deletion) for item in items):
                self._before_deletion()
            self._tally.skipped += not items
            for item in items:
                if isinstance(item, Deletion):
                    self._deleted.append(item.id)
                else:
                    self._items.append(item)
            self._tally.rejected += bool(problem)
            return problem
        except ItemError:
            self._tally.rejected += 1
            raise
        finally:
            self._count()

    def _before_deletion(self) -> None:
        """A chunk's deletions come before its items, and here the order matters."""
        if not self._method.can_delete:
            raise ItemError(f"{self._method.algorithm} cannot take an item back. Try robust.")
        self._hand_over()

    def add_points(self, points: Floats, ids: list[str], origin: Origin) -> bool:
        """Many vectors at once. If any needs a closer look, it adds none and returns False."""
        checker, (count, length) = self._checker, points.shape
        fits = (
            checker.needs.content == "vector"
            and not self._other_checkers
            and length == (checker.dimensions or length)
        )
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
        self._engine.feed(Chunk(columns, item, [PARTITION] * count, {PARTITION: Tally(seen=count)}))
        return True

    def reject(self) -> None:
        self._tally.rejected += 1
        self._count()

    def summaries(self, *, newest_only: bool = False, final: bool = False) -> list[Summary]:
        self._hand_over()
        summaries = self._engine.summaries(newest_only=newest_only, final=final)
        if not self._advised and summaries and all(map(favours_long_posts, summaries)):
            self._advised = True
            logging.getLogger(__name__).warning(LONG_POSTS)
        return summaries

    def _count(self) -> None:
        self.seen += 1
        self._tally.seen += 1
        if self._tally.seen >= CHUNK or len(self._items) >= CHUNK:
            self._hand_over()

    def _hand_over(self) -> None:
        if self._tally.seen:
            partitions = [PARTITION] * len(self._items)
            columns, tallies = Columns.of(self._items), {PARTITION: self._tally}
            chunk = Chunk(columns, self._items.__getitem__, partitions, tallies, self._deleted)
            self._items, self._deleted, self._tally = [], [], Tally()
            self._engine.feed(chunk)
