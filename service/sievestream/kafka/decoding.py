"""From Kafka records to a chunk, and to dead letters."""

import time
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from confluent_kafka import Message

from sievestream.core.chunk import Chunk, Tally
from sievestream.errors import ItemError
from sievestream.formats import fields
from sievestream.formats.records import Checker, Origin
from sievestream.item import Deletion, Item
from sievestream.kafka import reading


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


def decode(
    messages: list[Message], keys: Mapping[tuple[str, int], str], checker: Checker, prefix: str
) -> Decoded:
    """Records of partitions that are not in `keys` are passed over."""
    items: list[Item] = []
    partitions: list[str] = []
    deleted: list[str] = []
    tallies: dict[str, Tally] = {}
    rejects: list[tuple[Message, str]] = []
    sizes: Counter[str] = Counter()
    now = time.time()
    for message in messages:
        error = message.error()
        if error and not reading.is_end(error):
            continue
        topic, partition, offset = (
            message.topic() or "",
            message.partition() or 0,
            message.offset() or 0,
        )
        if not (key := keys.get((topic, partition))):
            continue
        tally = tallies.get(key) or tallies.setdefault(key, Tally())
        # The end of a partition can lie beyond its last record: transaction markers take offsets.
        tally.end = offset if error else offset + 1
        if error:
            continue
        value, stamp = message.value(), message.timestamp()[1]
        tally.seen += 1
        sizes[topic] += len(value or b"")
        place = f"{topic}:{partition}:{offset}"
        origin = Origin(place, topic.removeprefix(prefix), stamp / 1000 if stamp >= 0 else now)
        try:
            found = [_tombstone(message)] if value is None else checker.items(value, origin, now)
        except ItemError as reason:
            tally.rejected += 1
            rejects.append((message, str(reason)))
            continue
        tally.skipped += not found
        for item in found:
            if isinstance(item, Deletion):
                tally.deleted += 1
                deleted.append(item.id)
            else:
                items.append(item)
                partitions.append(key)
    return Decoded(Chunk(items, partitions, tallies, deleted), rejects, sizes)


def _tombstone(message: Message) -> Deletion:
    if not (key := message.key()):
        raise ItemError("this tombstone has no key to name the item that it deletes.")
    try:
        return Deletion(fields.label("the tombstone's key", key.decode()))
    except UnicodeDecodeError:
        raise ItemError("this tombstone's key is not UTF-8 text.") from None
