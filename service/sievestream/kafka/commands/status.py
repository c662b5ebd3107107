"""What Kafka can tell of a summary and its processes. Nothing here joins a group, or writes."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, TypeVar

from confluent_kafka import KafkaException

from sievestream.kafka.client import scan
from sievestream.kafka.client.clients import Clients, cause
from sievestream.kafka.client.topics import Topics
from sievestream.kafka.commands import existing, stored_view
from sievestream.kafka.commands.existing import Member
from sievestream.kafka.commands.stored_view import StoredView
from sievestream.model.errors import SievestreamError
from sievestream.protocol.messages import HEARTBEAT, Report, Status

T = TypeVar("T")

_LISTEN_SECONDS = 2.5 * HEARTBEAT
_LONGEST_WAIT = 15.0


class Requests(NamedTuple):
    """What the coordinator was heard to say."""

    epoch: int | None
    """None if it said nothing."""


class Replies(NamedTuple):
    """What the workers were heard to say. Nothing in it tells which member of the group spoke."""

    heartbeats: list[Status]
    """Each worker's last."""
    reported: set[str]
    """The keys of the partitions that they have read on in."""


@dataclass
class Facts:
    """A part is None if it could not be learnt, and then `unknown` says why."""

    stored: StoredView | None = None
    coordinators: list[Member] | None = None
    readers: list[Member] | None = None
    """The workers in the group. One that has no topic to read has not joined it."""
    is_rebalancing: bool = False
    requests: Requests | None = None
    replies: Replies | None = None
    unknown: list[str] = field(default_factory=list)

    def learn(self, what: str, answer: Future[T], since: float) -> T | None:
        """`since` is when it was asked for, by the monotonic clock."""
        try:
            return answer.result(max(since + _LONGEST_WAIT - time.monotonic(), 0))
        except SievestreamError as error:
            why = str(error)
        except KafkaException as error:
            why = cause(error).str()
        except TimeoutError:
            why = f"Kafka gave no answer within {_LONGEST_WAIT:.0f} s"
        self.unknown.append(f"{what}: {why}")
        return None

    @property
    def heartbeats(self) -> list[Status] | None:
        return self.replies.heartbeats if self.replies else None

    @property
    def has_coordinator(self) -> bool | None:
        """One that has died stays in its group for a while, so only what it says proves it."""
        if self.requests:
            return self.requests.epoch is not None
        return False if self.coordinators == [] else None

    @property
    def patterns(self) -> list[list[str]]:
        """Each different list of source patterns that a worker has."""
        lists = {tuple(one.sources) for one in self.heartbeats or () if one.sources}
        return [list(one) for one in sorted(lists)]


def gather(clients: Clients) -> Facts:
    names, own, facts = Topics(clients.name), existing.own_topics(clients), Facts()
    # Not in a `with`, which would wait for a thread that Kafka keeps blocked.
    threads, began = ThreadPoolExecutor(5), time.monotonic()

    def of_topic(topic: str, read: Callable[[Clients], T]) -> Future[T]:
        def checked() -> T:
            if topic in own.forbidden:
                raise SievestreamError(f"you may not read {topic}. Grant Read on it")
            if topic not in own.ids:
                raise SievestreamError(f"{topic} is missing. `sievestream topics` creates it")
            return read(clients)

        return threads.submit(checked)

    requests = of_topic(names.requests, _requests)
    replies = of_topic(names.replies, _replies)
    # The ends are asked for next, and older positions would show a lag that is not there.
    listened = partial(wait, list[Future[Any]]([requests, replies]), _LONGEST_WAIT / 2)
    stored = of_topic(names.changelog, partial(stored_view.read_stored, wait=listened))
    coordinators = threads.submit(lambda: existing.group(clients, "coordinator").members)
    readers = threads.submit(existing.group, clients, "sources")
    facts.stored = facts.learn("the options and positions", stored, began)
    facts.requests = facts.learn("whether the coordinator is at work", requests, began)
    facts.replies = facts.learn("the workers' sources and troubles", replies, began)
    facts.coordinators = facts.learn("the coordinators", coordinators, began)
    if group := facts.learn("which worker has which partition", readers, began):
        facts.readers, facts.is_rebalancing = group.members, group.is_rebalancing
    return facts


def _requests(clients: Clients) -> Requests:
    heard = scan.listen(clients, Topics(clients.name).requests, _LISTEN_SECONDS)
    return Requests(max((message.epoch for message in heard), default=None))


def _replies(clients: Clients) -> Replies:
    last, reported = dict[str, Status](), set[str]()
    for message in scan.listen(clients, Topics(clients.name).replies, _LISTEN_SECONDS):
        if isinstance(message, Status):
            last[message.worker] = message
        elif isinstance(message, Report):
            reported.update(span.partition for span in message.ranges)
    return Replies([last[name] for name in sorted(last) if not last[name].leaving], reported)
