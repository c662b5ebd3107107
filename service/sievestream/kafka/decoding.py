"""From Kafka records to a chunk, and to dead letters."""

import time
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from confluent_kafka import Message

from sievestream.inputs import fields
from sievestream.inputs.fast_path import Plain, PlainDecoder, columns_of
from sievestream.inputs.items import Checked, Checker, Origin, language_of
from sievestream.kafka.fetched_records import Cursor, FetchedRecords
from sievestream.model.chunk import Arrival, Chunk, Columns
from sievestream.model.errors import ItemError
from sievestream.model.item import Deletion, Item
from sievestream.objectives.interface import Mask
from sievestream.protocol.deleted_ids import deleted_id

if TYPE_CHECKING:
    from sievestream.kafka.schema_registry import SchemaRegistry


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
            value = b"" if message.error() else message.value() or b""
            value = registry.value(value) if registry else value
            for record in checker.unpack(value, message.topic() or ""):
                lengths[len(fields.vector(record.get("vector"))) // 8] += 1
    return lengths.most_common(1)[0][0] if lengths else None


class Decoder:
    """Plain items are decoded as columns, and the other records one at a time."""

    def __init__(self, prefix: str, registry: "SchemaRegistry | None" = None) -> None:
        self._prefix, self._registry = prefix, registry
        self._plain = PlainDecoder()

    def decode(
        self,
        messages: list[Message],
        keys: Mapping[tuple[str, int], str],
        checker: Checker,
        cursors: Mapping[str, Cursor] | None = None,
    ) -> Decoded:
        """Records of partitions that are not in `keys` are passed over."""
        records, now = FetchedRecords(messages, keys, cursors or {}), time.time()
        messages, values, lengths = records.messages, records.values, records.lengths
        registry, unreadable = self._registry, {}
        if registry:
            unreadable = _to_json(values, registry)
            lengths = [len(value or b"") for value in values]

        def origin(row: int) -> Origin:
            message = messages[row]
            topic, stamp = message.topic() or "", message.timestamp()[1]
            place = f"{topic}:{message.partition()}:{message.offset()}"
            return Origin(
                place, topic.removeprefix(self._prefix), stamp / 1000 if stamp >= 0 else now
            )

        rows: list[Plain] = []
        columns, usable = Columns.of([]), np.zeros(len(values), bool)
        if PlainDecoder.suits(checker):
            rows = self._plain.decode(values)
            columns, usable = columns_of(rows, np.array(lengths, float), origin, now)
            if name := checker.options.group_by:
                groups = [getattr(one, name) or "" for one in rows]
                if name == "source" and not all(groups):
                    groups = [group or origin(row).source for row, group in enumerate(groups)]
                columns = columns._replace(groups=groups)

        def plain_item(row: int) -> Item:
            one, time, weight = rows[row], float(columns.times[row]), float(columns.weights[row])
            keywords = one.keywords and tuple(dict.fromkeys(one.keywords))
            content = one.text, one.url, keywords, None, language_of(one.lang, checker.options)
            source, group = one.source or origin(row).source, columns.groups and columns.groups[row]
            return Item(columns.ids[row], source, time, weight, *content, None, group or None)

        def arrival(row: int) -> Arrival:
            return Arrival(records.partitions[row], messages[row].offset() or 0, origin(row).time)

        chunk = Chunk(columns, plain_item, records.partitions, records.tallies, arrival)
        decoded = Decoded(chunk, [], records.sizes, records.losses)
        if usable.all():
            return decoded

        def check(row: int) -> Checked:
            if row in unreadable:
                return Checked([], unreadable[row])
            if values[row] is None:
                key = messages[row].key()
                return Checked([checker.deletion(registry.key(key) if registry and key else key)])
            return checker.check(values[row], origin(row), now)

        return _with_the_rest(decoded, usable, messages, check)


def _to_json(values: list[bytes | None], registry: "SchemaRegistry") -> dict[int, str]:
    """In place. Returns what is wrong with each row that cannot be read."""
    unreadable = {}
    for row, value in enumerate(values):
        try:
            values[row] = value and registry.value(value)
        except ItemError as error:
            unreadable[row] = str(error)
    return unreadable


def _with_the_rest(
    decoded: Decoded,
    usable: Mask,
    messages: list[Message],
    check: Callable[[int], Checked],
) -> Decoded:
    """Check the records that the fast path left, and put their items in their places."""
    fast, items, rows, deleted = decoded.chunk, [], [], []
    for row in np.flatnonzero(~usable).tolist():
        message, tally = messages[row], fast.tallies[fast.partitions[row]]
        try:
            found, problem = check(row)
        except ItemError as error:
            found, problem = [], str(error)
        if problem:
            tally.rejected += 1
            decoded.rejects.append((message, problem))
        tally.skipped += not (found or problem)
        for item in found:
            if isinstance(item, Deletion):
                tally.deleted += 1
                deleted.append(deleted_id(item, fast.arrival(row)))
            else:
                items.append(item)
                rows.append(row)
    slow, kept = Columns.of(items), np.flatnonzero(usable)
    places = np.concatenate([np.array(rows, np.intp), kept])
    order = places.argsort(kind="stable")
    ids = slow.ids + [fast.ids[row] for row in kept.tolist()]
    numbers = zip(slow[1:4], (fast.times, fast.weights, fast.sizes), strict=True)
    times, weights, sizes = (np.concatenate([one, other[kept]])[order] for one, other in numbers)
    columns = Columns([ids[at] for at in order.tolist()], times, weights, sizes, None, slow.edited)
    if slow.groups or fast.groups:
        groups = slow.groups or [""] * len(items)
        groups += [fast.groups[row] if fast.groups else "" for row in kept.tolist()]
        columns = columns._replace(groups=[groups[at] for at in order.tolist()])

    def item_at(row: int) -> Item:
        at = int(order[row])
        return items[at] if at < len(items) else fast.item(int(places[at]))

    partitions = [fast.partitions[row] for row in places[order].tolist()]
    chunk = Chunk(
        columns,
        item_at,
        partitions,
        fast.tallies,
        lambda row: fast.arrival(int(places[order[row]])),
        deleted,
    )
    return decoded._replace(chunk=chunk)
