"""Applies deletions and edits across all summaries, before any one of them sees new items.

A summary knows only its own items. But an edit, or a new count, can name another window or group
than the one that holds its post. So all the copies of such an id are brought together here.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import reduce
from math import inf
from typing import NamedTuple

from msgspec.structs import replace

from sievestream.coordinator.state import State
from sievestream.model.item import Item, merged, version
from sievestream.protocol.deleted_ids import deleted_sources, deletion_times
from sievestream.protocol.keys import Key, is_merged, key_of, window_of


class Placed(NamedTuple):
    items: dict[Key, list[Item]]
    """What each summary is offered."""
    gone: set[str]
    """The ids that every summary must let go first. An offered one is a new item."""
    moved: dict[Key, set[str]]
    """The ids that only this summary must let go."""
    deleted: list[str]
    """What is new among the deletions, for the workers."""


def place(
    state: State, sent: Mapping[Key, Sequence[Item]], deleted: list[str], edits: Iterable[Item] = ()
) -> Placed:
    """`edits` count only towards posts that are held or sent."""
    arrived = [item for items in sent.values() for item in items]
    fresh, gone = _delete(state, deleted, arrived)
    copies, offered = defaultdict[str, list[Item]](list), defaultdict[Key, list[Item]](list)
    corrections: dict[str, list[Item]] = {}
    for item in edits:
        if not state.deleted_ids.hides(item):
            corrections.setdefault(item.id, []).append(item)
    revised = {i.id for i in arrived if i.edited is not None or state.edits.get(i.id)}
    revised |= corrections.keys()
    held = _held(
        state, {item.id for item in arrived} | revised if state.options.window_ms else revised
    )
    if state.options.window_ms:
        counts = Counter(item.id for item in arrived)
        revised |= held.keys() | {item_id for item_id, count in counts.items() if count > 1}
    for key, items in sent.items():
        for item in items:
            if not state.deleted_ids.hides(item):
                (copies[item.id] if item.id in revised else offered[key]).append(item)
    moved = defaultdict[Key, set[str]](set)
    for item_id in {**copies, **corrections}:
        before = {} if item_id in gone else held.get(item_id, {})
        known = [one for one in (state.edits.get(item_id), *corrections.get(item_id, ())) if one]
        after = _revised(state, [*before.values()], copies[item_id], known)
        for key in before.keys() - after.keys():
            moved[key].add(item_id)
        for key, item in after.items():
            if item != before.get(key):
                offered[key].append(item)
    return Placed(dict(offered), gone, dict(moved), fresh)


def corrected(state: State, items: Iterable[Item]) -> Iterator[Item]:
    """Items of a later round cannot change summary, so those of a group they left are dropped."""
    for item in items:
        if not (edit := state.edits.get(item.id)):
            yield item
        elif edit.group in (None, item.group):
            yield merged(item, edit)


def _delete(state: State, deleted: list[str], arrived: list[Item]) -> tuple[list[str], set[str]]:
    """Returns the new deletions, and the ids that they take out of the summaries."""
    fresh = state.delete(deleted)
    if sources := deleted_sources(fresh).keys():
        ids = [item.id for item in arrived if item.source in sources]
        fresh += state.delete([*ids, *state.ids_from(sources)])
    times = deletion_times(fresh)
    gone = {*fresh, *times}
    for item_id, copies in _held(state, set(times)).items():
        if any(_outlives(item, state) for item in copies.values()):
            gone.remove(item_id)
    for item_id in gone & state.edits.numbered.keys():
        if not _outlives(state.edits.numbered[item_id][1], state):
            state.edits.discard(item_id)
    return fresh, gone


def _outlives(item: Item, state: State) -> bool:
    """Whether it was written after its id's deletion, which has only now arrived."""
    deletion = state.deleted_ids.times.get(item.id)
    return bool(deletion and deletion.time and _written(item) > deletion.time)


def _written(item: Item) -> float:
    return max(version(item), item.inserted or -inf)


def reinserted(state: State, item: Item) -> Item:
    """Marks an item of another part that outlives a deletion here, as a worker would have."""
    if not _outlives(item, state):
        return item
    return replace(item, edited=_written(item), inserted=_written(item))


def _held(state: State, ids: set[str]) -> dict[str, dict[Key, Item]]:
    found = defaultdict[str, dict[Key, Item]](dict)
    for key, summary in state.by_key.items() if ids else ():
        if not is_merged(key):
            for item_id in summary.items.keys() & ids:
                found[item_id][key] = summary.items[item_id]
    return found


def _revised(
    state: State, held: list[Item], arrived: list[Item], edits: list[Item]
) -> dict[Key, Item]:
    """What the copies of one id come to, by the summary that each belongs in."""
    copies = [*held, *sorted(arrived, key=version)]
    known = [*held, *edits, *copies[len(held) :]]
    latest = replace(reduce(merged, sorted(known, key=version)), time=known[0].time)
    in_group = defaultdict[str | None, list[Item]](list)
    for copy in copies:
        in_group[copy.group].append(copy)
    if latest.edited is None:
        found = [reduce(merged, some) for some in in_group.values()]
    else:
        state.edits.put(latest)
        # An edit that names a group moves the post there. One that names none leaves it in place.
        named = [one for one in known if one.group is not None]
        newest = max(map(version, named), default=-inf)
        groups = dict.fromkeys(one.group for one in named if version(one) == newest) or {None: None}
        times = {one.group: one.time for one in held}
        found = [replace(latest, group=one, time=times.get(one, latest.time)) for one in groups]
    if not copies or "text" in (latest.unchanged or ()):
        return {}
    keyed = {key_of(item, state.options): item for item in found}
    cutoff = -inf if state.root.cutoff is None else state.root.cutoff
    return {key: item for key, item in keyed.items() if window_of(key) >= cutoff}
