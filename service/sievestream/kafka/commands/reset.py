"""Deleting a summary's state and withdrawing what it published, in an order that a crash survives.

1. Fence the coordinators. Replace the root by a mark, which no release takes for a state.
2. Publish an empty summary under every key, and delete the records before those.
3. Delete the changelog's records, or else give each key a tombstone.
4. Replace the mark by a root with no options, which any coordinator may take for its own.

That root keeps the sequence and the epoch rising. It also tells a coordinator that was paused that
the changelog has not been lost, or it would write its own copy back.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from math import inf
from typing import cast

from confluent_kafka import KafkaError, KafkaException, Message
from msgspec import MsgspecError, Struct, msgpack

from sievestream.coordinator.state import Counts, Root
from sievestream.coordinator.storage import UNFINISHED_RESET
from sievestream.kafka.client import metadata, scan, summaries, topics
from sievestream.kafka.client.clients import Clients, cause
from sievestream.kafka.client.source_topics import Catalog
from sievestream.kafka.coordinator.table import (
    Record,
    StateLostError,
    TransactionalWriter,
    digest_of,
)
from sievestream.model.errors import SievestreamError
from sievestream.model.summary import Stats, Summary, to_record
from sievestream.protocol.messages import HEARTBEAT

_NOTHING = Stats(**dict.fromkeys(Stats.model_fields, 0))
_HIGHEST_SEQUENCE = 2**62
_CONSUMER_PROTOCOL_SESSION_MS = 45_000
"""The brokers' default."""
_MARGIN, _ASK_EVERY = 2.0, 0.25
_AT_ONCE = 5000
"""Records in a transaction, which must end within its timeout."""


class _AnyRoot(Struct):
    """What is worth keeping of a mark, or of a root of any format."""

    sequence: int = 0
    epoch: int = 0
    loosened: str | None = None
    """A topic that may have been left with `cleanup.policy=compact,delete`, and had `compact`."""
    counts: Counts | None = None


def _emptied(last: Summary) -> Summary:
    """Its window is not final, since it may be filled again."""
    return Summary(
        sequence=last.sequence,
        as_of=None,
        window=last.window and last.window.model_copy(update={"final": False}),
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


def _coordinator_alive(group: metadata.Group) -> SievestreamError:
    named = "; ".join(
        f"{one.role} on {one.host}, as {one.instance or one.id}" for one in group.members
    )
    return SievestreamError(
        f"a coordinator is alive ({named or 'it writes to the requests topic'}), so nothing has "
        "been reset. Stop every `run` that has --role all or --role coordinator, and try again. "
        "Workers may be left running"
    )


def _session_ms(clients: Clients, group: metadata.Group) -> int:
    if group.uses_consumer_protocol:
        broker = metadata.broker_settings(clients.admin)
        return broker.number("group.consumer.session.timeout.ms") or _CONSUMER_PROTOCOL_SESSION_MS
    own = clients.own("session.timeout.ms") or ""
    return max(clients.session_ms, int(own) if own.isdecimal() else 0)


class Reset:
    """It refuses, when it is made, if there is no such summary or a coordinator is alive."""

    def __init__(self, clients: Clients, tell: Callable[[str], None]) -> None:
        """`tell` is given what the user should know along the way."""
        self._clients, self._tell, self._names = clients, tell, topics.Topics(clients.name)
        self._needed = [self._names.changelog, self._names.summaries]
        found, forbidden = Catalog(clients).own_topics()
        if forbidden.intersection(self._needed):
            raise SievestreamError(f"a reset needs Read and Write on {' and '.join(self._needed)}")
        self._missing = set(self._needed) - found.keys()
        self._has_begun = False
        self._wait_out_coordinators()

    def _wait_out_coordinators(self) -> None:
        """Kafka lists a dead one until its session ends. A live standby sends nothing either."""
        clients, began, group = self._clients, time.monotonic(), self._coordinators()
        heard = None
        # Even with no members, since the embedded broker lists none. Without the right to read
        # the requests, the answer only comes later.
        with suppress(SievestreamError):
            heard = next(scan.listen(clients, self._names.requests, 1.5 * HEARTBEAT), None)
        if heard is not None:
            raise _coordinator_alive(group)
        if group.members:
            seconds = _session_ms(clients, group) / 1000 + _MARGIN
            self._tell(f"Waiting up to {seconds:.0f} s to see if a listed coordinator is alive.")
            self._refuse_coordinators(after=began + seconds)

    def _coordinators(self) -> metadata.Group:
        return metadata.describe_group(self._clients.admin, f"{self._clients.name}.coordinator")

    def _refuse_coordinators(self, after: float = -inf) -> None:
        """Raises if Kafka still lists any then, by the monotonic clock."""
        while (group := self._coordinators()).members:
            if time.monotonic() > after:
                raise _coordinator_alive(group)
            time.sleep(_ASK_EVERY)

    def preview(self) -> tuple[Counts | None, int]:
        """The counts of the state that it would delete, and how many keys it would withdraw."""
        return self._stored_root().counts, len(self._empties())

    def _read(self, topic: str) -> Iterator[Message]:
        """As far as it can be read. What is past a damaged batch is deleted all the same."""
        if topic not in self._missing:
            with suppress(scan.DamagedError):
                yield from scan.once(self._clients, topic)

    def _stored_root(self) -> _AnyRoot:
        root = _AnyRoot()
        for record in self._read(self._names.changelog):
            if record.key() == b"root":
                with suppress(MsgspecError, UnicodeDecodeError, RecursionError):
                    root = msgpack.decode(record.value() or b"", type=_AnyRoot)
        return root

    def _empties(self) -> list[tuple[str, Summary]]:
        """An empty summary for each key that has been published, with the newest window last."""
        found: dict[str, Summary] = {}
        for record in filter(summaries.key_of, self._read(self._names.summaries)):
            key = (record.key() or b"").decode()
            if not record.value():
                found.pop(key, None)
            for last in summaries.parse([record]):
                found[key] = _emptied(last)
        return sorted(found.items(), key=lambda one: summaries.recency(one[1]))

    def run(self, *, create_topics: bool) -> int:
        """Returns how many keys it has withdrawn."""
        missing = [topic for topic in self._names.own if topic.name in self._missing]
        topics.ensure(self._clients, missing, create=create_topics)
        self._missing.clear()
        self._refuse_coordinators()
        try:
            self._writer = TransactionalWriter(self._clients)
            # One that joined just now would take over again. A later one finds the mark.
            self._refuse_coordinators()
            return self._replace()
        except (SievestreamError, StateLostError, KafkaException) as error:
            why = cause(error).str() if isinstance(error, KafkaException) else str(error)
            if isinstance(error, StateLostError):
                why = f"a transaction failed, as it does if a coordinator starts ({why})"
            if self._has_begun:
                why = f"{why.rstrip('.')}. The reset is unfinished, and `run` refuses to start "
                why += "until `sievestream reset` has been run again"
            raise SievestreamError(why) from None

    def _replace(self) -> int:
        names, stored, empties = self._names, self._stored_root(), self._empties()
        highest = max([stored.sequence, *(summary.sequence for _, summary in empties)])
        first = min(highest, _HIGHEST_SEQUENCE) + 1
        self._epoch, self._sequence = stored.epoch, first + len(empties) - 1
        old_summaries = scan.end_of(self._clients, names.summaries)
        old_state = scan.end_of(self._clients, names.changelog)
        loosened = stored.loosened if stored.loosened in self._needed else None
        records = (
            (names.summaries, key, to_record(summary.model_copy(update={"sequence": sequence})))
            for sequence, (key, summary) in enumerate(empties, first)
        )
        # In one transaction with the first of them, so that a missing right changes nothing.
        self._write(chain([self._mark(loosened)], records))
        if loosened:
            self._restore_policy(loosened)
        refusal = self._delete_before(names.summaries, old_summaries)
        if refusal:
            self._tell(
                f"The old posts stay on {names.summaries} until Kafka compacts it, and a reader "
                f"that starts at its beginning sees them first: {refusal}"
            )
        refusal = self._delete_before(names.changelog, old_state)
        if refusal:
            self._bury(refusal)
        self._forget_group_offsets()
        # The oldest format, so that any release can go on from here.
        root = msgpack.encode(Root(1, {}, epoch=self._epoch, sequence=self._sequence))
        seal = digest_of("root", root).to_bytes(16)
        self._write([(names.changelog, "root", root), (names.changelog, "seal", seal)])
        return len(empties)

    def _mark(self, loosened: str | None = None) -> Record:
        """The root while a reset is under way."""
        mark = {"format": UNFINISHED_RESET, "sequence": self._sequence, "epoch": self._epoch}
        return self._names.changelog, "root", msgpack.encode(mark | {"loosened": loosened})

    def _write(self, records: Iterable[Record]) -> None:
        rest = iter(records)
        while some := list(islice(rest, _AT_ONCE)):
            self._writer.write(some)
            self._has_begun = True

    def _delete_before(self, topic: str, offset: int) -> str | None:
        """Returns why the cluster will not, and what to do about it."""
        refusal = topics.delete_before(self._clients, topic, offset) if offset else None
        if refusal == KafkaError.POLICY_VIOLATION:
            self._write([self._mark(loosened=topic)])
            refusal = topics.alter(self._clients, topic, {"cleanup.policy": "compact,delete"})
            if refusal and refusal.code() in topics.REFUSALS:
                self._write([self._mark()])
            else:
                refusal = refusal or topics.delete_once_allowed(self._clients, topic, offset)
                self._restore_policy(topic)
        if refusal is None:
            return None
        return (
            f"Kafka does not delete its records ({refusal.name()}). "
            "See that you have Delete and AlterConfigs on it, and reset again"
        )

    def _restore_policy(self, topic: str) -> None:
        refusal = topics.alter(self._clients, topic, {"cleanup.policy": "compact"})
        # The cluster may have refused the first change too, with no time left to note that.
        settings = metadata.topic_settings(self._clients.admin, topic).values
        if refusal and settings.get("cleanup.policy") != "compact":
            raise SievestreamError(
                f"cannot give {topic} its cleanup.policy=compact back: {refusal.str()}"
            )
        self._write([self._mark()])

    def _bury(self, refusal: str) -> None:
        """Gives each key of the state a tombstone."""
        changelog = self._names.changelog
        try:
            keys = {one.key() for one in scan.once(self._clients, changelog, skip_damaged=False)}
        except scan.DamagedError:
            raise SievestreamError(f"{changelog} is damaged, and {refusal}. Or delete it") from None
        # A damaged key may be no text. The producer takes bytes as well.
        self._write((changelog, cast("str", key), None) for key in keys - {b"root", b"", None})

    def _forget_group_offsets(self) -> None:
        """Only lag tools read them."""
        name = f"{self._clients.name}.sources"
        admin = self._clients.admin
        try:
            asked = admin.delete_consumer_groups([name], request_timeout=metadata.NO_TIMEOUT)
            metadata.answer_to(asked[name])
        except KafkaException as error:
            if cause(error).code() != KafkaError.GROUP_ID_NOT_FOUND:
                self._tell(
                    f"The group {name} keeps its offsets ({cause(error).name()}). Only lag tools "
                    "read them, and workers replace them as they read."
                )
