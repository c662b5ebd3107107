"""What the coordinator and the workers say to each other.

A batch is numbered by the version of the state that it will store.

Every worker reads every request. So requests have a short form, which says nothing of a worker
unless it has something to offer or something went wrong. The full form names every worker and
position. It serves a lone worker, and all of them while one is of a release before 0.3.0.

Round 0 and the close each have a list of workers. In the full form, `workers` is that list. In
the short form, it is the last list, with `workers` added and `absent` taken out.
"""

from collections.abc import Iterable
from itertools import chain
from typing import Annotated, Any, TypeAlias, TypedDict

import msgspec
from msgspec import Meta, Struct

from sievestream.model import limits
from sievestream.model.errors import ProtocolError
from sievestream.model.item import Item
from sievestream.protocol.keys import Key

HEARTBEAT = 1.0
PROTOCOL = 3
_MAGIC = b"SV"
_MOST_LEVELS = 10_000

Count: TypeAlias = Annotated[int, Meta(ge=0, le=2**62)]
Value: TypeAlias = Annotated[float, Meta(ge=0, le=1e300)]
Dimensions: TypeAlias = Annotated[int, Meta(ge=1, le=limits.DIMENSIONS)]
Time: TypeAlias = Annotated[float, Meta(ge=limits.EARLIEST, le=limits.LATEST)]

# The records that there are one of for each summary are kept from the garbage collector, whose
# passes take much of the time with thousands of windows. They are never in a cycle.


class TopSingletons(Struct, array_like=True, gc=False):
    """The largest singleton values, filtered items included. They bound the optimum."""

    values: dict[str, Value] = {}
    """By id, so that a repeat counts once and a deletion can take its entry out."""
    rest: Value = 0.0
    """No item that is not listed is worth more."""

    def enter(self, entries: Iterable[tuple[str, float]], k: int, rest: float = 0.0) -> None:
        """It lists 2k, so that the bound stays tight after deletions."""
        values = self.values
        self.rest = max(self.rest, rest)
        for item_id, value in entries:
            if value > values.get(item_id, self.rest):
                values[item_id] = value
        if len(values) > 2 * k:
            self.rest = max(self.rest, sorted(values.values())[-2 * k - 1])
        self.values = {item_id: value for item_id, value in values.items() if value > self.rest}

    def scaled(self, factor: float) -> "TopSingletons":
        values = {item_id: value * factor for item_id, value in self.values.items()}
        return TopSingletons(values, self.rest * factor)

    def bound(self, k: int) -> float:
        """No set is worth more than its members are worth alone. This is at most kΔ."""
        largest = sorted(self.values.values())[-k:]
        return sum(largest) + (k - len(largest)) * self.rest


class Thresholds(Struct, array_like=True, omit_defaults=True, gc=False):
    """The numbers of a summary's sieves that a worker filters by."""

    levels: tuple[int, int]
    best_singleton: float
    lower_bound: float
    reserve_bar: float
    unlisted: float
    """The coordinator wants to hear of singleton values above this."""
    scale: int
    bandwidth: Value = 0.0
    """Once it has been measured and fixed."""

    def __post_init__(self) -> None:
        if self.levels[1] - self.levels[0] > _MOST_LEVELS:
            raise ValueError("too many levels")


class Bars(TypedDict):
    """What a worker filters by for `stories`: for each sample, the priority to beat."""

    bars: list[float]


class Change(Struct, array_like=True, gc=False):
    """What a worker needs to bring its copy of a summary up to date."""

    key: Key
    afresh: bool
    """Start from empty sieves."""
    items: list[Item]
    thresholds: Thresholds | Bars
    joined: dict[int, list[str]] = {}
    best_set: list[str] | None = None
    reserve: list[str] | None = None


class Ask(Struct, array_like=True):
    """One round's work on one summary."""

    key: Key
    filters: dict[int, list[str]] = {}
    """Levels to filter, each with the ids that it has turned down."""
    draws: dict[str, dict[int, int]] = {}
    """By worker and level, how many items to sample."""
    survey: bool = False


class Answer(Struct, array_like=True, gc=False):
    key: Key
    newest: Time | None = None
    pooled: bool = False
    """The worker has buffered items for this summary."""
    singletons: TopSingletons | None = None
    best_singleton: Value = 0.0
    counts: dict[int, Count] = {}
    """By level, how many buffered items pass."""
    drawn: dict[int, list[str]] = {}
    items: list[Item] = []
    """Only bodies that the coordinator lacks, and heavier copies of those that it has."""

    @classmethod
    def of_all(cls, newest: float | None, items: Iterable[Item]) -> "Answer":
        """For items that come from no worker."""
        items = list(items)
        times = [item.time for item in items] + ([] if newest is None else [newest])
        return cls(0, max(times, default=None), items=items)


class Range(Struct, array_like=True, omit_defaults=True):
    """The records of one partition that a worker has dealt with."""

    partition: str
    start: Count
    end: Count
    seen: Count
    rejected: Count
    late: Count
    skipped: Count
    newest: Time | None
    leader_epoch: Count | None = None


class Beat(Struct, array_like=True, omit_defaults=True, tag=1):
    epoch: int
    version: int
    sources_digest: int | None = None
    """It changes when the source topics do, so that only the coordinator need keep looking."""


class Snapshot(Struct, array_like=True, omit_defaults=True, tag=2):
    epoch: int
    version: int
    options: dict[str, Any]
    changes: list[Change]
    positions: dict[str, int]
    dimensions: int | None
    sources: list[str]
    deleted: list[str]
    cutoff: int | None
    leader_epochs: dict[str, int] = {}
    is_short: bool = False
    """Then it has no positions, and each worker asks for those that it needs."""


class Round(Struct, array_like=True, omit_defaults=True, tag=3):
    """Round 0 opens a batch. Every worker applies the changes, and those named reply."""

    epoch: int
    batch: int
    number: int
    workers: list[str]
    changes: list[Change] = []
    asks: list[Ask] = []
    deleted: list[str] = []
    absent: list[str] | None = None
    """Only round 0 has a short form."""
    size: int = 0
    """In the short form, how many workers take part."""


class Close(Struct, array_like=True, omit_defaults=True, tag=4):
    """The batch is stored. The workers named may forget their buffers.

    In the short form, each of them takes its ranges as counted, and `positions` has only the
    partitions with a range that was not.
    """

    epoch: int
    batch: int
    number: int
    workers: list[str]
    changes: list[Change]
    positions: dict[str, int]
    dimensions: int | None
    deleted: list[str]
    cutoff: int | None
    leader_epochs: dict[str, int] = {}
    expired: list[Key] = []
    absent: list[str] | None = None


class Positions(Struct, array_like=True, tag=7):
    """The stored positions that workers have asked for."""

    epoch: int
    version: int
    positions: dict[str, int]
    leader_epochs: dict[str, int]


class Status(Struct, array_like=True, omit_defaults=True, tag=5):
    """A worker's heartbeat. It is also sent at once when the worker needs something."""

    worker: str
    epoch: int
    heard: int
    """The newest batch that it has heard of."""
    synced: bool
    ready: bool = False
    dimensions: Dimensions | None = None
    """The vector length that it proposes, while the stream has none."""
    sources: list[str] = []
    """The patterns of the topics that it reads."""
    leaving: bool = False
    stuck: dict[str, str] = {}
    """By partition, why the worker cannot read on."""
    protocol: int = 2
    """The newest version that it reads."""
    unplaced: list[str] = []
    """Its partitions whose stored position it does not know."""
    unlisted: bool = False
    """It takes no part in the batch that it has heard open, so nobody should wait for it."""


class Report(Struct, array_like=True, tag=6):
    worker: str
    epoch: int
    batch: int
    number: int
    answers: list[Answer]
    ranges: list[Range] = []
    deleted: list[str] = []
    queries: Count = 0
    late_edits: list[Item] = []
    """Those dated in a closed window. Their posts may be in an open one."""


Request: TypeAlias = Beat | Snapshot | Round | Close | Positions
Reply: TypeAlias = Status | Report

OUT_OF_STATE_ERRORS = (ArithmeticError, LookupError, TypeError, ValueError)
"""What a state machine raises for a well-formed message that makes no sense in its state."""

_ENCODER = msgspec.msgpack.Encoder()
_DECODER: msgspec.msgpack.Decoder[Request | Reply] = msgspec.msgpack.Decoder(Request | Reply)


def encode(message: Request | Reply) -> bytes:
    return _MAGIC + bytes([_version(message)]) + _ENCODER.encode(message)


def _version(message: Request | Reply) -> int:
    """The oldest that can read it, so that releases can run side by side.

    Version 2 added the bars of `stories` and keys with a group, and version 3 the short form.
    """
    match message:
        case Positions() | Snapshot(is_short=True) | Round(absent=list()) | Close(absent=list()):
            return 3
        case Snapshot() | Round() | Close() if message.changes:
            first = message.changes[0]
            return 2 if isinstance(first.thresholds, dict) or isinstance(first.key, tuple) else 1
        case Round(asks=[part, *_]) | Report(answers=[part, *_]) if isinstance(part.key, tuple):
            return 2
    return 1


def decode(data: bytes) -> Request | Reply:
    if len(data) < 3 or not data.startswith(_MAGIC):
        raise ProtocolError("it is not a sievestream message")
    if not 1 <= data[2] <= PROTOCOL:
        raise ProtocolError(
            f"it has protocol version {data[2]}, and this release speaks up to {PROTOCOL}"
        )
    try:
        message = _DECODER.decode(memoryview(data)[3:])
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ProtocolError(f"it is damaged: {error}") from None
    if isinstance(message, Report):
        for item in chain(message.late_edits, *(answer.items for answer in message.answers)):
            if not _is_sound(item):
                raise ProtocolError("it holds an item with a number that is out of range")
    return message


def _is_sound(item: Item) -> bool:
    """Whether an item's numbers are within the limits. A bad one could be stored for good."""
    if len(item.packed or b"") % 8:
        return False
    largest = 0 if item.vector is None else abs(item.vector).max(initial=0)
    in_time = limits.EARLIEST <= item.time <= limits.LATEST
    if not {"text", "keywords", "url", "source"}.issuperset(item.unchanged or ()):
        return False
    return in_time and 0 <= item.weight <= limits.WEIGHT and largest <= limits.COORDINATE
