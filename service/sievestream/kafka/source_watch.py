"""What a running process has to say about the sources that it was given."""

import asyncio
import time
from contextlib import suppress

from sievestream.kafka.checks import source_checks
from sievestream.kafka.client import differing_sources, obstacles, scan
from sievestream.kafka.client.clients import Clients
from sievestream.kafka.client.obstacles import Kind, Level
from sievestream.kafka.client.source_topics import Catalog
from sievestream.kafka.client.topics import Topics
from sievestream.kafka.client.warnings import Throttled
from sievestream.model.errors import SievestreamError
from sievestream.protocol.messages import HEARTBEAT, Status
from sievestream.web.view import View

# Both count from when the process is first ready: a program may create its topics only then.
_NOTICE_AFTER, _UNREADY_AFTER = 5.0, 30.0
_AGAIN_IF_WRONG, _AGAIN_IF_RIGHT = 2.0, 30.0
_LISTEN_SECONDS = 3 * HEARTBEAT

_warn = Throttled()


async def name_unmatched(clients: Clients, patterns: list[str], view: View) -> None:
    """A pattern that matches no topic is a notice. If none matches for long, it is an obstacle."""
    await _settled(view)
    last_read = time.monotonic() - _NOTICE_AFTER
    while True:
        wait = _AGAIN_IF_WRONG
        with _warn.failing("list the source topics"):
            found = await asyncio.to_thread(source_checks.unmatched, clients, patterns)
            wait = _AGAIN_IF_WRONG if found.findings else _AGAIN_IF_RIGHT
            if not found.reads_nothing:
                last_read = time.monotonic() + wait
            halts = time.monotonic() - last_read > _UNREADY_AFTER
            level = Level.BLOCKER if halts else Level.WARNING
            obstacles.replace(Kind.UNMATCHED_SOURCES, found.findings, level)
        await asyncio.sleep(wait)


async def name_differing(clients: Clients, patterns: list[str], view: View) -> None:
    """For a coordinator that has just started. As a standby, it would never hear the workers."""
    await _settled(view)
    catalog = Catalog(clients)
    while True:
        with _warn.failing("compare the workers' sources"):
            workers = await asyncio.to_thread(_overhear_workers, clients)
            text = await asyncio.to_thread(
                differing_sources.difference_in_sources, catalog, patterns, workers
            )
            if text is None:
                return
            obstacles.notice(text, Kind.DIFFERING_SOURCES, lasts=2 * _AGAIN_IF_RIGHT)
        await asyncio.sleep(_AGAIN_IF_RIGHT)


async def _settled(view: View) -> None:
    while view.waiting_for:  # noqa: ASYNC110 - a plain dict, which has no event to wait for.
        await asyncio.sleep(0.2)
    await asyncio.sleep(_NOTICE_AFTER)


def _overhear_workers(clients: Clients) -> list[list[str]]:
    """The patterns in the heartbeats of the next few seconds."""
    heard: dict[str, list[str]] = {}
    # The coordinator's own reader reports a topic that cannot be read.
    with suppress(SievestreamError):
        for reply in scan.listen(clients, Topics(clients.name).replies, _LISTEN_SECONDS):
            if isinstance(reply, Status):
                heard[reply.worker] = reply.sources
    return list(heard.values())
