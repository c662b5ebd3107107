"""What Kafka can tell of a summary and its processes. Nothing here joins a group, or writes."""

import shlex
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple, TypeVar

from confluent_kafka import OFFSET_BEGINNING, KafkaException
from msgspec import MsgspecError, msgpack

from sievestream.coordinator.state import Counts, Position
from sievestream.coordinator.storage import damaged, decode_root
from sievestream.kafka.client import scan, topics
from sievestream.kafka.client.clients import Clients, cause
from sievestream.kafka.client.metadata import describe_group
from sievestream.kafka.client.source_topics import Catalog, Ends, locate, place_of, topic_of
from sievestream.model.deployment import matching, spelled
from sievestream.model.errors import SievestreamError
from sievestream.model.options import Options, flag
from sievestream.protocol.messages import HEARTBEAT, Reply, Report, Request, Status

T = TypeVar("T")

_LISTEN_SECONDS = 2.5 * HEARTBEAT
_LONGEST_WAIT = 15.0
_MOST_PROBED = 10_000
"""Offsets. A larger lag is taken for records without a look."""
_PROBE_SECONDS = 3.0
_FEW_RECORDS = scan.PROMPT | {"max.partition.fetch.bytes": 2**14, "queued.min.messages": 1000}
_SAME_TRANSACTION_SECONDS = 1.0
_POSITION = b"position/"
_ALWAYS_SHOWN = ("objective", "k")
_COUNTS = ("seen", "rejected", "late", "skipped")


class _Stored(NamedTuple):
    positions: dict[str, int]
    """By partition key."""
    options: Options | None = None
    """None until a coordinator has started the summary."""
    counts: Counts | None = None


def _read_stored(clients: Clients, may_end: Callable[[], bool]) -> _Stored:
    """It fences nobody, and follows the changelog past its end until `may_end`."""
    changelog, values = topics.Topics(clients.name).changelog, dict[bytes, bytes | None]()
    topics.require(clients, changelog, "`sievestream topics` creates it")
    with closing(scan.tail(clients, changelog, OFFSET_BEGINNING, skip_damaged=False)) as tail:
        for records, reached in tail:
            for record in records:
                key = record.key() or b""
                if key == b"root" or key.startswith(_POSITION):
                    values[key] = record.value()
            if reached and may_end():
                break
    data, positions = values.pop(b"root", None), {}
    try:
        for key, value in values.items():
            if value is not None:
                partition = key.removeprefix(_POSITION).decode()
                positions[partition] = msgpack.decode(value, type=Position).offset
                locate(partition, 0)  # Raises unless it names a partition.
    except (MsgspecError, ValueError, OverflowError, RecursionError) as error:
        raise damaged(str(error)[:200]) from None
    if data is not None:
        root, options = decode_root(data)
        if root.options:
            return _Stored(positions, options, root.counts)
    return _Stored(positions)


def _overhear(clients: Clients, topic: str) -> list[Request | Reply]:
    topics.require(clients, topic, "`sievestream topics` creates it")
    return list(scan.listen(clients, topic, _LISTEN_SECONDS))


def _as_flags(options: Options) -> str:
    """For a shell. Most options are left out while they have their default."""
    words, defaults = [], Options()
    for name in dict.fromkeys([*_ALWAYS_SHOWN, *Options.model_fields]):
        value = getattr(options, name)
        if name not in _ALWAYS_SHOWN and value == getattr(defaults, name):
            continue
        if isinstance(value, bool):
            words.append(flag(name if value else f"no_{name}"))
        else:
            for one in value if isinstance(value, tuple) else [options.spelled(name)]:
                words += [flag(name), one]
    return shlex.join(words)


@dataclass
class Partition:
    """A field is None where it is not known, or there is none."""

    topic: str
    partition: int
    position: int | None = None
    """The next offset to count, as stored."""
    end: int | None = None
    lag: int | None = None
    """In offsets. It is 0 if those hold only transaction markers and aborted records."""
    worker: str | None = None
    """Its owner's member id in the group."""
    cause: str | None = None
    """Why it stands still, as a word for programs."""
    reason: str | None = None


class Survey:
    """It asks Kafka when it is made. What it cannot learn is None, and the report says why."""

    def __init__(self, clients: Clients) -> None:
        self._clients, self._catalog, self._unknown = clients, Catalog(clients), list[str]()
        self._catalog.own_topics()
        # Not in a `with`, which would wait for a thread that Kafka keeps blocked.
        threads, names = ThreadPoolExecutor(5), topics.Topics(clients.name)
        self._deadline = time.monotonic() + _LONGEST_WAIT
        requests = threads.submit(_overhear, clients, names.requests)
        replies = threads.submit(_overhear, clients, names.replies)
        # The ends are asked for next, and older positions would show a lag that is not there.
        stored = threads.submit(_read_stored, clients, lambda: requests.done() and replies.done())
        coordinators = threads.submit(describe_group, clients.admin, f"{clients.name}.coordinator")
        readers = threads.submit(describe_group, clients.admin, f"{clients.name}.sources")
        self._stored = self._learn("the options and positions", stored)
        self._requests = self._learn("whether the coordinator is at work", requests)
        self._replies = self._learn("the workers' sources and troubles", replies)
        self._coordinators = self._learn("the coordinators", coordinators)
        self._readers = self._learn("which worker has which partition", readers)
        """The workers' group. One that has no topic to read has not joined it."""
        self._members = self._readers.members if self._readers else []

        last = {one.worker: one for one in self._replies or () if isinstance(one, Status)}
        self._heartbeats = [last[name] for name in sorted(last) if not last[name].leaving]
        """Each worker's last. Nothing in it tells which member of the group sent it."""
        self._patterns = sorted({tuple(one.sources) for one in self._heartbeats if one.sources})
        epoch = max((request.epoch for request in self._requests or ()), default=None)
        self._out_of_step = {
            one.worker
            for one in self._heartbeats
            if not one.synced or epoch not in (None, one.epoch)
        }
        reports = [one for one in self._replies or () if isinstance(one, Report)]
        self._moving = {span.partition for report in reports for span in report.ranges}
        self._stuck = {key: why for one in self._heartbeats for key, why in one.stuck.items()}
        self._positions = self._stored.positions if self._stored else {}
        self._deadline = time.monotonic() + _LONGEST_WAIT
        measured = self._learn("the partitions' ends", threads.submit(self._measure))
        self._partitions = measured or list(map(self._partition, self._positions))

    def _learn(self, what: str, answer: Future[T]) -> T | None:
        try:
            return answer.result(max(self._deadline - time.monotonic(), 0))
        except SievestreamError as error:
            why = str(error)
        except KafkaException as error:
            why = cause(error).str()
        except TimeoutError:
            why = f"Kafka gave no answer within {_LONGEST_WAIT:.0f} s"
        self._unknown.append(f"{what}: {why}")
        return None

    def report(self) -> dict[str, Any]:
        """What --json prints, and the text is made from."""
        _, options, counts = self._stored or _Stored({})
        partitions = sorted(self._partitions, key=lambda one: (one.topic, one.partition))
        lag = sum(one.lag or 0 for one in partitions if one.cause != "not-in-sources")
        coordinators = self._coordinators and [
            {"id": one.id, "host": one.host, "instance": one.instance, "role": one.role}
            for one in self._coordinators.members
        ]
        heartbeats = [
            {
                "name": one.worker,
                "in_step": one.worker not in self._out_of_step,
                "sources": one.sources,
            }
            for one in self._heartbeats
        ]
        return {
            "name": self._clients.name,
            "running": self._is_running,
            "started": self._stored and options is not None,
            "flags": options and _as_flags(options),
            "options": options and options.model_dump(mode="json"),
            "sources": [shlex.join(spelled(patterns).split()) for patterns in self._patterns],
            "counts": counts and {count: getattr(counts, count) for count in _COUNTS},
            "coordinators": coordinators,
            "workers": self._readers and [one._asdict() for one in self._members],
            "heartbeats": None if self._replies is None else heartbeats,
            "lag": self._stored and lag,
            "partitions": list(map(asdict, partitions)),
            "unknown": self._unknown,
        }

    @property
    def _is_running(self) -> bool | None:
        """A coordinator that has died stays in its group a while, so only its requests prove it."""
        if self._requests is not None:
            return bool(self._requests)
        return False if self._coordinators and not self._coordinators.members else None

    def _partition(self, key: str) -> Partition:
        return Partition(topic_of(key), locate(key, 0).partition, self._positions.get(key))

    def _measure(self) -> list[Partition]:
        """Each source partition's lag, and why it stands still if it does."""
        owners = {place: one.id for one in self._members for place in one.partitions}
        told = list(map(list, self._patterns))
        named = sorted(set(map(topic_of, [*self._positions, *owners])))
        lists = [*(told or [self._catalog.default_sources]), named]
        ends = self._catalog.ends(*lists)
        starts = {k: max(self._positions.get(k, 0), span.start) for k, span in ends.spans.items()}
        drained = self._drained(starts, ends) if self._stored else set()
        held = {key: offset for key, offset in ends.blocked.items() if key in drained}
        if held:
            # A busy producer always has a transaction open, but soon another one.
            time.sleep(_SAME_TRANSACTION_SECONDS)
            held = dict(held.items() & self._catalog.ends(*lists).blocked.items())
        found = {key: self._partition(key) for key in [*ends.spans, *ends.offline]}
        for key, one in found.items():
            one.worker = owners.get(place_of(key))
            if key in ends.spans:
                one.end = ends.spans[key].stop
                if self._stored:
                    is_read = key in drained and key not in ends.blocked
                    one.lag = 0 if is_read else max(one.end - starts[key], 0)
            if told and not any(matching(patterns, [one.topic]) for patterns in told):
                one.cause, one.reason = "not-in-sources", "no running worker has it in --sources"
            elif key in ends.offline:
                one.cause, one.reason = "no-leader", "it has no leader that answers"
            elif one.lag != 0:
                one.cause, one.reason = self._why_behind(key, one, held) or (None, None)
        unlisted = list(self._positions.keys() - found.keys())
        hidden = self._catalog.still_there(unlisted)
        for topic in sorted(set(map(topic_of, hidden))):
            self._unknown.append(f"the lag of {topic}: you may not describe it, or it is no source")
        for key in unlisted:
            one = found[key] = self._partition(key)
            if key not in hidden:
                one.cause, one.reason = "topic-gone", "its topic has been deleted"
        return list(found.values())

    def _why_behind(self, key: str, one: Partition, held: dict[str, int]) -> tuple[str, str] | None:
        if self._is_running is False:
            return "no-coordinator", "no coordinator is at work"
        if key in self._stuck:
            return "stuck", self._stuck[key]
        if key in held:
            return "open-transaction", f"a transaction is open at offset {held[key]}"
        if key in self._moving:
            return None
        if self._out_of_step and len(self._out_of_step) == len(self._heartbeats):
            return "out-of-step", "no worker is in step with the coordinator. See their logs"
        if one.worker is None and self._readers and self._readers.is_rebalancing:
            return "rebalancing", "the workers are sharing out the partitions"
        are_heard = self._replies is not None
        # The embedded broker lists no members, not even a coordinator that is at work.
        groups = (self._readers, self._coordinators)
        lists_members = self._readers and any(group and group.members for group in groups)
        if one.worker is None and (lists_members or (are_heard and not self._heartbeats)):
            return "no-worker", "no worker has it"
        if self._out_of_step:
            return "out-of-step", "its worker may be one that is out of step. See their logs"
        if are_heard and len(self._heartbeats) < len(self._members):
            return "silent-worker", "its worker may be one that sends no heartbeat"
        return None

    def _drained(self, starts: dict[str, int], ends: Ends) -> set[str]:
        """Those with no record to be read now: what is left is markers, aborted or uncommitted."""
        left = {key: ends.blocked.get(key, ends.spans[key].stop) - at for key, at in starts.items()}
        drained = {key for key, count in left.items() if count <= 0}
        asked = {place_of(key): key for key, count in left.items() if 0 < count <= _MOST_PROBED}
        if not asked:
            return drained
        places = [locate(key, starts[key]) for key in asked.values()]
        with closing(self._clients.consumer("readers", _FEW_RECORDS)) as consumer:
            for message in scan.scan(consumer, places, _PROBE_SECONDS):
                key = asked.pop(f"{message.topic()}:{message.partition()}", None)
                if key is None:
                    continue
                consumer.pause([locate(key, 0)])
                error = message.error()
                if scan.is_partition_end(message):
                    drained.add(key)
                elif error and not scan.is_damage(message):
                    self._unknown.append(f"whether {place_of(key)} lags by records: {error.str()}")
                if not asked:
                    break
        return drained
