"""The state as keys and values. Each value is MessagePack, and small enough for one record.

root                 the format's version, the options and the counts
board/<key>          the selector's layout: thresholds and sets, which only name their items
item/<key>/<id>      one item
newest/<key>         the newest event time
edition/<key>        what the last published summary held
final/<key>          a closed window's or expired group's summary, in JSON, until it is published
position/<partition> the next record to count
deleted/<page>       deleted ids, in order
edit/<id>            an id's latest edit, after a number that orders the edits

A key is written as its window, and with groups, a colon and the percent-encoded group.
"""

import logging
from collections.abc import Iterable, Mapping
from typing import TypeAlias
from urllib.parse import quote, unquote

from msgspec import MsgspecError, Struct, msgpack

from sievestream.coordinator.state import FORMAT, Position, Published, Root, State
from sievestream.coordinator.summaries import SummaryBuilder
from sievestream.model import limits
from sievestream.model.errors import StateError, UsageError
from sievestream.model.item import Item
from sievestream.model.options import Options, flag
from sievestream.model.phrases import Narrowing
from sievestream.model.summary import Summary
from sievestream.protocol.deleted_ids import Timed
from sievestream.protocol.keys import Key, group_of
from sievestream.protocol.selector import SummaryState

log = logging.getLogger(__name__)


# Whether this release, with these options, may go on from a stored state.


UNFINISHED_RESET = "unfinished reset"
"""What the root has for a format while `reset` is under way."""

# What was filtered out under one value of these might have been kept under another.
_ALWAYS_FIXED = ["objective", "half_life", "window", "last", "group_by"]
_FIXED = [*_ALWAYS_FIXED, "epsilon", "plain"]
_FIXED_BY_OBJECTIVE = {
    "logdet": [*_FIXED, "alpha", "bandwidth"],
    "stories": [*_ALWAYS_FIXED, "sample", "trending", "seed"],
    "exemplars": [*_ALWAYS_FIXED, "sample", "chosen", "seed"],
}


class _FormatStamp(Struct):
    """All that every format must keep in its root."""

    format: int | str
    """A text while a reset is under way."""


def damaged(cause: str) -> StateError:
    return StateError(
        f"the stored state is damaged ({cause}). Restore its changelog topic, or stop every "
        "coordinator and run `sievestream reset` to summarise the sources again"
    )


def decode_root(data: bytes) -> tuple[Root, Options]:
    try:
        if (found := msgpack.decode(data, type=_FormatStamp).format) == UNFINISHED_RESET:
            raise StateError("a reset has not finished. Run `sievestream reset` again")
        if isinstance(found, str):
            raise damaged("its root has no format number")
        if found not in range(1, FORMAT + 1):
            raise StateError(
                f"the stored state has format {found}, and this release reads up to {FORMAT}. "
                "Run the newer release that wrote it"
            )
        root = msgpack.decode(data, type=Root)
        known = {name: one for name, one in root.options.items() if name in Options.model_fields}
        stored = Options.checked(known)
    except (MsgspecError, UnicodeDecodeError, UsageError) as error:
        raise damaged(f"its root: {error}") from None
    return root, stored


def with_stored(data: bytes, options: Options, names: Iterable[str]) -> Options:
    """The named options take their stored values, unless no record has counted yet."""
    root, stored = decode_root(data)
    if not root.counts.seen:
        return options
    kept = {name: getattr(stored, name) for name in names}
    return Options.checked(options.model_dump(exclude_unset=True) | kept, flags=True)


def _typed(options: Options, name: str) -> str:
    if name == "board":
        return f"--board {';'.join(options.board) or 'off'}"
    return f"{flag(name)} {options.spelled(name)}"


def open_root(data: bytes, options: Options) -> tuple[Root, Options | None]:
    """And the options that it was stored with, or None if its summaries are void under these."""
    root, stored = decode_root(data)
    fixed = _FIXED_BY_OBJECTIVE.get(stored.objective, _FIXED)
    changed = [name for name in fixed if getattr(stored, name) != getattr(options, name)]
    if bool(stored.board) != bool(options.board):
        changed.append("board")
    if not (root.options or root.counts.seen):
        # As `reset` leaves it: there is nothing to differ from.
        changed = []
    elif changed:
        was, now = (" ".join(_typed(o, n) for n in changed) for o in (stored, options))
        difference = f"the stored state was made with {was}, and this coordinator has {now}"
        if root.counts.seen:
            raise StateError(
                f"{difference}. Go back to the stored settings, start afresh with `sievestream "
                "reset`, or start a second summary with another --name and the same --sources. "
                "In Compose, set SIEVESTREAM_NAME, or delete all posts and summaries with "
                "`docker compose down -v`"
            )
        log.warning(
            "%s. No record has counted yet, so it may change. Give every coordinator the same",
            difference,
        )
        # The epoch, the version and the sequence stay, since workers and readers have seen them.
        root.published, root.cutoff, root.dimensions = [], None, None
    elif stored.words != options.words:
        log.warning(
            "--words was %r, and is now %r. That applies to new records only: the posts that "
            "are kept stay, and those that were skipped are not read again",
            *(one.spelled("words") for one in (stored, options)),
        )
    # Each format only adds to the one before, so the new number is the whole migration.
    root.format, root.options = FORMAT, options.model_dump()
    return root, None if changed else stored


Writes: TypeAlias = dict[str, bytes | None]
"""None deletes the key."""

_OF_A_SUMMARY = ("board", "item", "newest", "edition", "final")
KINDS = ("root", *_OF_A_SUMMARY, "position", "deleted", "edit")
_PAGE = 256


class _Edition(Struct, omit_defaults=True):
    """A `Published`, without what the board already says."""

    sequence: int
    weights: dict[str, float] | None = None
    """None if they are those of the board's picks."""
    entered: list[str | int] = []
    """A number is a place among the picks."""
    left: list[str] = []


def name_of(key: Key) -> str:
    return str(key) if isinstance(key, int) else f"{key[0]}:{quote(key[1], safe='')}"


def _key(name: str) -> Key:
    window, colon, group = name.partition(":")
    return (int(window), unquote(group)) if colon else int(window)


def editions(state: State, keys: Iterable[Key]) -> Writes:
    """All that changes when summaries are only published again."""
    writes: Writes = {f"edition/{name_of(key)}": _edition(state, key) for key in keys}
    return writes | {"root": msgpack.encode(state.root)}


def _edition(state: State, key: Key) -> bytes | None:
    if (last := state.published.get(key)) is None:
        return None
    summary, places = state.by_key.get(key), {i: place for place, i in enumerate(last.weights)}
    is_board = summary and list(summary.chosen().items()) == list(last.weights.items())
    entered: list[str | int] = [places.get(item_id, item_id) for item_id in last.entered]
    weights = None if is_board else last.weights
    return msgpack.encode(_Edition(last.sequence, weights, entered, last.left))


def _published(edition: _Edition, summary: SummaryState | None) -> Published:
    weights = edition.weights
    if weights is None:
        weights = summary.chosen() if summary else {}
    ids = dict(enumerate(weights))
    entered = [ids[one] if isinstance(one, int) else one for one in edition.entered]
    return Published(edition.sequence, weights, entered, edition.left)


class Storage:
    """Works out what to write, given what it has written before."""

    def __init__(self, state: State) -> None:
        self.finals: dict[Key, Summary] = {}
        """Those that were stored, but never published."""
        self._state = state
        self._items: dict[Key, dict[str, Item]] = {}
        self._written: dict[str, bytes | None] = {}
        self._void: Writes = {}
        """Made under other settings. It is deleted as the root with the new ones is written."""
        self._deletions = 0

    def load(self, stored: Mapping[str, bytes]) -> None:
        state = self._state
        state.root, before = open_root(stored.get("root", b""), state.options)
        if before is None:
            self._void = {key: None for key in stored if key.partition("/")[0] in _OF_A_SUMMARY}
            stored = {key: value for key, value in stored.items() if key not in self._void}
        try:
            self._load(stored)
        except (ValueError, KeyError, MsgspecError) as error:
            raise damaged(f"{type(error).__name__}: {str(error)[:200]}") from None
        now = state.options
        if before and (before.k, before.mute, before.boards) != (now.k, now.mute, now.boards):
            self.finals |= _steer(state, before)

    def _load(self, stored: Mapping[str, bytes]) -> None:
        state = self._state
        pages: dict[int, list[str]] = {}
        layouts: dict[Key, bytes] = {}
        edits: dict[int, Item] = {}
        published: dict[Key, _Edition] = {}
        for key, value in stored.items():
            kind, _, name = key.partition("/")
            if kind == "item":
                item = msgpack.decode(value, type=Item)
                state.by_key[_key(name.partition("/")[0])].items[item.id] = item
            elif kind == "board":
                layouts[_key(name)] = value
            elif kind == "newest":
                state.by_key[_key(name)].newest = msgpack.decode(value, type=float)
            elif kind == "edition":
                published[_key(name)] = msgpack.decode(value, type=_Edition)
            elif kind == "final":
                self.finals[_key(name)] = Summary.model_validate_json(value)
            elif kind == "position":
                state.positions[name] = msgpack.decode(value, type=Position)
            elif kind == "deleted":
                pages[int(name)] = msgpack.decode(value, type=list[str])
            elif kind == "edit":
                edits.update([msgpack.decode(value, type=tuple[int, Item])])
        for number in sorted(edits):
            state.edits.put(edits[number], number)
        state.edits.unstored -= state.edits.numbered.keys()
        ids = [item_id for page in sorted(pages) for item_id in pages[page]]
        state.deleted_ids.add(ids[-limits.DELETED_IDS :])
        self._deletions = state.root.counts.deletions
        for named, layout in layouts.items():
            state.by_key[named].restore(layout)
        for named, edition in published.items():
            state.published[named] = _published(edition, state.by_key.get(named))
        self._items = {named: dict(summary.items) for named, summary in state.by_key.items()}
        state.note_changed(state.by_key)
        state.unstored.clear()

    def writes(self) -> Writes:
        """The root, and whatever has changed."""
        state = self._state
        writes, self._void = self._void | self._pages(), {}
        for key in sorted(state.unstored):
            writes.update(self._summary(key))
        for item_id in sorted(state.edits.unstored):
            edit = state.edits.numbered.get(item_id)
            writes[f"edit/{item_id}"] = msgpack.encode(edit) if edit else None
        for partition in sorted(state.moved):
            position = state.positions.get(partition)
            writes[f"position/{partition}"] = msgpack.encode(position) if position else None
        state.unstored, state.edits.unstored, state.moved = set(), set(), set()
        writes["root"] = msgpack.encode(state.root)
        return writes

    def _summary(self, key: Key) -> Writes:
        summary, named = self._state.by_key.get(key), name_of(key)
        before, now = self._items.pop(key, {}), dict(summary.items) if summary else {}
        writes: Writes = {f"item/{named}/{i}": None for i in before if i not in now}
        for item_id, item in now.items():
            if before.get(item_id) is not item:
                writes[f"item/{named}/{item_id}"] = msgpack.encode(item)
        newest = summary.newest if summary else None
        parts: Writes = {
            f"board/{named}": summary.layout() if summary else None,
            f"newest/{named}": None if newest is None else msgpack.encode(newest),
            f"edition/{named}": _edition(self._state, key),
        }
        writes |= {name: new for name, new in parts.items() if self._written.pop(name, b"") != new}
        if summary:
            self._written |= parts
            self._items[key] = now
        return writes

    def _pages(self) -> Writes:
        before, total = self._deletions, self._state.root.counts.deletions
        if total == before:
            return {}
        self._deletions = total
        expired = range(*(max(count - limits.DELETED_IDS, 0) // _PAGE for count in (before, total)))
        writes: Writes = {f"deleted/{page}": None for page in expired}
        ids = self._state.deleted_ids.last(total - before // _PAGE * _PAGE)
        pages: dict[int, list[str]] = {}
        for number, item_id in enumerate(ids, total - len(ids)):
            pages.setdefault(number // _PAGE, []).append(item_id)
        return writes | {f"deleted/{page}": msgpack.encode(ids) for page, ids in pages.items()}


# A stored state is brought into line with another --k, --mute or --board at a restart.

_RESIZED = (
    "--k was %s, and is now %s. The sieves start again from the items held. The guarantee of "
    "1/2 - 3ε/2 is now against the best set of those and of later posts, and not of the posts "
    "that were let go. upper_bound still covers them all"
)
_NARROWED = (
    "--mute or --board has changed, and %s held posts are withdrawn. "
    "Posts that were skipped or withdrawn are not read again"
)


def _steer(state: State, before: Options) -> dict[Key, Summary]:
    """Every open summary is then due to be published. Returns the last ones of removed boards."""
    options, builder, last_summaries = state.options, SummaryBuilder(state), {}
    removed = before.boards.keys() - options.boards.keys()
    for key in sorted({*state.by_key, *state.published, *state.unmerged}):
        if group_of(key) in removed and (last := builder.retire(key)):
            last_summaries[key] = last
    refused: dict[Key, set[str]] = {}
    if (before.mute, before.boards) != (options.mute, options.boards):
        # Another --words applies to new records only.
        narrowing = Narrowing(options.model_copy(update={"words": None}))
        _narrow_edits(state, narrowing)
        for key, summary in state.by_key.items():
            refused[key] = {i.id for i in summary.items.values() if i not in narrowing.copies(i)}
        log.warning(_NARROWED, len(set().union(*refused.values())))
    # A sample stays a sample under another k.
    is_resized = before.k != options.k and not options.is_sampled
    if is_resized:
        log.warning(_RESIZED, before.k, options.k)
    for key, summary in state.by_key.items():
        gone, again = refused.get(key, set()), {}
        if is_resized:
            again = {name: item for name, item in summary.items.items() if name not in gone}
        # In one step, since a set of the old size cannot be refilled.
        summary.merge(state.selector.state(key), again, gone.union(again))
        summary.drop_caches()
    state.note_changed(state.by_key)
    state.root.published = sorted(state.published)
    return last_summaries


def _narrow_edits(state: State, narrowing: Narrowing) -> None:
    """A refused edit becomes a deletion of its time, so that no older copy takes its place."""
    for edit in list(state.edits):
        copies = narrowing.copies(edit)
        if not copies:
            state.edits.discard(edit.id)
            state.delete([edit.id, Timed(edit.id, edit.edited).name])
        elif edit not in copies:
            state.edits.put(copies[0])
