"""Telling a coordinator that is alive from a dead one that Kafka still lists in its group."""

import time
from collections.abc import Callable
from contextlib import suppress

from sievestream.kafka.client import scan, settings
from sievestream.kafka.client.clients import Clients
from sievestream.kafka.client.topics import Topics
from sievestream.kafka.commands import existing
from sievestream.kafka.commands.existing import Group
from sievestream.model.errors import SievestreamError
from sievestream.protocol.messages import HEARTBEAT

# The service's own session timeout, and the brokers' default under the consumer protocol.
_CLASSIC_MS, _CONSUMER_PROTOCOL_MS = 6000, 45_000
_MARGIN = 2.0
_ASK_EVERY = 0.25


def refuse_if_any(clients: Clients, tell: Callable[[str], None]) -> None:
    """A standby sends nothing, so it shows that it is alive only by outlasting a session."""
    began, group = time.monotonic(), existing.group(clients, "coordinator")
    # Even with no members, since the embedded broker lists none.
    if _is_heard(clients):
        raise refusal(group)
    if not group.members:
        return
    seconds = _session_seconds(clients, group) + _MARGIN
    deadline = began + seconds
    tell(f"Waiting up to {seconds:.0f} s to see if a coordinator in Kafka's list is still alive.")
    while (group := existing.group(clients, "coordinator")).members:
        if time.monotonic() > deadline:
            raise refusal(group)
        time.sleep(_ASK_EVERY)


def refusal(group: Group) -> SievestreamError:
    named = "; ".join(
        f"{'active' if one.partitions else 'standby'} on {one.host}, as {one.instance or one.id}"
        for one in group.members
    )
    return SievestreamError(
        f"a coordinator is alive ({named or 'it writes to the requests topic'}), so nothing has "
        "been reset. Stop every `run` that has --role all or --role coordinator, and try again. "
        "Workers may be left running"
    )


def _is_heard(clients: Clients) -> bool:
    """Without the right to read the requests, the answer only comes later."""
    with suppress(SievestreamError):
        for _ in scan.listen(clients, Topics(clients.name).requests, 1.5 * HEARTBEAT):
            return True
    return False


def _session_seconds(clients: Clients, group: Group) -> float:
    broker = settings.broker_settings(clients.admin)
    if group.uses_consumer_protocol:
        return (broker.number("group.consumer.session.timeout.ms") or _CONSUMER_PROTOCOL_MS) / 1000
    own = clients.own("session.timeout.ms") or ""
    least = broker.number("group.min.session.timeout.ms") or 0
    return max(_CLASSIC_MS, least, int(own) if own.isdecimal() else 0) / 1000
