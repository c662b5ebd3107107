"""Reads a table or a file of JSON: a sample chooses the mapping, which is applied to all of it."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from math import nan
from typing import Any

from sievestream.inputs import jsontext, times
from sievestream.inputs.blocks import Block, RecordBatch
from sievestream.inputs.columns import Cells, ColumnReader, CompiledDecoder, by_path
from sievestream.inputs.items import Checked, build
from sievestream.inputs.mapping import names
from sievestream.inputs.mapping.choice import Choice, choose
from sievestream.inputs.mapping.mapping import IdWatch, reach
from sievestream.inputs.mapping.profile import Profile
from sievestream.inputs.reader import Reader
from sievestream.inputs.records import (
    CONTENT,
    SILENT,
    USABLE,
    JsonBatch,
    JsonRecords,
    NoPostsError,
    Record,
    Report,
    Table,
    TableBatch,
)
from sievestream.inputs.sources.rows import ShortRowError
from sievestream.model import limits
from sievestream.model.errors import ItemError, Option, Remark, SievestreamError, quote
from sievestream.model.options import Reading

SAMPLE = 1_000
_SAMPLE_FOR_DATES = 20_000
"""So many records are looked through for a day above 12, which tells day from month."""
_SAMPLE_BYTES = 4 * limits.RECORD_BYTES
_UNDECODED = re.compile("[\udc80-\udcff]")
_Fields = Callable[[int], list[Record]]
"""Reads one record of a batch, into the fields of each of its posts."""


class SampledSource:
    """A table or a file of JSON, with the mapping that its first records chose."""

    def __init__(
        self,
        source: Table | JsonRecords,
        reading: Reading,
        report: Report,
        *,
        as_written: bool = False,
    ) -> None:
        """Cells that are `as_written` are read as the same values in JSON would be."""
        self.reading, self._report = reading, report
        self._source, self._as_written = source, as_written
        self._batches: Iterator[Any] = source.batches
        self._ids = IdWatch(report)
        self.sample: list[Any] = []
        self.choice: Choice | None = None
        self.reader: Reader | None = None
        """None for a table whose rows are the posts."""
        self.is_live = isinstance(source, JsonRecords) and source.is_live
        self.workbook = source.workbook if isinstance(source, Table) else None
        if isinstance(source, JsonRecords):
            self._take_sample()
            return
        uses = Counter(source.columns)
        self._numbers = {
            name if name and uses[name] == 1 else f"#{number + 1}": number
            for number, name in enumerate(source.columns)
        }
        self.reading = self._with_columns(reading, source)
        self._take_sample()
        unnamed = self.choice.unnamed if self.choice and self.sample else set[str]()
        if names.candidates("description", self._numbers):
            unnamed = unnamed - {"text"}
        for name, count in uses.items():
            if count > 1 and names.roles_of(name) & unnamed:
                role = min(names.roles_of(name) & unnamed)
                option = Option("field", f"{role}=#{source.columns.index(name) + 1}")
                cause = f"{source.name} has two columns named {quote(name)}. "
                raise SievestreamError(Remark(cause, "Choose one by its number, as in ", option))

    @property
    def has_posts(self) -> bool:
        if self.reader and self.reader.has_known_posts:
            return True
        return bool(self.choice and self.choice.mapping.paths.keys() & {*USABLE, "title"})

    def _with_columns(self, reading: Reading, table: Table) -> Reading:
        """With each path that an option gives spelled as its column is, and the header's zone."""
        changes: dict[str, object] = {}
        if table.zone and not reading.timezone:
            self._report.warn(f"its times are read in {table.zone}, as its header states.")
            changes["timezone"] = table.zone

        def column(path: str, *purpose: object) -> str:
            by_number = {f"#{number + 1}": name for name, number in self._numbers.items()}
            top = path.partition(".")[0]
            found = by_number.get(path) or names.column(self._numbers, path)
            if found or top in self._numbers:
                return found or path
            seen = ", ".join(map(quote, table.columns[:40]))
            cause = Remark(f"has no column {quote(path)}", *purpose, f". It has: {seen}")
            raise NoPostsError(table.name, cause)

        given = {name: "|".join(map(column, paths)) for name, paths in reading.alternatives.items()}
        changes["field"] = tuple(f"{n}={p or '-'}" for n, p in given.items())
        if reading.group_by and reading.group_by not in Reading.FIELDS:
            changes["group_by"] = column(reading.group_by, " for ", Option("group_by"))
        return reading.model_copy(update=changes)

    def _take_sample(self) -> None:
        """Decides by the first records. The batches that they came from are still to be read."""
        held: list[Any] = []
        ahead, size = self._read_ahead(held), 0
        for batch in ahead:
            self.sample += self._records(batch, SAMPLE - len(self.sample))
            if isinstance(batch, JsonBatch):
                size += sum(map(len, batch.values))
            if len(self.sample) >= SAMPLE or size > _SAMPLE_BYTES or self.is_live:
                break
        self._decide()
        if self.choice and self.choice.needs_date_order and not self.is_live:
            paths, count = self.choice.mapping.paths["created_at"], 0
            for batch in chain(held.copy(), ahead):
                later = self._records(batch, len(batch.numbers))
                count += len(later)
                telling = [one for one in later if _shows_order(one, paths)]
                if telling:
                    self.sample.append(telling[0])
                    self._decide()
                if telling or count > _SAMPLE_FOR_DATES:
                    break
        self._batches = chain(held, self._batches)

    def _read_ahead(self, held: list[Any]) -> Iterator[Any]:
        try:
            for batch in self._batches:
                held.append(batch)
                yield batch
        except Exception as error:
            if not held:
                raise
            self._batches = _raising(error)

    def _records(self, batch: TableBatch | JsonBatch, count: int) -> list[Any]:
        """Those of the first `count` that can be read."""
        records: list[object] = []
        if isinstance(batch, JsonBatch):
            for value in batch.values[:count]:
                with suppress(ItemError):
                    records.append(jsontext.parse(value))
            return records
        columns = (batch.column(number)[:count] for number in self._numbers.values())
        for at, row in enumerate(zip(*columns, strict=True)):
            if at not in batch.problems:
                pairs = zip(self._numbers, row, strict=True)
                records.append({name: one for name, one in pairs if type(one) is not ShortRowError})
        return records

    def _decide(self) -> None:
        if isinstance(self._source, JsonRecords) or self._holds_api_records():
            self.reader = Reader(self.reading, self._report, self.sample)
            self.choice = self.reader.choice
            return
        profile = Profile.of(self.sample or [dict.fromkeys(self._numbers)])
        is_table, separator = not self._as_written, self._source.separator
        self.choice = choose(profile, self.reading, is_table=is_table, separator=separator)

    def _holds_api_records(self) -> bool:
        """Such a table's rows may be pages, or in a network's format."""
        is_nested = any(isinstance(cell, dict) for row in self.sample for cell in row.values())
        roles = {role for name in self._numbers for role in names.roles_of(name)}
        return is_nested and roles.isdisjoint((*CONTENT, "title")) and not self.reading.field

    def blocks(
        self, prefix: str, source: str, *, has_rows: bool = False, keeps_bytes: bool = False
    ) -> Iterator[Block]:
        """`prefix` and a record's number make an id, and `source` is for a post with no author.

        If it `has_rows`, those numbers are places in the library's stream.
        """
        decoder = self.reader and CompiledDecoder(self.reader)
        counts_reposts = not self.choice or self.choice.counts_reposts
        for raw in self._batches:
            batch = _batch_of(raw.numbers, prefix, source)
            batch.first_row = raw.numbers[0] if has_rows else None
            written: Sequence[bytes | None]
            if isinstance(raw, JsonBatch):
                assert decoder
                fields, written = _read_json(raw, batch, decoder), raw.values
            else:
                fields, written = self._read_table(raw, batch), ()
            for row, problem in raw.problems.items():
                batch.found[row] = problem
            block = batch.block(partial(self._check, batch, fields), prefix, raw.numbers)
            if keeps_bytes and isinstance(raw, TableBatch):
                rows = range(batch.count)
                written = [raw.written(row) if row in block.problems else None for row in rows]
            yield block._replace(
                written=written if keeps_bytes else (), counts_reposts=counts_reposts
            )

    def _check(self, batch: RecordBatch, fields: _Fields, row: int) -> Checked:
        posts = fields(row)
        batch.retweets.update((row, str(post.get("id"))) for post in posts if "retweet" in post)
        return build(posts, batch.origin(row), batch.now, self.reading)

    def _read_table(self, raw: TableBatch, batch: RecordBatch) -> _Fields:
        """Reads what it can by column, and returns the way to read each other row."""
        if reader := self.reader:
            records = self._records(raw._replace(problems={}), batch.count)
            return lambda row: reader.read(records[row])
        assert self.choice
        mapping = self.choice.mapping
        paths = {path for some in mapping.paths.values() for path in some}
        tops = {path if path in self._numbers else path.partition(".")[0] for path in paths}
        cells = {n: Cells.of(raw.column(self._numbers[n])) for n in tops & self._numbers.keys()}
        rows = list(range(batch.count))
        ColumnReader(mapping, by_path(cells.get, batch.count), batch, rows).read(
            self.reading, self._ids
        )

        def fields(row: int) -> list[Record]:
            record = {name: column.values[row] for name, column in cells.items()}
            for cell in record.values():
                if type(cell) is ShortRowError:
                    raise cell
            if any(isinstance(cell, str) and _UNDECODED.search(cell) for cell in record.values()):
                raise ItemError(
                    "this row is not in the same encoding as those before it. "
                    "--encoding names one for all."
                )
            return [mapping.apply(record, self._report)]

        return fields

    def advice(self) -> Option:
        """For a table in which no text was found: an option that finds one in the sample."""
        profile = Profile.of(self.sample)
        name = max(profile.kinds, key=profile.prose, default="")
        reading = self.reading.model_copy(update={"field": (*self.reading.field, f"text={name}")})
        mapping = choose(profile, reading, is_table=True).mapping
        if profile.prose(name) and any(mapping.apply(r, SILENT).get("text") for r in self.sample):
            return Option("field", f"text={name}")
        return Option("field", "text=COLUMN")


def _batch_of(numbers: Sequence[int | str], prefix: str, source: str) -> RecordBatch:
    def place(row: int) -> str:
        return f"{prefix}{numbers[row]}"

    return RecordBatch(len(numbers), place, lambda _: source, lambda _: nan)


def _read_json(raw: JsonBatch, batch: RecordBatch, decoder: CompiledDecoder) -> _Fields:
    """Reads what it can by column, and returns the way to read each other record."""
    batch.offer(raw.values)
    decoder.read(batch, batch.unread(range(batch.count)))

    def fields(row: int) -> list[Record]:
        try:
            return decoder.reader.read(raw.values[row])
        except ItemError as error:
            if _UNDECODED.search((batch.values[row] or b"").decode(errors="surrogateescape")):
                raise ItemError(f"{error} Name the file's encoding with --encoding.") from None
            raise

    return fields


def _shows_order(record: object, paths: Sequence[str]) -> bool:
    dates = (reach(record, path) for path in paths) if isinstance(record, dict) else ()
    return any(isinstance(one, str) and times.order_shown(one) for one in dates)


def _raising(error: Exception) -> Iterator[Any]:
    """Damage is reported in its turn, after the records before it."""
    yield from ()
    raise error
