"""From Kafka records to a chunk, and to dead letters."""

import time
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import compress, count, groupby
from typing import Any, NamedTuple

import numpy as np
from confluent_kafka import Message

from sievestream.core.chunk import Chunk, Columns, Tally
from sievestream.errors import ItemError
from sievestream.formats import fields
from sievestream.formats.plain import Plain, PlainDecoder, columns_of, item_of
from sievestream.formats.records import Checker, Origin
from sievestream.item import Deletion, Item
from sievestream.kafka import reading
from sievestream.kafka.catalog import topic_of
from sievestream.objectives.interface import Mask


class Decoded(NamedTuple):
    chunk: Chunk
    rejects: list[tuple[Message, str]]
    sizes: Counter[str]
    """Bytes by topic."""


def commonest_length(messages: list[Message], checker: Checker) -> int | None:
    """The vector length to propose for a stream that has none yet."""
    lengths: Counter[int] = Counter()
    for message in messages[:100] if len(messages) > 100 else messages:
        with suppress(ItemError):
            for record in [] if message.error() else checker.unpack(message.value() or b""):
                lengths[len(fields.vector(record.get("vector"))) // 8] += 1
    if not lengths and len(messages) > 100:
        return commonest_length(messages[100:], checker)
    return lengths.most_common(1)[0][0] if lengths else None


class Decoder:
    """Every loop over all the records is in C. Those that are not plain items take the slow way."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix
        self._plain = PlainDecoder()

    def decode(
        self, messages: list[Message], keys: Mapping[tuple[str, int], str], checker: Checker
    ) -> Decoded:
        """Records of partitions that are not in `keys` are passed over."""
        messages, partitions, tallies = _tallied(messages, keys)
        values, now = list(map(Message.value, messages)), time.time()
        lengths = np.fromiter(map(len, [v or b"" for v in values]), float, len(values))

        def origin(row: int) -> Origin:
            message = messages[row]
            topic, stamp = message.topic() or "", message.timestamp()[1]
            place = f"{topic}:{message.partition()}:{message.offset()}"
            return Origin(
                place, topic.removeprefix(self._prefix), stamp / 1000 if stamp >= 0 else now
            )

        rows: list[Plain] = []
        columns, usable = Columns.of([]), np.zeros(len(values), bool)
        if PlainDecoder.suits(checker.options):
            rows = self._plain.decode(values)
            columns, usable = columns_of(rows, lengths, origin, now)

        def plain_item(row: int) -> Item:
            numbers = float(columns.times[row]), float(columns.weights[row])
            source = rows[row].source or origin(row).source
            return item_of(rows[row], columns.ids[row], *numbers, source, checker.options)

        decoded = Decoded(Chunk(columns, plain_item, partitions, tallies), [], Counter())
        start = 0
        for key, run in groupby(partitions):
            end = start + len(list(run))
            tallies[key].seen += end - start
            decoded.sizes[topic_of(key)] += int(lengths[start:end].sum())
            start = end
        if usable.all():
            return decoded
        return _with_the_rest(
            decoded, usable, messages, lambda row: checker.items(values[row], origin(row), now)
        )


def _tallied(
    messages: list[Message], keys: Mapping[tuple[str, int], str]
) -> tuple[list[Message], list[str], dict[str, Tally]]:
    """The records, the key of each, and where each partition now stands."""
    places = zip(map(Message.topic, messages), map(Message.partition, messages), strict=True)
    partitions: list[Any] = list(map(keys.get, places))  # type: ignore[arg-type]
    kept = None
    if any(errors := list(map(Message.error, messages))):
        for row in compress(count(), errors):
            if not reading.is_end(errors[row]):  # type: ignore[arg-type]
                partitions[row] = None
        kept = [key and not error for key, error in zip(partitions, errors, strict=True)]
    last = dict(zip(partitions, messages, strict=True))
    if last.pop(None, None) is not None and kept is None:
        kept = partitions
    # The end of a partition can lie beyond its last record: transaction markers take offsets.
    tallies = {key: Tally((m.offset() or 0) + (not m.error())) for key, m in last.items()}
    if kept is None:
        return messages, partitions, tallies
    return list(compress(messages, kept)), list(compress(partitions, kept)), tallies


def _with_the_rest(
    decoded: Decoded,
    usable: Mask,
    messages: list[Message],
    check: Callable[[int], list[Item | Deletion]],
) -> Decoded:
    """Check the records that the fast path left, and put their items in their places."""
    fast, items, rows, deleted = decoded.chunk, [], [], []
    for row in np.flatnonzero(~usable).tolist():
        message, tally = messages[row], fast.tallies[fast.partitions[row]]
        try:
            found = [_tombstone(message)] if message.value() is None else check(row)
        except ItemError as reason:
            tally.rejected += 1
            decoded.rejects.append((message, str(reason)))
            continue
        tally.skipped += not found
        for item in found:
            if isinstance(item, Deletion):
                tally.deleted += 1
                deleted.append(item.id)
            else:
                items.append(item)
                rows.append(row)
    slow, kept = Columns.of(items), np.flatnonzero(usable)
    places = np.concatenate([np.array(rows, np.intp), kept])
    order = places.argsort(kind="stable")
    ids = slow.ids + [fast.ids[row] for row in kept.tolist()]
    columns = Columns(
        [ids[at] for at in order.tolist()],
        np.concatenate([slow.times, fast.times[kept]])[order],
        np.concatenate([slow.weights, fast.weights[kept]])[order],
        np.concatenate([slow.sizes, fast.sizes[kept]])[order],
    )

    def item_at(row: int) -> Item:
        at = int(order[row])
        return items[at] if at < len(items) else fast.item(int(places[at]))

    partitions = [fast.partitions[row] for row in places[order].tolist()]
    return decoded._replace(chunk=Chunk(columns, item_at, partitions, fast.tallies, deleted))


def _tombstone(message: Message) -> Deletion:
    if not (key := message.key()):
        raise ItemError("this tombstone has no key to name the item that it deletes.")
    try:
        return Deletion(fields.label("the tombstone's key", key.decode()))
    except UnicodeDecodeError:
        raise ItemError("this tombstone's key is not UTF-8 text.") from None
