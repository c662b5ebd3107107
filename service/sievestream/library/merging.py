"""Merging two streams' states, as if one stream had followed the other."""

from collections.abc import Iterable

from msgspec.structs import replace

from sievestream.coordinator import arrivals
from sievestream.coordinator.state import Counts, State
from sievestream.library.places import Places
from sievestream.model.errors import UsageError
from sievestream.model.item import Item
from sievestream.model.options import Options
from sievestream.protocol.deleted_ids import deletion_times

_SUMMED = [n for n in Counts.__struct_fields__ if n != "deletions" and not n.startswith("peak")]


def require_same(ours: Options, theirs: Options) -> None:
    if names := [n for n in Options.model_fields if getattr(ours, n) != getattr(theirs, n)]:
        one, other = (", ".join(f"{n}={getattr(o, n)!r}" for n in names) for o in (ours, theirs))
        raise UsageError(f"only the same options can be merged. One has {one}, the other {other}")


class Renumbering:
    """The other part's rows follow ours. So do the ids that stand for a place in the stream."""

    def __init__(self, start: int, places: Places) -> None:
        self._start, self._places = start, places
        self.renames = start > 0 and any(places.runs.values())

    def id(self, name: str) -> str:
        return self._places.moved(name, self._start)

    def deletion(self, name: str) -> str:
        """A deletion's time is stored under a name that holds the id."""
        for timed in deletion_times([name]).values():
            return timed._replace(id=self.id(timed.id)).name
        return self.id(name)

    def item(self, item: Item) -> Item:
        row = None if item.row is None else item.row + self._start
        return replace(item, id=self.id(item.id), row=row)


def merge(state: State, other: State, places: Places) -> None:
    """`other` does not change. `places` are its rows that had no id."""
    ours, theirs = state.root.counts, other.root.counts
    moved = Renumbering(ours.seen, places)
    largest = max((len(summary.items) for summary in other.by_key.values()), default=0)
    if moved.renames and state.options.objective == "stories" and largest >= state.options.sample:
        raise UsageError(
            "stories samples by id, and the items of this part have none. Give each an id "
            "that no other part uses, as in extend(texts, ids=range(start, stop))"
        )
    # Its withdrawn sources lose their items here, and keep the later ones that it holds.
    withdrawn = state.ids_from(other.deleted_ids.sources.keys())
    deleted = map(moved.deletion, other.deleted_ids.order)
    earlier = arrivals.place(state, {}, [*deleted, *withdrawn])
    for key, summary in state.by_key.items():
        if summary.mentions(earlier.gone):
            summary.merge(state.selector.state(key), {}, earlier.gone)

    def arriving(items: Iterable[Item]) -> list[Item]:
        return [arrivals.reinserted(state, moved.item(item)) for item in items]

    sent = {key: arriving(one.items.values()) for key, one in other.by_key.items()}
    placed = arrivals.place(state, sent, [], arriving(other.edits))
    for key in sorted({*other.by_key, *placed.items, *placed.moved}):
        part = other.by_key.get(key) or state.selector.state(key)
        old_ids = {new.id: old for old, new in zip(part.items, sent.get(key, ()), strict=True)}
        items = {old_ids.get(i.id, f"\0{i.id}"): i for i in placed.items.get(key, ())}
        if items or key in state.by_key or not part.items:
            state.by_key[key].merge(part, items, placed.moved.get(key, set()))
    for summary in state.by_key.values():
        summary.drop_caches()
    for name in _SUMMED:
        setattr(ours, name, getattr(ours, name) + getattr(theirs, name))
    ours.peak_stored = max(ours.peak_stored, theirs.peak_stored)
    ours.peak_sieve_items = max(ours.peak_sieve_items, theirs.peak_sieve_items)
    state.measure(state.by_key)
