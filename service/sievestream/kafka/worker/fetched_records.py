"""The new records among the messages of a fetch.

A log can lose its tail, by a power cut or an unclean election, and use those offsets again. The
client then goes back, perhaps to the start. Old records have an old leader epoch, and are skipped.
"""

from collections import Counter
from collections.abc import Mapping
from itertools import groupby
from typing import TypeAlias

from confluent_kafka import Message

from sievestream.kafka.client import scan
from sievestream.model.chunk import Tally

Cursor: TypeAlias = tuple[int, int | None]
"""The next offset, and the leader epoch of the record before it."""


def _epoch(message: Message) -> int | None:
    epoch = message.leader_epoch()
    return epoch if epoch is not None and epoch >= 0 else None


class FetchedRecords:
    def __init__(
        self,
        messages: list[Message],
        keys: Mapping[tuple[str, int], str],
        cursors: Mapping[str, Cursor],
    ) -> None:
        self.messages: list[Message] = []
        self.values: list[bytes | None] = []
        self.lengths: list[int] = []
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
        try:
            lengths = list(map(len, values))  # type: ignore[arg-type]
        except TypeError:
            lengths = [len(value or b"") for value in values]
        tally.seen += len(run)
        self.sizes[topic] += sum(lengths)
        start = len(self.messages)
        self.rows.setdefault(topic, []).append(range(start, start + len(run)))
        self.messages += run
        self.values += values
        self.lengths += lengths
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
