"""Whether the sources that a process was given match topics, and those of the other processes."""

import asyncio
import re
import time
from collections.abc import Iterable, Sized
from contextlib import suppress
from difflib import get_close_matches

from sievestream.kafka.client import health, scan, source_topics
from sievestream.kafka.client.clients import Clients, Throttled
from sievestream.kafka.client.health import Finding, Kind, Level
from sievestream.kafka.client.source_topics import Catalog
from sievestream.kafka.client.topics import Topics, own_names
from sievestream.model.deployment import Cluster, included, is_glob, matching
from sievestream.model.errors import SievestreamError
from sievestream.protocol.messages import HEARTBEAT, Status

_LEAST_LIKENESS = 0.7


def unmatched(clients: Clients, patterns: list[str]) -> list[Finding]:
    """One for each pattern. Raises KafkaException if the brokers do not answer."""
    catalog, wanted = Catalog(clients), list(dict.fromkeys(included(patterns)))
    read, found = catalog.match(patterns), []
    for pattern in wanted:
        if not matching([pattern], read) and not _may_come(clients, catalog, pattern, wanted):
            problem = (
                f"--sources {pattern} matches no topic that this user may describe, "
                "that is not excluded, and that is not a summary's own"
            )
            others = set(clients.topics.names()) - set(own_names(clients.name))
            found.append(Finding(Level.FAULT, problem, remedy_for(pattern, others)))
    return found


def _may_come(clients: Clients, catalog: Catalog, pattern: str, wanted: list[str]) -> bool:
    """The service creates it, or it is among a summary's default sources, which `publish` does."""
    owner, _, source = pattern.partition(Topics("").source_prefix)
    if owner == clients.name and source and not is_glob(source):
        return True
    if Topics(owner).default_sources[0] not in wanted or is_glob(owner):
        return False
    usual = (clients.name, Cluster.model_fields["name"].default)
    return owner in usual or bool(catalog.summaries([owner]))


def remedy_for(pattern: str, names: Iterable[str]) -> str:
    """A glob is compared by what comes before its first wildcard, with the start of each name."""
    stem = re.split(r"[*?\[]", pattern.lower())[0] or pattern.lower().strip("*")
    length = len(stem) if is_glob(pattern) and not pattern.startswith("*") else None
    by_start = {name.lower()[:length]: name for name in sorted(names, reverse=True)}
    nearest = get_close_matches(stem, by_start, 1, _LEAST_LIKENESS)
    remedy = "Correct it, or create the topic"
    return f"{remedy}. The nearest is {by_start[nearest[0]]}" if nearest else remedy


# Both count from when the process is first ready: a program may create its topics only then.
_NOTICE_AFTER, _UNREADY_AFTER = 5.0, 30.0
_AGAIN_IF_WRONG, _AGAIN_IF_RIGHT = 2.0, 30.0
_LISTEN_SECONDS = 3 * HEARTBEAT

_warn = Throttled()


async def name_unmatched(clients: Clients, patterns: list[str], waiting_for: Sized) -> None:
    """A pattern that matches no topic is a notice. If none matches for long, it is an obstacle."""
    await _settled(waiting_for)
    last_read = time.monotonic() - _NOTICE_AFTER
    while True:
        wait = _AGAIN_IF_WRONG
        with _warn.failing("list the source topics"):
            found = await asyncio.to_thread(unmatched, clients, patterns)
            wait = _AGAIN_IF_WRONG if found else _AGAIN_IF_RIGHT
            if len(found) < len(set(included(patterns))):
                last_read = time.monotonic() + wait
            halts = time.monotonic() - last_read > _UNREADY_AFTER
            level = Level.BLOCKER if halts else Level.WARNING
            health.replace(Kind.UNMATCHED_SOURCES, found, level)
        await asyncio.sleep(wait)


async def name_differing(clients: Clients, patterns: list[str], waiting_for: Sized) -> None:
    """For a coordinator that has just started. As a standby, it would never hear the workers."""
    await _settled(waiting_for)
    catalog = Catalog(clients)
    while True:
        # The coordinator's own reader reports a topic that cannot be read.
        with _warn.failing("compare the workers' sources"), suppress(SievestreamError):
            listening = scan.listen(clients, Topics(clients.name).replies, _LISTEN_SECONDS)
            replies = await asyncio.to_thread(list, listening)
            workers = [reply.sources for reply in replies if isinstance(reply, Status)]
            text = await asyncio.to_thread(
                source_topics.difference_in_sources, catalog, patterns, workers
            )
            if text is None:
                return
            health.notice(text, Kind.DIFFERING_SOURCES, lasts=2 * _AGAIN_IF_RIGHT)
        await asyncio.sleep(_AGAIN_IF_RIGHT)


async def _settled(waiting_for: Sized) -> None:
    while waiting_for:  # noqa: ASYNC110 - a plain dict, which has no event to wait for.
        await asyncio.sleep(0.2)
    await asyncio.sleep(_NOTICE_AFTER)
