"""One process's way from records to summaries, for the library and for `summarize`."""

import logging
import sqlite3
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from copy import copy
from functools import cached_property, partial
from itertools import chain, repeat
from typing import TYPE_CHECKING, Any

from msgspec.structs import astuple

from sievestream import selectors
from sievestream.coordinator.state import FORMAT
from sievestream.inputs.blocks import Block
from sievestream.inputs.frames import SOURCE, without_holes
from sievestream.inputs.in_memory import ITEM, Points
from sievestream.inputs.items import Checker, Origin, build
from sievestream.inputs.partial_decoders import plain_item, takes_plain
from sievestream.inputs.reader import Reader
from sievestream.library.counting import PostTable, assign
from sievestream.library.in_process import PARTITION, InProcess, chunk_of
from sievestream.library.places import Places, guessed
from sievestream.library.saved import Pending, Saved
from sievestream.model.chunk import Arrival, Chunk, Columns, Tally
from sievestream.model.errors import ItemError, SievestreamError, UsageError
from sievestream.model.item import Deletion, Item
from sievestream.model.options import Method, Options
from sievestream.model.phrases import Narrowing, withdrawal
from sievestream.model.summary import LONG_POSTS, Summary, favours_long_posts
from sievestream.objectives.custom import Function
from sievestream.protocol.deleted_ids import deleted_id
from sievestream.protocol.keys import Key, shown_key
from sievestream.protocol.selector import Sampled

if TYPE_CHECKING:
    from sievestream.algorithms.runner import Runner

log = logging.getLogger("sievestream.summarizer")

CHUNK = 4096


class RecordStream:
    """Checks records and hands them to the algorithm a chunk at a time."""

    def __init__(
        self, options: Options, method: Method, functions: Sequence[Function | None] = ()
    ) -> None:
        """`functions` stand in for the objectives that `options` name, in order."""
        self.seen = 0
        self.places = Places()
        self.method = method
        self.favours_long_posts = False
        """Whether a summary has shown that the posts have no counts, and a warning has said so."""
        names = (
            options.objective.split(",") if method.algorithm == "two-stage" else [options.objective]
        )
        each = [options.model_copy(update={"objective": name}) for name in names]
        pairs = list(zip(each, functions or repeat(None), strict=False))
        self._engine: InProcess | Runner
        self._assigning: Callable[[Chunk], None] | None = None
        """If there is one, chunks go to it, and not to the engine."""
        self._table: PostTable | None = None
        """If there is one, chunks go to it too."""
        if method.is_default:
            selector = selectors.load_for_one_process(*pairs[0])
            self._engine, needs = InProcess(selector), [selector.needs]
        elif any(one.is_sampled for one in each):
            raise UsageError(
                f"{options.objective} picks from a sample, and cannot use {method.algorithm}"
            )
        else:
            from sievestream.algorithms import runner

            loaded = [selectors.load_objective(*pair) for pair in pairs]
            self._engine, needs = runner.Runner(options, method, loaded), list(loaded)
        self._checker, *self._other_checkers = map(Checker, each, needs)
        self.options, self.needs = options, needs[0]
        self._pending = Pending()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from an earlier release lacks some of these."""
        added = {"places": Places(), "_assigning": None, "_table": None}
        self.__dict__.update(added | {"favours_long_posts": state.get("_advised", False)} | state)
        # It now also depends on --words, so it is worked out again.
        self.__dict__.pop("_takes_plain", None)

    @cached_property
    def _narrowing(self) -> Narrowing | None:
        return Narrowing(self.options) if self.options.narrows else None

    @cached_property
    def _takes_plain(self) -> bool:
        return takes_plain(self._checker) and not (self._other_checkers or self._narrowing)

    def add(self, record: Any, reader: Reader | None = None) -> None:
        """One mapping. If nothing in it can be used, it counts as rejected and raises ItemError."""
        origin = Origin(f"{ITEM}{self.seen + 1}", SOURCE, time.time())
        may_be_plain = self._takes_plain and type(record) is dict
        item = may_be_plain and plain_item(record, origin, self.options)
        if item:
            if record.get("id") is None:
                self.places.add(ITEM, self.seen, self.seen + 1)
            self._pending.items.append(item)
            self._pending.offsets.append(self.seen)
            self._count()
            return
        try:
            posts = (reader or self._checker.reader(SOURCE)).read(without_holes(record))
            found, problem = build(posts, origin, origin.time, self.options, self._suit)
            has_place = any(one.id.partition("#")[0] == origin.place for one in found)
            if has_place and any(post.get("id") is None for post in posts):
                self.places.add(ITEM, self.seen, self.seen + 1)
            self._take(found, is_rejected=bool(problem))
        except ItemError as error:
            self._take([], is_rejected=True)
            raise ItemError(f"{origin.place}: {error}") from None
        if problem:
            log.warning("%s: %s", origin.place, problem)

    def add_block(self, block: Block) -> Iterator[tuple[int, ItemError, bool]]:
        """Stops at each bad record, with its row, its error, and whether some of it counted."""
        if block.is_one_item_each and not self._narrowing:
            with suppress(ItemError):
                return self._add_items(list(map(self._suit, block.items)))  # type: ignore[arg-type]
        for row, found, problem in block.records():
            items = []
            for one in found:
                try:
                    items.append(self._suit(one))
                except ItemError as error:
                    problem = problem or error
            try:
                self._take(items, is_rejected=bool(problem))
            except ItemError as error:
                items, problem = [], error
                self._take([], is_rejected=True)
            if problem:
                yield row, problem, bool(items)

    def _suit(self, item: Item | Deletion) -> Item | Deletion:
        for checker in self._other_checkers:
            checker.suit(item)
        return self._checker.suit(item)

    def _take(self, found: list[Item | Deletion], *, is_rejected: bool) -> None:
        """What one record holds. If the algorithm cannot take it, it raises ItemError."""
        items, withdrawals = list[Item | Deletion](), []
        for item in found:
            if isinstance(item, Deletion) or not self._narrowing:
                items.append(item)
            elif copies := self._narrowing.copies(item):
                items += copies
            elif deletion := withdrawal(item):
                withdrawals.append(deletion)
        is_skipped = not (items or is_rejected)
        items += withdrawals
        if not self.method.is_default:
            items = self._before_deletions(items)
        for item in items:
            if isinstance(item, Deletion):
                self._pending.deleted.append(deleted_id(item, Arrival(PARTITION, self.seen, 0)))
            else:
                self._pending.items.append(item)
                self._pending.offsets.append(self.seen)
        self._pending.tally.skipped += is_skipped
        self._pending.tally.rejected += is_rejected
        self._count()

    def _before_deletions(self, items: list[Item | Deletion]) -> list[Item | Deletion]:
        """A chunk's deletions come before its items, and for these algorithms the order matters."""
        name, deletions = self.method.algorithm, [i for i in items if isinstance(i, Deletion)]
        if any(one.of_source for one in deletions):
            raise ItemError(f"{name} cannot take a source back. The default algorithm can.")
        if not self.method.can_delete:
            if not all(one.implied for one in deletions):
                raise ItemError(f"{name} cannot take an item back. Try robust.")
            return [item for item in items if not isinstance(item, Deletion)]
        if deletions:
            self._hand_over()
        # These algorithms know no edits, so no later copy brings an id back.
        return [Deletion(one.id) if isinstance(one, Deletion) else one for one in items]

    def add_points(self, points: Points) -> bool:
        """Many vectors at once. If any needs a closer look, it adds none and returns False."""
        is_plain = not (self._other_checkers or self.options.grouping or self._narrowing)
        if not (is_plain and self._checker.suit_all(points.vectors)):
            return False
        self._hand_over()
        self.seen += len(points.ids)
        rows = range(points.first, self.seen)
        self._feed(chunk_of(points.columns(), points.item, rows, Tally(seen=len(rows)), []))
        return True

    def _add_items(self, items: Sequence[Item]) -> None:
        """Items that are sound already, each a record of its own."""
        while items:
            pending = self._pending
            room = CHUNK - max(pending.tally.seen, len(pending.items))
            some, items = items[:room], items[room:]
            pending.items += some
            pending.offsets += range(self.seen, self.seen + len(some))
            self._count(len(some))

    def summary(self, group: str | None = None) -> Summary:
        self._hand_over()
        [summary] = self._advised_on([self._engine.summary(group)])
        return summary

    def summaries(self, *, final: bool = False) -> Iterator[Summary]:
        """One at a time, since many take more memory than their state does."""
        self._hand_over()
        summaries = self._advised_on(self._engine.summaries(final=final))
        table = self._table
        if not table:
            return summaries
        self._in_process("count").flushed()
        table.settle()
        return (table.counted(summary, self.key_of(summary)) for summary in summaries)

    @contextmanager
    def counting(self) -> Iterator[PostTable]:
        """For a new stream of stories, whose one call of `summaries` then has exact counts."""
        try:
            with closing(sqlite3.connect("")) as database:
                self._table = PostTable(self._in_process("count").state, database)
                yield self._table
        except sqlite3.OperationalError as error:
            raise SievestreamError(
                f"cannot keep the posts in a temporary file, to count them: {error}. "
                "Set TMPDIR to a folder with more room"
            ) from None
        finally:
            self._table = None

    def sampled(self, summary: Summary) -> list[Sampled]:
        """The sample of one of `summaries`."""
        state = self._in_process("list posts").state.by_key.get(self.key_of(summary))
        return state.sampled() if state else []

    def key_of(self, summary: Summary) -> Key:
        start = round(summary.window.start.timestamp() * 1000) if summary.window else 0
        key = (start, summary.group or "") if self.options.grouping else start
        return shown_key(key, self.options)

    @contextmanager
    def assigning(self, stories: dict[int, str]) -> Iterator["RecordStream"]:
        """A stream that reads records as this one does, but only fills in their `stories`."""
        if not self.options.is_sampled:
            raise UsageError('only stories and exemplars can be assigned. Use objective="stories"')
        self._hand_over()
        stream = copy(self)
        stream.seen, stream.places, stream._pending = 0, Places(), Pending()
        stream._checker = copy(self._checker)
        stream._assigning = partial(assign, self._in_process("assign").flushed(), stories)
        yield stream
        stream._hand_over()

    def save(self) -> Saved:
        machines = self._in_process("be saved").save()
        given, dimensions = self.options.model_dump(exclude_unset=True), self._checker.dimensions
        return Saved(FORMAT, given, self.seen, dimensions, self._pending, machines, self.places)

    def restore(self, saved: Saved) -> None:
        engine = self._in_process("be loaded")
        engine.restore(saved.machines)
        self.seen, self._pending, self.places = saved.seen, saved.pending, saved.places or Places()
        if saved.numbered:
            stored = (one.items.values() for one in engine.state.by_key.values())
            held = chain(saved.pending.items, saved.machines.buffered.items, *stored)
            self.places = guessed(saved.seen, held)
        self._checker.dimensions = saved.dimensions

    def restarted(self, changes: dict[str, Any], functions: Sequence[Function]) -> "RecordStream":
        """A stream that goes on from this one with other options, as a coordinator would."""
        options = Options.checked(self.options.model_dump(exclude_unset=True) | changes)
        if fixed := sorted(changes.keys() - {"k", "mute", "board"}):
            raise UsageError(f"only k, mute and board can change, and not {', '.join(fixed)}")
        if bool(options.board) != bool(self.options.board):
            raise UsageError("boards can change only from some boards to others")
        self._hand_over()
        self._in_process("be loaded").flushed()
        stream = RecordStream(options, self.method, functions)
        stream.restore(self.save())
        return stream

    def merge(self, other: "RecordStream") -> None:
        ours, theirs = self._in_process("merge"), other._in_process("merge")
        both = self.options, other.options
        if names := [n for n in Options.model_fields if getattr(both[0], n) != getattr(both[1], n)]:
            shown = [", ".join(f"{n}={getattr(one, n)!r}" for n in names) for one in both]
            raise UsageError(
                "only the same options can be merged. One has " + ", the other ".join(shown)
            )
        lengths = [one._checker.dimensions for one in (self, other) if one._checker.dimensions]
        if len(set(lengths)) > 1:
            raise UsageError("one part's vectors have {} numbers, the other's {}".format(*lengths))
        self._hand_over()
        other._hand_over()
        ours.merge(theirs, other.places)
        self.places.extend(other.places, self.seen)
        self.seen += other.seen
        self._checker.dimensions = max(lengths, default=None)

    def _in_process(self, verb: str) -> InProcess:
        if not isinstance(self._engine, InProcess):
            raise UsageError(f"{self.method.algorithm} cannot {verb}. The default algorithm can")
        return self._engine

    def _advised_on(self, summaries: Iterable[Summary]) -> Iterator[Summary]:
        signs = set()
        for summary in summaries:
            signs.add(favours_long_posts(summary))
            yield summary
        if not self.favours_long_posts and signs == {True}:
            self.favours_long_posts = True
            logging.getLogger(__name__).warning(LONG_POSTS)

    def _count(self, records: int = 1) -> None:
        self.seen += records
        self._pending.tally.seen += records
        if self._pending.tally.seen >= CHUNK or len(self._pending.items) >= CHUNK:
            self._hand_over()

    def _hand_over(self) -> None:
        if self._pending.tally.seen:
            (items, offsets, deleted, tally), self._pending = astuple(self._pending), Pending()
            chunk = chunk_of(Columns.of(items), items.__getitem__, offsets, tally, deleted)
            chunk.date_no_later_than(time.time(), self.options)
            self._feed(chunk)

    def _feed(self, chunk: Chunk) -> None:
        if self._table:
            self._table.add(chunk)
        (self._assigning or self._engine.feed)(chunk)
