"""The empty summaries that take the place of all that a summary has published."""

from collections.abc import Iterator
from math import inf

import msgspec
from pydantic import ValidationError

from sievestream.kafka.client.clients import Clients
from sievestream.kafka.client.scan import CommittedRecords
from sievestream.kafka.client.summary_keys import key_of
from sievestream.kafka.client.topics import Topics
from sievestream.model.summary import Stats, Summary, Window, to_record

_NOTHING = Stats(**dict.fromkeys(Stats.model_fields, 0))
_HIGHEST_SEQUENCE = 2**62


class _PickId(msgspec.Struct, gc=False):
    id: str


class _Span(msgspec.Struct, gc=False):
    start: str
    end: str


class _Last(msgspec.Struct, gc=False):
    """What is needed of a key's last summary. There may be very many, so no post is kept."""

    sequence: int
    window: _Span | None
    objective: str
    k: int
    items: list[_PickId]
    group: str | None = None


_LAST = msgspec.json.Decoder(_Last)


class Withdrawals:
    """It reads all of the summaries topic when it is made."""

    def __init__(self, clients: Clients) -> None:
        self.sequence = 0
        """The highest so far."""
        self._by_key: dict[str, tuple[float, _Last]] = {}
        for record in CommittedRecords(clients, Topics(clients.name).summaries):
            if (key := key_of(record)) is None:
                continue
            name = (record.key() or b"").decode()
            if not (value := record.value()):
                self._by_key.pop(name, None)
                continue
            try:
                last = _LAST.decode(value)
            except (msgspec.DecodeError, ValueError, RecursionError):
                continue
            self._by_key[name] = -inf if key.start is None else key.start, last
            self.follow(last.sequence)

    def __len__(self) -> int:
        return len(self._by_key)

    def follow(self, sequence: int) -> None:
        """Number the empty summaries from above this."""
        self.sequence = max(self.sequence, min(sequence, _HIGHEST_SEQUENCE))

    def records(self) -> Iterator[tuple[str, bytes]]:
        """Keys and values, with the newest window last. None is final: it may be filled again."""
        for name, (_, last) in sorted(self._by_key.items(), key=lambda one: one[1][0]):
            span = last.window and msgspec.structs.asdict(last.window) | {"final": False}
            try:
                window = span and Window.model_validate(span)
            except ValidationError:
                continue
            self.sequence += 1
            summary = Summary(
                sequence=self.sequence,
                as_of=None,
                window=window or None,
                group=last.group,
                objective=last.objective,
                k=last.k,
                value=0,
                upper_bound=None,
                items=[],
                entered=[],
                left=[pick.id for pick in last.items],
                stats=_NOTHING,
            )
            yield name, to_record(summary)
