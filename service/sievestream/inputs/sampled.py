"""Reads a table or a file of JSON: a sample chooses the mapping, which is applied to all of it."""

import re
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from itertools import chain
from math import nan
from typing import Any, NamedTuple, TypeVar

from sievestream.inputs import jsontext
from sievestream.inputs.blocks import Block
from sievestream.inputs.bulk.columns import Column, Origins, Rows
from sievestream.inputs.bulk.compiled import CompiledDecoder
from sievestream.inputs.items import Origin, build
from sievestream.inputs.mapping import names
from sievestream.inputs.mapping.choice import Choice, choose
from sievestream.inputs.mapping.mapping import reach
from sievestream.inputs.mapping.profile import Profile
from sievestream.inputs.reader import Reader
from sievestream.inputs.records import CONTENT, SILENT, Record, Report
from sievestream.inputs.sources.batches import (
    JsonBatch,
    JsonRecords,
    NoPostsError,
    Table,
    TableBatch,
)
from sievestream.inputs.sources.rows import Absent
from sievestream.inputs.values import times
from sievestream.model import limits
from sievestream.model.errors import ItemError, SievestreamError, quote
from sievestream.model.item import Item
from sievestream.model.options import Reading
from sievestream.objectives.interface import Indices

SAMPLE = 1_000
_SAMPLE_FOR_DATES = 20_000
"""So many records are looked through for a day above 12, which tells day from month."""
_SAMPLE_BYTES = 4 * limits.RECORD_BYTES
_UNDECODED = re.compile("[\udc80-\udcff]")
BatchT = TypeVar("BatchT", TableBatch, JsonBatch)


class Naming(NamedTuple):
    """What items are called where they do not say."""

    prefix: str
    """With a record's number it makes an id."""
    source: str
    first_row: int | None = None
    """In the library, the row in the stream at which a frame starts."""
    offset: int = 0
    """It is added to a frame's row numbers in ids."""


class Sampled:
    """The part that tables and JSON share."""

    choice: Choice | None
    has_posts: bool
    sample: list[Any]
    reader: Reader | None
    """None for a table whose rows are the posts."""

    def __init__(self, reading: Reading, report: Report) -> None:
        self.reading, self.report = reading, report

    def blocks(self, naming: Naming, *, keeps_bytes: bool = False) -> Iterator[Block]:
        raise NotImplementedError

    def _block(
        self,
        batch: TableBatch | JsonBatch,
        naming: Naming,
        in_bulk: Callable[
            [Callable[[Sequence[int]], Origins], float], list[tuple[list[int], Rows]]
        ],
        fields: Callable[[int], list[Record]],
    ) -> Block:
        """First by columns. What is left is read a record at a time."""
        numbers, now, first = batch.numbers, time.time(), naming.first_row

        def place(row: int) -> str:
            return (
                f"{naming.prefix}{numbers[row] if first is None else first + row + naming.offset}"
            )

        def origins(rows: Sequence[int]) -> Origins:
            return Origins(lambda at: place(rows[at]), naming.source, lambda _: nan, first)

        counts = not self.choice or self.choice.counts_reposts
        block = Block(naming.prefix, numbers, [], [], [], [], {}, counts_reposts=counts)
        items: dict[int, Item] = {}
        repeats = set[int]()
        for rows, read in in_bulk(origins, now):
            if len(rows) == len(numbers) and not (read.unusual or batch.problems):
                return block._replace(items=read.items(), rows=rows, retweets=read.retweets)
            items.update(zip(rows, read.items(), strict=True))
            repeats.update(rows[at] for at in read.retweets)
            for at in read.unusual:
                del items[rows[at]]
        for row in range(len(numbers)):
            if row in batch.problems:
                block.problems[row] = batch.problems[row]
            elif row in items:
                block.retweets.extend([len(block.items)] * (row in repeats))
                block.items.append(items[row])
                block.rows.append(row)
            else:
                origin = Origin(
                    place(row), naming.source, nan, None if first is None else first + row
                )
                try:
                    self._add(block, row, fields(row), origin, now)
                except ItemError as error:
                    block.problems[row] = error.with_traceback(None)
        return block

    def _add(self, block: Block, row: int, posts: list[Record], origin: Origin, now: float) -> None:
        found, problem = build(posts, origin, now, self.reading)
        repeated = {str(post.get("id")) for post in posts if "retweet" in post}
        for one in found:
            if isinstance(one, Item):
                block.retweets.extend([len(block.items)] * (one.id in repeated))
                block.items.append(one)
                block.rows.append(row)
            else:
                block.deletions.append((row, one))
        if problem:
            block.problems[row] = ItemError(problem)


def _sample(
    batches: Iterator[BatchT],
    records: Callable[[BatchT, int], list[Any]],
    decide: Callable[[list[Any]], Choice | None],
    *,
    is_live: bool = False,
) -> Iterator[BatchT]:
    """Calls `decide` on the first records, and returns all the batches again."""
    held: list[BatchT] = []
    sample: list[Any] = []
    size = 0

    def more() -> Iterator[BatchT]:
        nonlocal batches
        try:
            for batch in batches:
                held.append(batch)
                yield batch
        except Exception as error:
            if not held:
                raise
            batches = _raising(error)

    for batch in more():
        sample += records(batch, SAMPLE - len(sample))
        size += sum(map(len, batch.values)) if isinstance(batch, JsonBatch) else 0
        if len(sample) >= SAMPLE or size > _SAMPLE_BYTES or is_live:
            break
    choice = decide(sample)
    if choice and choice.needs_date_order and not is_live:
        paths, count = choice.mapping.paths["created_at"], 0
        for batch in chain(held.copy(), more()):
            later = records(batch, len(batch.numbers))
            telling = (one for one in later if _shows_order(one, paths))
            if (found := next(telling, None)) is not None:
                decide([*sample, found])
            if found is not None or (count := count + len(later)) > _SAMPLE_FOR_DATES:
                break
    return chain(held, batches)


def _shows_order(record: object, paths: Sequence[str]) -> bool:
    dates = (reach(record, path) for path in paths) if isinstance(record, dict) else ()
    return any(isinstance(one, str) and times.order_shown(one) for one in dates)


def _raising(error: Exception) -> Iterator[Any]:
    """Damage is reported in its turn, after the records before it."""
    yield from ()
    raise error


class SampledJson(Sampled):
    reader: Reader

    def __init__(self, source: JsonRecords, reading: Reading, report: Report) -> None:
        super().__init__(reading, report)
        self._batches = _sample(source.batches, self._parsed, self._decide, is_live=source.is_live)

    def _parsed(self, batch: JsonBatch, count: int) -> list[object]:
        found = []
        for value in batch.values[:count]:
            with suppress(ItemError):
                found.append(jsontext.parse(value))
        return found

    def _decide(self, sample: list[object]) -> Choice | None:
        self.sample, self.reader = sample, Reader(self.reading, self.report, sample)
        self.choice = self.reader.choice
        self.has_posts = self.reader.has_known_posts or bool(
            self.choice and self.choice.has_content
        )
        return self.choice

    def blocks(self, naming: Naming, *, keeps_bytes: bool = False) -> Iterator[Block]:
        decoder = CompiledDecoder(self.reader)
        for batch in self._batches:
            block = self._read(batch, naming, decoder)
            yield block._replace(written=batch.values) if keeps_bytes else block

    def _read(self, batch: JsonBatch, naming: Naming, decoder: CompiledDecoder) -> Block:
        values = batch.values
        fit = [one if len(one) <= limits.RECORD_BYTES else None for one in values]

        def in_bulk(origins: Callable[[Any], Origins], now: float) -> list[tuple[list[int], Rows]]:
            found: Iterator[tuple[Indices, Rows]] = decoder.read(fit, origins, now)
            return [(rows.tolist(), read) for rows, read in found]

        def fields(row: int) -> list[Record]:
            try:
                return self.reader.read(jsontext.parse(values[row]))
            except ItemError as error:
                if "not UTF-8" in str(error):
                    raise ItemError(f"{error} Name the file's encoding with --encoding.") from None
                raise

        return self._block(batch, naming, in_bulk, fields)


class SampledTable(Sampled):
    def __init__(
        self, table: Table, reading: Reading, report: Report, *, as_written: bool = False
    ) -> None:
        """Cells that are `as_written` are read as the same values in JSON would be."""
        self._table, self._is_table = table, not as_written
        uses = Counter(table.columns)
        self._numbers = {
            name if name and uses[name] == 1 else f"#{number + 1}": number
            for number, name in enumerate(table.columns)
        }
        super().__init__(self._with_columns(reading), report)
        self.reader = None
        self.sample: list[Record] = []
        self._batches = _sample(table.batches, self._records, self._decide)
        unnamed = self.choice.unnamed if self.choice and self.sample else set()
        unnamed = unnamed - {"text"} if names.candidates("description", self._numbers) else unnamed
        for name in (name for name in uses if uses[name] > 1):
            if role := min(names.roles_of(name) & unnamed, default=None):
                raise SievestreamError(
                    f"{table.name} has two columns named {quote(name)}. Choose one by its number, "
                    f"as in --field '{role}=#{table.columns.index(name) + 1}'"
                )

    @property
    def is_nested(self) -> bool:
        return self.reader is not None

    def _with_columns(self, reading: Reading) -> Reading:
        """With each path that an option gives spelled as its column is."""

        def column(path: str, purpose: str = "") -> str:
            by_number = {f"#{number + 1}": name for name, number in self._numbers.items()}
            top = path.partition(".")[0]
            if found := by_number.get(path) or names.column(self._numbers, path):
                return found
            if top in self._numbers:
                return path
            seen = ", ".join(map(quote, self._table.columns[:40]))
            cause = f"has no column {quote(path)}{purpose}. It has: {seen}"
            raise NoPostsError(self._table.name, cause)

        given = {name: "|".join(map(column, paths)) for name, paths in reading.alternatives.items()}
        changes: dict[str, object] = {"field": tuple(f"{n}={p or '-'}" for n, p in given.items())}
        if reading.group_by and reading.group_by not in Reading.FIELDS:
            changes["group_by"] = column(reading.group_by, " for --group-by")
        return reading.model_copy(update=changes)

    def _records(self, batch: TableBatch, count: int) -> list[Record]:
        columns = (batch.column(number)[:count] for number in self._numbers.values())
        rows = (
            row for at, row in enumerate(zip(*columns, strict=True)) if at not in batch.problems
        )
        return [
            {
                n: cell
                for n, cell in zip(self._numbers, row, strict=True)
                if type(cell) is not Absent
            }
            for row in rows
        ]

    def _decide(self, sample: list[Record]) -> Choice | None:
        self.sample = sample
        is_nested = any(isinstance(cell, dict) for row in sample for cell in row.values())
        roles = {role for name in self._numbers for role in names.roles_of(name)}
        if is_nested and roles.isdisjoint((*CONTENT, "title")) and not self.reading.field:
            # Its rows are an API's records, which may be pages or in a network's format.
            self.reader = Reader(self.reading, self.report, sample)
            self.choice = self.reader.choice
        else:
            profile = Profile.of(sample or [dict.fromkeys(self._numbers)])
            separator = self._table.separator
            self.choice = choose(
                profile, self.reading, is_table=self._is_table, separator=separator
            )
        is_known = bool(self.reader and self.reader.has_known_posts)
        self.has_posts = is_known or bool(self.choice and self.choice.has_content)
        return self.choice

    def blocks(self, naming: Naming, *, keeps_bytes: bool = False) -> Iterator[Block]:
        watcher = Reader(self.reading, self.report)
        for batch in self._batches:
            block = self._read(batch, naming, watcher)
            if keeps_bytes:
                rows = range(len(batch.numbers))
                block = block._replace(
                    written=[batch.written(r) if r in block.problems else None for r in rows]
                )
            yield block
            if naming.first_row is not None:
                naming = naming._replace(first_row=naming.first_row + len(batch.numbers))

    def _read(self, batch: TableBatch, naming: Naming, watcher: Reader) -> Block:
        count = len(batch.numbers)
        if reader := self.reader:
            records = self._records(batch._replace(problems={}), count)
            return self._block(batch, naming, lambda *_: [], lambda row: reader.read(records[row]))
        assert self.choice
        mapping = self.choice.mapping
        paths = {path for some in mapping.paths.values() for path in some}
        tops = {path if path in self._numbers else path.partition(".")[0] for path in paths}
        cells = {name: batch.column(self._numbers[name]) for name in tops & self._numbers.keys()}

        @cache
        def column(path: str) -> Column:
            top = path if path in cells else path.partition(".")[0]
            values = cells.get(top, [None] * count)
            return Column.of(values if top == path else [reach({top: v}, path) for v in values])

        def in_bulk(origins: Callable[[Any], Origins], now: float) -> list[tuple[list[int], Rows]]:
            read = Rows(mapping, self.reading, column, count, origins(range(count)), now)
            watcher.watch_ids(mapping, read.repeats())
            return [(list(range(count)), read)]

        def fields(row: int) -> list[Record]:
            record = {name: values[row] for name, values in cells.items()}
            if any(type(cell) is Absent for cell in record.values()):
                width = len(self._numbers)
                have = sum(type(batch.column(n)[row]) is not Absent for n in range(width))
                raise ItemError(f"this row has {have} cells, and the header has {width}.")
            if any(isinstance(cell, str) and _UNDECODED.search(cell) for cell in record.values()):
                raise ItemError(
                    "this row is not in the same encoding as those before it. "
                    "--encoding names one for all."
                )
            return [mapping.apply(record, self.report)]

        return self._block(batch, naming, in_bulk, fields)

    def advice(self) -> str:
        """For a table in which no text was found: a flag that finds one in the sample."""
        profile = Profile.of(self.sample)
        for name in sorted(profile.kinds, key=lambda path: -profile.prose(path))[:1]:
            reading = self.reading.model_copy(
                update={"field": (*self.reading.field, f"text={name}")}
            )
            post = choose(profile, reading, is_table=True).mapping.apply
            if any(post(row, SILENT).get("text") for row in self.sample) and profile.prose(name):
                return f"--field 'text={name}'"
        return "--field text=COLUMN"
