"""Deleting a summary's state and withdrawing what it published, in an order that a crash survives.

1. Fence the coordinators. Replace the root by a mark, which no release takes for a state.
2. Publish an empty summary under every key, and delete the records before those.
3. Delete the changelog's records, or else give each key a tombstone.
4. Replace the mark by a root with no options, which any coordinator may take for its own.

That root keeps the sequence and the epoch rising. It also tells a coordinator that was paused that
the changelog has not been lost, or it would write its own copy back.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from math import inf
from typing import cast

import msgspec
from confluent_kafka import KafkaError, KafkaException
from msgspec import MsgspecError, Struct, msgpack
from pydantic import ValidationError

from sievestream.coordinator.state import Counts, Root
from sievestream.coordinator.storage import UNFINISHED_RESET
from sievestream.kafka.client import topics
from sievestream.kafka.client.clients import Clients, cause, refusal_in
from sievestream.kafka.client.metadata import TIMEOUT, topic_settings
from sievestream.kafka.client.scan import CommittedRecords, end_of
from sievestream.kafka.client.summaries import key_of
from sievestream.kafka.client.topics import Topics
from sievestream.kafka.commands import existing
from sievestream.kafka.coordinator.table import digest_of
from sievestream.kafka.coordinator.transactional_writer import StateLostError, TransactionalWriter
from sievestream.model.errors import SievestreamError
from sievestream.model.summary import Stats, Summary, Window, to_record

# The empty summaries that take the place of all that a summary has published.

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
            key = key_of(record)
            if key is None:
                continue
            name = (record.key() or b"").decode()
            value = record.value()
            if not value:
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


_AT_ONCE = 5000
"""Records in a transaction, which must end within its timeout."""

Record = tuple[str, str, bytes | None]


class _Mark(Struct):
    """The root while a reset is under way."""

    format: str = UNFINISHED_RESET
    sequence: int = 0
    epoch: int = 0
    loosened: str | None = None
    """A topic that may have been left with `cleanup.policy=compact,delete`, and had `compact`."""


class _AnyRoot(Struct):
    """What is worth keeping of a mark, or of a root of any format."""

    sequence: int = 0
    epoch: int = 0
    loosened: str | None = None
    counts: Counts | None = None


class ResetScope:
    """What a reset would delete. It reads both topics when it is made, and changes nothing."""

    def __init__(self, clients: Clients, present: Iterable[str]) -> None:
        names = topics.Topics(clients.name)
        self.keys: set[bytes] = set()
        self.root = _AnyRoot()
        records = CommittedRecords(clients, names.changelog)
        for record in records if names.changelog in present else ():
            key, value = record.key() or b"", record.value()
            (self.keys.discard if value is None else self.keys.add)(key)
            if key == b"root":
                with suppress(MsgspecError, UnicodeDecodeError, RecursionError):
                    self.root = msgpack.decode(value or b"", type=_AnyRoot)
        self.damaged_at = records.damaged_at
        self.withdrawals = Withdrawals(clients) if names.summaries in present else None


class Reset:
    """It refuses, when it is made, if there is no such summary or a coordinator is alive."""

    def __init__(self, clients: Clients, tell: Callable[[str], None]) -> None:
        """`tell` is given what the user should know along the way."""
        self._clients, self._tell, self._names = clients, tell, topics.Topics(clients.name)
        self._needed = [self._names.changelog, self._names.summaries]
        found = existing.own_topics(clients)
        forbidden = sorted(found.forbidden.intersection(self._needed))
        if forbidden:
            raise SievestreamError(f"a reset needs Read and Write on {' and '.join(forbidden)}")
        self._present = list(found.topics)
        self._mark = _Mark()
        self._has_begun = False
        existing.refuse_live_coordinators(clients, tell)

    def preview(self) -> ResetScope:
        return ResetScope(self._clients, self._present)

    def run(self, *, create_topics: bool) -> int:
        """Returns how many keys it has withdrawn."""
        clients = self._clients
        missing = set(self._needed).difference(self._present)
        topics.ensure(
            clients, [one for one in self._names.own if one.name in missing], create=create_topics
        )
        self._refuse_newcomers()
        try:
            self._writer = TransactionalWriter(clients)
            # One that joined just now would take over again. A later one finds the mark.
            self._refuse_newcomers()
            return self._replace(ResetScope(clients, self._needed))
        except (SievestreamError, StateLostError, KafkaException) as error:
            why = cause(error).str() if isinstance(error, KafkaException) else str(error)
            if isinstance(error, StateLostError):
                why = f"a transaction failed, as it does if a coordinator starts ({why})"
            if "authorization failed" in why:
                why = (
                    f"{why.rstrip('.')}. A reset needs Write on {' and '.join(self._needed)}, "
                    f"and on the transactional id {clients.name}.coordinator"
                )
            if self._has_begun:
                why = f"{why.rstrip('.')}. The reset is unfinished, and `run` refuses to start "
                why += "until `sievestream reset` has been run again"
            raise SievestreamError(why) from None

    def _refuse_newcomers(self) -> None:
        group = existing.describe_group(self._clients, "coordinator")
        if group.members:
            raise existing.coordinator_alive(group)

    def _replace(self, stored: ResetScope) -> int:
        names, mark, withdrawals = self._names, self._mark, stored.withdrawals
        assert withdrawals is not None
        withdrawals.follow(stored.root.sequence)
        mark.sequence, mark.epoch = withdrawals.sequence + len(withdrawals), stored.root.epoch
        mark.loosened = stored.root.loosened if stored.root.loosened in self._needed else None
        old_summaries, old_state = (
            end_of(self._clients, topic) for topic in (names.summaries, names.changelog)
        )
        # In one transaction with the first of them, so that a missing right changes nothing.
        empties = ((names.summaries, key, value) for key, value in withdrawals.records())
        self._write(chain([self._marked()], empties))
        self._restore_policy()
        refusal = self._delete_before(names.summaries, old_summaries)
        if refusal:
            self._tell(
                f"The old posts stay on {names.summaries} until Kafka compacts it, and a reader "
                f"that starts at its beginning sees them first: {refusal}"
            )
        refusal = self._delete_before(names.changelog, old_state)
        if refusal:
            self._bury(stored, refusal)
        self._forget_group_offsets()
        # The oldest format, so that any release can go on from here.
        root = msgpack.encode(Root(1, {}, epoch=mark.epoch, sequence=mark.sequence))
        seal = digest_of("root", root).to_bytes(16)
        self._write([(names.changelog, "root", root), (names.changelog, "seal", seal)])
        return len(withdrawals)

    def _marked(self) -> Record:
        return self._names.changelog, "root", msgpack.encode(self._mark)

    def _write(self, records: Iterable[Record]) -> None:
        rest = iter(records)
        while some := list(islice(rest, _AT_ONCE)):
            self._writer.write(some)
            self._has_begun = True

    def _delete_before(self, topic: str, offset: int) -> str | None:
        """Returns why the cluster will not, and what to do about it."""
        refusal = topics.delete_before(self._clients, topic, offset) if offset else None
        if refusal == KafkaError.POLICY_VIOLATION:
            self._mark.loosened = topic
            self._write([self._marked()])
            refusal = topics.alter(self._clients, topic, {"cleanup.policy": "compact,delete"})
            if refusal is None:
                refusal = topics.delete_once_allowed(self._clients, topic, offset)
            elif refusal.code() in topics.REFUSALS:
                self._mark.loosened = None
                self._write([self._marked()])
            self._restore_policy()
        if refusal is None:
            return None
        remedy = "To try again, reset again"
        if refusal.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            remedy = "To have that done, grant Delete and AlterConfigs on it, and reset again"
        return f"Kafka does not delete its records ({refusal.name()}). {remedy}"

    def _restore_policy(self) -> None:
        topic = self._mark.loosened
        if topic:
            refusal = topics.alter(self._clients, topic, {"cleanup.policy": "compact"})
            # The cluster may have refused the first change too, with no time left to note that.
            settings = topic_settings(self._clients.admin, topic).values
            if refusal and settings.get("cleanup.policy") != "compact":
                raise SievestreamError(
                    f"cannot give {topic} its cleanup.policy=compact back: {refusal.str()}"
                )
            self._mark.loosened = None
            self._write([self._marked()])

    def _bury(self, stored: ResetScope, refusal: str) -> None:
        """Gives each key of the state a tombstone."""
        changelog = self._names.changelog
        if stored.damaged_at is not None:
            raise SievestreamError(
                f"{changelog} has a damaged batch at offset {stored.damaged_at}, and {refusal}. "
                "Or delete that topic"
            )
        # A damaged key may be no text. The producer takes bytes as well.
        self._write((changelog, cast("str", key), None) for key in stored.keys - {b"root", b""})

    def _forget_group_offsets(self) -> None:
        """Only lag tools read them."""
        name = f"{self._clients.name}.sources"
        admin = self._clients.admin
        refusal = refusal_in(admin.delete_consumer_groups([name], request_timeout=TIMEOUT))
        if refusal and refusal.code() != KafkaError.GROUP_ID_NOT_FOUND:
            self._tell(
                f"The group {name} keeps its offsets ({refusal.name()}). Only lag tools read "
                "them, and workers replace them as they read."
            )
