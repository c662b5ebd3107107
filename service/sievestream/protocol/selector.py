"""The one interface by which the coordinator and the workers reach a way of selecting.

They see to batches, positions, windows, deletions and storage. A selector decides what a worker
keeps, what the coordinator does with it, what is stored, and the picks.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from random import Random
from typing import Any, NamedTuple, Protocol, TypeVar

from sievestream.model.chunk import Chunk
from sievestream.model.item import Item
from sievestream.model.options import Options
from sievestream.model.summary import Pick
from sievestream.objectives.interface import Floats, Indices, Needs
from sievestream.protocol.keys import Key, window_of
from sievestream.protocol.messages import Answer, Ask, Change


class Filtered(NamedTuple):
    kept: list[tuple[int, Item]]
    """The items that may matter, each with its place among the rows."""
    notable: dict[int, list[tuple[str, float]]]
    """By summary, the singleton values of dropped items that count towards the upper bound."""
    queries: int


class Sampled(NamedTuple):
    post: Item
    story: str | None
    """None outside the picks' stories."""
    posts: float
    """How many of the stream's posts it stands for."""


class Participant(NamedTuple):
    """A worker in one batch."""

    worker: str
    workers: int
    summaries: int
    """How many it has items for."""
    random: Random


class Frozen(Protocol):
    """A worker's buffer for one summary, during one batch."""

    queries: int

    def answer(self, ask: Ask | None, deleted: Set[str], answer: Answer) -> None:
        """Fill in the answer. Round 0 has no ask."""


class SummaryReplica(Protocol):
    """What a worker knows of one summary. The defaults are for one that holds no items."""

    items: dict[str, Item]

    def freeze(self, items: list[Item], participant: Participant) -> Frozen | None:
        """None if the items go to the coordinator in round 0, and need no other."""
        return None

    def apply(self, change: Change) -> None: ...

    def trim(self) -> None:
        """A batch has closed: let go of the items that are not needed."""
        return

    def drop_caches(self) -> None:
        """Frees whatever can be worked out again. Called when a summary gets no new items."""
        return


class SummaryBatch(Protocol):
    """The coordinator's work on one summary, during one batch. By default it has one round."""

    def open(self, answers: Mapping[str, Answer], deleted: Set[str]) -> None:
        """An item that is sent under a deleted id replaces the deleted one."""

    def absorb(self, answers: Mapping[str, Answer]) -> None:
        return

    def leave_out(self, worker: str) -> None:
        """What that worker has sent will come again."""
        return

    def change(self) -> Change | None:
        """What the workers have not been told yet."""

    def ask(self, change: Change | None, random: Random) -> tuple[Ask, set[str]] | None:
        """The next round's work and who must answer it, or None when it is done."""
        return None

    def finish(self) -> int:
        """Returns the oracle queries made."""
        return 0


class SummaryState(Protocol):
    """What the coordinator knows of one summary. `items`, `newest` and `layout` are stored.

    The defaults are for picks that are always up to date, and stand for no posts but themselves.
    """

    items: dict[str, Item]
    newest: float | None

    def begin(self, key: Key, *, known: bool) -> SummaryBatch:
        """Unless it is `known` to the workers, the first change tells them everything."""

    def merge(self, other: Any, items: Mapping[str, Item], deleted: Set[str]) -> None:
        """Take in another part of the stream. Its own `items` are under their old ids."""

    def become(self, merged: "SummaryState", panes: Sequence["SummaryState"]) -> "SummaryState":
        """What takes its place as --last slides, given this new merge of the panes."""
        return merged

    def mentions(self, ids: Set[str]) -> bool: ...

    def ids_from(self, sources: Set[str]) -> list[str]:
        return [item.id for item in self.items.values() if item.source in sources]

    def layout(self) -> bytes: ...

    def restore(self, layout: bytes) -> None: ...

    def pause(self) -> float | None:
        """None if the picks are up to date. Else the seconds to leave since the last `choose`.

        They are 0 if a pick has been edited or deleted.
        """
        return None

    def choose(self, *, wait: bool) -> None:
        """Update the picks, and if told to, `wait` for slow work."""
        return

    def take_change(self) -> bool:
        """Whether the picks have changed since it was last called."""

    def chosen(self) -> dict[str, float]:
        """The picks' ids and weights. A summary is published when these change."""

    def picks(self) -> tuple[list[Pick], float | None]:
        """Best first, and the upper bound."""

    def coverage(self) -> tuple[int, bool] | None:
        """How many posts it is of, and whether that is an estimate. None if it does not say."""
        return None

    def posts_of(self, story: str) -> list[Item]:
        """The posts that it holds of the story with this name, the best first."""
        return []

    def sampled(self) -> list[Sampled]:
        """Its sample, if it has one: story by story, the best first, and then the other posts."""
        return []

    def stories_of(self, items: Sequence[Item]) -> list[str | None]:
        """The name of each item's story, if that is among the picks. It updates the picks first."""
        return [None] * len(items)

    def is_short(self) -> bool:
        """Whether deletions have left fewer than k picks, where the stream may have had more."""

    def objection(self) -> str | None:
        """Why the options do not suit the items that it holds."""
        return None

    def sieve_sizes(self) -> list[int]:
        return []

    def drop_caches(self) -> None: ...


class Selector(Protocol):
    options: Options
    needs: Needs

    def priorities(self, chunk: Chunk) -> Floats | None:
        """A worker takes the highest first, or with None, each in its turn."""

    def prepare(self, item: Item) -> Item:
        """The item as it is sent and stored."""

    def filter(
        self, chunk: Chunk, rows: Indices, summaries: Sequence[Any], which: Indices
    ) -> Filtered:
        """`summaries` are its own replicas, and `which` says which of them each row is for."""

    def replica(self, key: Key) -> SummaryReplica: ...

    def state(self, key: Key) -> SummaryState: ...


StateT = TypeVar("StateT", bound=SummaryState | SummaryReplica)


class ByKey(dict[Key, StateT]):
    """The open summaries. Indexing by a new key opens one."""

    def __init__(self, make: Callable[[Key], StateT]) -> None:
        super().__init__()
        self._make = make
        self._busy: set[Key] = set()

    def __missing__(self, key: Key) -> StateT:
        return self.setdefault(key, self._make(key))

    def drop_caches_except(self, busy: Iterable[Key]) -> None:
        """Summaries that have just fallen idle drop their scores, which outweigh their items."""
        if now := set(busy):
            for key in (self._busy - now) & self.keys():
                self[key].drop_caches()
            self._busy = now

    def before(self, cutoff: int) -> list[Key]:
        return sorted(key for key in self if window_of(key) < cutoff)
