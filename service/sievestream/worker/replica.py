"""What a worker knows: a copy of the coordinator's state, and how far it has read beyond that."""

from collections.abc import Iterator, KeysView, Mapping
from itertools import chain
from math import inf

from sievestream.model.chunk import Tally
from sievestream.model.item import Item
from sievestream.protocol.deleted_ids import DeletedIds
from sievestream.protocol.keys import Key
from sievestream.protocol.messages import Change, Close, Range, Round, Snapshot
from sievestream.protocol.selector import ByKey, Selector, SummaryReplica


class ItemIndex:
    """Items by id. An id is one item in each group, and its deletion is for them all."""

    def __init__(self) -> None:
        self._first: dict[str, Item] = {}
        self._others: dict[str, dict[str | None, Item]] = {}
        """Of the few ids that are in several groups."""
        self._size = 0

    def __len__(self) -> int:
        return self._size

    def __iter__(self) -> Iterator[Item]:
        return chain(self._first.values(), *(others.values() for others in self._others.values()))

    @property
    def ids(self) -> KeysView[str]:
        return self._first.keys()

    def get(self, item_id: str, group: str | None) -> Item | None:
        if (first := self._first.get(item_id)) is None or first.group == group:
            return first
        return self._others.get(item_id, {}).get(group)

    def latest(self, item_id: str) -> Item | None:
        """Of its copies in all groups, the one that was edited last."""
        if (first := self._first.get(item_id)) is None:
            return None
        copies = first, *self._others.get(item_id, {}).values()
        return max(copies, key=lambda item: item.edited or -inf)

    def put(self, item: Item) -> None:
        if (first := self._first.get(item.id)) is None or first.group == item.group:
            self._size += first is None
            self._first[item.id] = item
        else:
            others = self._others.setdefault(item.id, {})
            self._size += item.group not in others
            others[item.group] = item

    def discard(self, item: Item) -> None:
        if self.get(item.id, item.group) is None:
            return
        self._size -= 1
        if (others := self._others.get(item.id)) is None:
            del self._first[item.id]
            return
        if others.pop(item.group, None) is None:
            self._first[item.id] = others.popitem()[1]
        if not others:
            del self._others[item.id]

    def delete(self, item_id: str) -> None:
        if self._first.pop(item_id, None) is not None:
            self._size -= 1 + len(self._others.pop(item_id, ()))


class Replica:
    """Equal to the stored state, except from the first round of a batch until its close."""

    def __init__(self, snapshot: Snapshot, selector: Selector) -> None:
        self.selector, self.options = selector, selector.options
        self.version = snapshot.version
        self.next_round = 0
        self._positions: dict[str, tuple[int, int | None]] = {}
        self.place(snapshot.positions, snapshot.leader_epochs)
        self.has_all_positions = not snapshot.is_short
        """If not, it keeps up only with those of this worker's own partitions."""
        self.dimensions = snapshot.dimensions
        self.sources = snapshot.sources
        self.cutoff = snapshot.cutoff
        self.deleted_ids = DeletedIds(snapshot.deleted)
        self.by_key = ByKey(selector.replica)
        self.held = ItemIndex()
        """The items of all the summaries, as of the stored state."""
        self._touched: set[Key] = set()
        self._apply(snapshot.changes)
        self._settle()

    def position(self, partition: str) -> tuple[int, int | None]:
        """The stored offset and leader epoch."""
        return self._positions.get(partition, (0, None))

    def place(self, offsets: Mapping[str, int], leader_epochs: Mapping[str, int | None]) -> None:
        self._positions |= {key: (at, leader_epochs.get(key)) for key, at in offsets.items()}

    def follow(self, request: Round | Close) -> None:
        self.deleted_ids.add(request.deleted)
        self._apply(request.changes)
        self.next_round = request.number + 1
        if isinstance(request, Close):
            self.version, self.next_round = request.batch, 0
            self.place(request.positions, request.leader_epochs)
            self.has_all_positions &= request.absent is None
            self.dimensions = request.dimensions
            ended = request.expired
            if request.cutoff is not None and request.cutoff != self.cutoff:
                self.cutoff, ended = request.cutoff, ended + self.by_key.before(request.cutoff)
            for key in self.by_key.keys() & ended:
                self._release(self.by_key.pop(key))
            self._settle()

    def _apply(self, changes: list[Change]) -> None:
        for change in changes:
            if change.key not in self._touched:
                self._touched.add(change.key)
                self._release(self.by_key[change.key])
            self.by_key[change.key].apply(change)

    def _release(self, summary: SummaryReplica) -> None:
        for item in summary.items.values():
            self.held.discard(item)

    def _settle(self) -> None:
        for key in sorted(self._touched & self.by_key.keys()):
            self.by_key[key].trim()
            for item in self.by_key[key].items.values():
                self.held.put(item)
        self._touched.clear()


class Progress:
    """How far a worker has read each of its partitions, beyond the stored position."""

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
        return [_range(name, self._read[name][:done]) for name, done in self._dealt_with.items()]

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


def _range(partition: str, tallies: list[Tally]) -> Range:
    first, last = tallies[0], tallies[-1]
    counts = [(one.seen, one.rejected, one.late, one.skipped) for one in tallies]
    seen, rejected, late, skipped = map(sum, zip(*counts, strict=True))
    newest = max((one.newest for one in tallies if one.newest is not None), default=None)
    return Range(
        partition, first.start, last.end, seen, rejected, late, skipped, newest, last.leader_epoch
    )
