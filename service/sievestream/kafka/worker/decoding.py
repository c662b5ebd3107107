"""From Kafka records to a chunk, and to dead letters."""

from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import chain, groupby
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from confluent_kafka import Message

from sievestream.inputs import fields
from sievestream.inputs.binary_events import BinaryEvent, posts_in
from sievestream.inputs.blocks import Block, Draft, RecordBatch
from sievestream.inputs.columns import CompiledDecoder
from sievestream.inputs.items import Checked, Checker, deletions_by_key
from sievestream.inputs.partial_decoders import PartialDecoder
from sievestream.kafka.client import scan
from sievestream.kafka.client.letters import first_arrival
from sievestream.kafka.registry import source_records
from sievestream.model.chunk import Arrival, Chunk, Columns, Tally
from sievestream.model.errors import NAME_THE_TEXT, ItemError, Remark
from sievestream.model.item import Deletion, Item
from sievestream.model.phrases import Narrowing, withdrawal
from sievestream.protocol.deleted_ids import deleted_id

if TYPE_CHECKING:
    from sievestream.kafka.registry.schema_registry import SchemaRegistry

Cursor: TypeAlias = tuple[int, int | None]
"""The next offset, and the leader epoch of the record before it."""


def _epoch(message: Message) -> int | None:
    epoch = message.leader_epoch()
    return epoch if epoch is not None and epoch >= 0 else None


class FetchedRecords:
    """The new records among the messages of a fetch.

    A log can lose its tail, by a power cut or an unclean election, and use those offsets again. The
    client then goes back. Old records have an old leader epoch, and are skipped.
    """

    def __init__(
        self,
        messages: list[Message],
        keys: Mapping[tuple[str, int], str],
        cursors: Mapping[str, Cursor],
    ) -> None:
        self.messages: list[Message] = []
        self.values: list[bytes | BinaryEvent | None] = []
        self.partitions: list[str] = []
        self.tallies: dict[str, Tally] = {}
        self.sizes: Counter[str] = Counter()
        self.rows: dict[str, list[range]] = {}
        """Of each topic, among `messages`."""
        self.losses: list[tuple[str, range]] = []
        """Offsets that were read, and that their partition has lost since."""
        self._cursors = cursors
        for topic, of_topic in groupby(messages, Message.topic):
            for partition, run in groupby(of_topic, Message.partition):
                self._take(topic or "", keys.get((topic or "", partition or 0)), list(run))

    def _take(self, topic: str, key: str | None, run: list[Message]) -> None:
        has_errors = any(map(Message.error, run))
        if has_errors:
            run = [m for m in run if not (error := m.error()) or scan.is_end(error)]
        if not (key and run):
            return
        tally = self.tallies.get(key)
        offset, epoch = (
            (tally.end, tally.leader_epoch) if tally else self._cursors.get(key, (0, None))
        )
        first, last = run[0].offset() or 0, run[-1].offset() or 0
        goes_back = first < offset or last - first < len(run) - 1
        if goes_back and not (run := self._new(key, run, offset, epoch)):
            return
        tally = self.tallies.setdefault(key, Tally(leader_epoch=epoch))
        # The end of a partition can lie beyond its last record: transaction markers take offsets.
        tally.end = (run[-1].offset() or 0) + (not run[-1].error())
        run = [message for message in run if not message.error()] if has_errors else run
        tally.leader_epoch = _epoch(run[-1]) if run else tally.leader_epoch
        values = list(map(Message.value, run))
        tally.seen += len(run)
        self.sizes[topic] += sum(map(len, filter(None, values)))
        start = len(self.messages)
        self.rows.setdefault(topic, []).append(range(start, start + len(run)))
        self.messages += run
        self.values += values
        self.partitions += [key] * len(run)

    def _new(self, key: str, run: list[Message], offset: int, epoch: int | None) -> list[Message]:
        kept = []
        for message in run:
            at, is_end = message.offset() or 0, bool(message.error())
            if at < offset:
                if not is_end and (epoch is None or (_epoch(message) or 0) <= epoch):
                    continue
                self.losses.append((key, range(at, offset)))
            kept.append(message)
            offset, epoch = (at, epoch) if is_end else (at + 1, _epoch(message))
        return kept


class Decoded(NamedTuple):
    chunk: Chunk
    rejects: list[tuple[Message, str]]
    sizes: Counter[str]
    """Bytes by topic."""
    losses: list[tuple[str, range]]


def commonest_length(
    messages: list[Message], checker: Checker, registry: "SchemaRegistry | None" = None
) -> int | None:
    """The vector length to propose for a stream that has none yet."""
    lengths: Counter[int] = Counter()
    for number, message in enumerate(messages):
        if lengths and number % 100 == 0:
            break
        with suppress(ItemError):
            value = None if message.error() else source_records.value_of(message, registry)
            reader = checker.reader(message.topic() or "")
            for record in posts_in(value or b"", reader):
                lengths[len(fields.vector(record.get("vector"))) // 8] += 1
    return lengths.most_common(1)[0][0] if lengths else None


class Decoder:
    def __init__(self, prefix: str, registry: "SchemaRegistry | None" = None) -> None:
        self._prefix, self._registry = prefix, registry
        self._checker: Checker | None = None
        self._fast_readers: dict[str, list[CompiledDecoder | PartialDecoder]] = {}
        """By source, in the order in which they are tried."""
        self._last_timed: dict[str, tuple[str, int]] = {}
        """By partition, the id and the offset of the last deletion that had a time."""

    def decode(
        self,
        messages: list[Message],
        keys: Mapping[tuple[str, int], str],
        checker: Checker,
        cursors: Mapping[str, Cursor] | None = None,
    ) -> Decoded:
        """Records of partitions that are not in `keys` are passed over."""
        fetched, registry = FetchedRecords(messages, keys, cursors or {}), self._registry
        messages, values, partitions = fetched.messages, fetched.values, fetched.partitions
        batch, options = self._batch_of(fetched), checker.options

        def arrival(row: int) -> Arrival:
            return Arrival(partitions[row], messages[row].offset() or 0, batch.time(row))

        def item_arrival(at: int) -> Arrival:
            return first_arrival(messages[rows[at]], arrival(rows[at]))

        def check(row: int) -> Checked:
            if values[row] is None:
                return deletions_by_key(source_records.key_of(messages[row], registry), options)
            return checker.check(values[row], batch.origin(row), batch.now)

        for topic, runs in fetched.rows.items() if checker.reads_words else ():
            readers = self._readers_of(topic.removeprefix(self._prefix), checker)
            _read_fast(batch, batch.unread(chain(*runs)), readers)
        block = batch.block(check)
        items, rows = block.items, block.rows

        def item(at: int) -> Item:
            if type(items[at]) is Draft:
                [whole], _ = check(rows[at])
                assert isinstance(whole, Item)
                items[at] = whole
            return items[at]

        withdrawals = _narrow(block, item, Narrowing(options)) if options.narrows else []
        skipped = _tally(block, fetched)
        for row, deletion in withdrawals:
            block.deletions.append((row, deletion))
            fetched.tallies[partitions[row]].deleted += row not in skipped
        sent_to = partitions if block.is_one_item_each else [partitions[row] for row in rows]
        chunk = Chunk(Columns.of(items), item, sent_to, fetched.tallies, item_arrival)
        chunk.deleted = self._deleted(block, fetched, arrival)
        chunk.date_no_later_than(batch.now, options)
        rejects = [_reject(messages[row], problem) for row, problem in block.problems.items()]
        return Decoded(chunk, rejects, fetched.sizes, fetched.losses)

    def _batch_of(self, fetched: FetchedRecords) -> RecordBatch:
        """Each value that needs a schema is turned into JSON, and a CloudEvent's into an event."""
        messages = fetched.messages

        def place(row: int) -> str:
            message = messages[row]
            return f"{message.topic()}:{message.partition()}:{message.offset()}"

        def source(row: int) -> str:
            return (messages[row].topic() or "").removeprefix(self._prefix)

        def time(row: int) -> float:
            stamp = messages[row].timestamp()[1]
            return stamp / 1000 if stamp >= 0 else batch.now

        batch = RecordBatch(len(messages), place, source, time)
        values = list(map(Message.value, messages)) if self._registry else []
        for row in source_records.rows_to_open(messages, values):
            try:
                fetched.values[row] = source_records.value_of(messages[row], self._registry)
            except ItemError as error:
                batch.found[row] = error
        batch.offer(fetched.values)
        return batch

    def _readers_of(self, source: str, checker: Checker) -> list[CompiledDecoder | PartialDecoder]:
        if checker is not self._checker:
            self._checker, self._fast_readers = checker, {}
        if source not in self._fast_readers:
            self._fast_readers[source] = [CompiledDecoder(checker.reader(source))]
            if PartialDecoder.suits(checker.options):
                self._fast_readers[source].append(PartialDecoder(checker.options))
        return self._fast_readers[source]

    def _deleted(
        self, block: Block, fetched: FetchedRecords, arrival: Callable[[int], Arrival]
    ) -> list[str]:
        """A tombstone right after a deletion with a time is part of it, as Debezium writes them."""
        deleted = []
        for row, one in sorted(block.deletions, key=lambda deletion: deletion[0]):
            partition, offset = fetched.partitions[row], fetched.messages[row].offset() or 0
            follows = self._last_timed.get(partition) == (one.id, offset - 1)
            if one.time:
                self._last_timed[partition] = one.id, offset
            elif follows and fetched.values[row] is None:
                continue
            deleted.append(deleted_id(one, arrival(row)) if one.of_source or one.time else one.id)
        return deleted


def _read_fast(
    batch: RecordBatch, rows: list[int], readers: list[CompiledDecoder | PartialDecoder]
) -> None:
    """Next time the one that took most records goes first: a failed decode costs as much."""
    taken = []
    for reader in readers:
        if rows:
            reader.read(batch, rows)
        left = batch.unread(rows)
        taken.append(len(rows) - len(left))
        rows = left
    if taken[0] < taken[-1]:
        readers.reverse()


def _narrow(
    block: Block, item: Callable[[int], Item], narrowing: Narrowing
) -> list[tuple[int, Deletion]]:
    """Puts each post's copies in its place. Returns the withdrawals of edits with none."""
    posts = [(row, item(at)) for at, row in enumerate(block.rows)]
    withdrawals = []
    block.items.clear()
    block.rows.clear()
    for row, post in posts:
        copies = narrowing.copies(post)
        block.items.extend(copies)
        block.rows.extend([row] * len(copies))
        if not copies and (deletion := withdrawal(post)):
            withdrawals.append((row, deletion))
    return withdrawals


def _tally(block: Block, fetched: FetchedRecords) -> set[int]:
    """Counts the records by partition. Returns those that held nothing, which are skipped."""
    if block.is_one_item_each:
        return set()
    partitions, tallies = fetched.partitions, fetched.tallies
    skipped = set(range(len(partitions))).difference(block.rows, block.problems)
    for row in block.problems:
        tallies[partitions[row]].rejected += 1
    for row, one in block.deletions:
        skipped.discard(row)
        # A tombstone counts once, though its key may be read in two ways.
        is_repeat = one.implied and fetched.values[row] is None
        tallies[partitions[row]].deleted += not is_repeat
    for partition, count in Counter(map(partitions.__getitem__, skipped)).items():
        tallies[partition].skipped += count
    return skipped


def _reject(message: Message, problem: ItemError) -> tuple[Message, str]:
    """A worker goes by a record's names alone. A sample's values may still find its text."""
    reason = str(problem)
    if NAME_THE_TEXT in Remark(problem).parts:
        reason += f" `sievestream inspect --topic {message.topic()}` looks for the path."
    return message, reason
