"""What the coordinator wants done, and the one order in which it is safe to do it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from sievestream.coordinator.storage import Writes
from sievestream.model.summary import Summary
from sievestream.protocol.messages import Request


class Commit(NamedTuple):
    """All or nothing."""

    writes: Writes
    summaries: list[Summary]


@dataclass
class Step:
    store: Writes = field(default_factory=dict)
    requests: list[Request] = field(default_factory=list)
    summaries: list[Summary] = field(default_factory=list)
    receipts: Writes = field(default_factory=dict)
    """To be stored together with publishing the summaries."""
    round_seconds: list[float] = field(default_factory=list)
    has_chosen: bool = False
    """Picks were chosen again. `Coordinator.choosing_took` is to be told how long the step took."""
    has_mended: bool = False
    """A pick was edited or deleted, and its summary is published ahead of the next choice."""

    def effects(self) -> Iterator[Commit | Request]:
        """Store first: a worker that hears of the close forgets its buffer.

        Summaries have a later commit of their own, so that even a reader of uncommitted records
        never sees one that the state does not back.
        """
        if self.store:
            yield Commit(self.store, [])
        yield from self.requests
        if self.summaries:
            yield Commit(self.receipts, self.summaries)
