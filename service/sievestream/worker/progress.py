"""How far a worker has read each of its partitions, beyond the stored position."""

from collections.abc import Mapping

from sievestream.model.chunk import Tally
from sievestream.protocol.messages import Range


class Progress:
    def __init__(self) -> None:
        self.cursors: dict[str, int] = {}
        """For each partition that this worker owns, the next offset to read."""
        self.leader_epochs: dict[str, int | None] = {}
        """For each of them, that of the last record read."""
        self.seeks: dict[str, int] = {}
        """The reader must move to these offsets, and remove each one when it has."""
        self.unplaced: set[str] = set()
        """Those that it owns too, but cannot read until it is told their stored positions."""
        self.stored: list[tuple[str, Tally]] = []
        """Tallies that a batch has stored, for the reader to collect."""
        self._read: dict[str, list[Tally]] = {}
        self._dealt_with: dict[str, int] = {}
        """How many of the tallies in `_read` have been through the filter."""

    def revoke(self, partition: str) -> None:
        for tally in self._read.get(partition, ()):
            tally.void = True
        for table in (self.cursors, self.leader_epochs, self.seeks, self._read, self._dealt_with):
            table.pop(partition, None)
        self.unplaced.discard(partition)

    def rewind(self, partition: str, offset: int, leader_epoch: int | None = None) -> None:
        self.revoke(partition)
        self.cursors[partition] = self.seeks[partition] = offset
        self.leader_epochs[partition] = leader_epoch

    def read(self, tallies: Mapping[str, Tally]) -> None:
        """Records fetched before a seek are not counted: they will be read again.

        Nor is a partition's end where the cursor already is. No batch could store that, so every
        batch would be followed by a seek, and the seek by that end again.
        """
        for partition, tally in tallies.items():
            tally.void = partition not in self.cursors or partition in self.seeks
            if not tally.void and (tally.seen or tally.end != self.cursors[partition]):
                tally.start, self.cursors[partition] = self.cursors[partition], tally.end
                self.leader_epochs[partition] = tally.leader_epoch
                self._read.setdefault(partition, []).append(tally)

    def dealt_with(self, tallies: Mapping[str, Tally]) -> None:
        for partition, tally in tallies.items():
            queue, done = self._read.get(partition, ()), self._dealt_with.get(partition, 0)
            if done < len(queue) and queue[done] is tally:
                self._dealt_with[partition] = done + 1

    @property
    def unstored(self) -> bool:
        return bool(self._dealt_with)

    def ranges(self) -> list[Range]:
        ranges = []
        for partition, done in self._dealt_with.items():
            tallies = self._read[partition][:done]
            ranges.append(
                Range(
                    partition,
                    tallies[0].start,
                    tallies[-1].end,
                    sum(tally.seen for tally in tallies),
                    sum(tally.rejected for tally in tallies),
                    sum(tally.late for tally in tallies),
                    sum(tally.skipped for tally in tallies),
                    max((t.newest for t in tallies if t.newest is not None), default=None),
                    tallies[-1].leader_epoch,
                )
            )
        return ranges

    def reconcile(self, partition: str, stored: int, leader_epoch: int | None) -> None:
        """The stored position is the truth. If it is not where a tally ends, read on from it."""
        queue = self._read.get(partition, [])
        if stored == (queue[0].start if queue else self.cursors[partition]):
            return
        done = self._dealt_with.pop(partition, 0)
        ends = [tally.end for tally in queue[:done]]
        if stored not in ends:
            self.rewind(partition, stored, leader_epoch)
            return
        count = len(ends) - ends[::-1].index(stored)
        self.stored += [(partition, tally) for tally in queue[:count]]
        del queue[:count]
        if done > count:
            self._dealt_with[partition] = done - count
