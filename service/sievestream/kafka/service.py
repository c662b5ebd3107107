"""One process of the service: its agents, its routes, and how it starts and stops."""

import asyncio
import gc
import logging
import signal
import sys
import time
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path

import platformdirs
from confluent_kafka import KafkaException
from prometheus_client import Gauge

from sievestream import selectors
from sievestream.kafka import rules
from sievestream.kafka.agents import App, own_folder
from sievestream.kafka.client import health, scan, topics
from sievestream.kafka.client.clients import Clients, Throttled, cause
from sievestream.kafka.client.health import Finding, Level
from sievestream.kafka.client.source_topics import Catalog, difference_in_sources
from sievestream.kafka.coordinator.agent import CoordinatorAgent
from sievestream.kafka.coordinator.table import check_stored_settings
from sievestream.kafka.metrics import LOST_RECORDS, PREFIX
from sievestream.kafka.worker.agent import WorkerAgent
from sievestream.model.deployment import (
    Cluster,
    Inputs,
    Process,
    Web,
    included,
    spelled,
    with_default,
)
from sievestream.model.errors import SievestreamError
from sievestream.model.options import Options
from sievestream.protocol.messages import HEARTBEAT, Status
from sievestream.web import routes
from sievestream.web.view import View

log = logging.getLogger(__name__)

# Under the ten seconds after which Docker kills.
_STOP_SECONDS = 8
_RECHECK_SECONDS = 3
_LOG_LEVELS = {Level.NOTE: logging.INFO, Level.WARNING: logging.WARNING}


async def serve(
    options: Options,
    cluster: Cluster,
    inputs: Inputs,
    web: Web,
    process: Process,
    if_new: Collection[str],
    collector_status: Path | None,
    *,
    held: bool,
) -> None:
    """Runs until SIGTERM or SIGINT. If `held`, no window closes before a SIGUSR1.

    A stored summary keeps its own values of the options that `if_new` names. The process is not
    ready while the file `collector_status` says what a collector is waiting for.
    """
    loop = asyncio.get_running_loop()
    loop.set_default_executor(ThreadPoolExecutor(12))
    # A thread with a round's message in hand would otherwise wait 5 ms for the interpreter.
    sys.setswitchinterval(0.001)
    coordinates = process.role != "source"
    if not coordinates and process.start != "earliest":
        log.warning("--start has no effect on a worker. Give it to the coordinator")
    selector = selectors.load(options)
    clients = Clients(cluster)
    health.replace(health.Kind.IGNORED_PROPERTY, rules.on_properties(clients))
    sources = with_default(inputs.patterns, topics.Topics(cluster.name).default_sources)
    log.debug("starting with --role %s %s, and %r", process.role, spelled(inputs.patterns), options)
    view = View(serves_summary=coordinates)
    view.registry.register(LOST_RECORDS)
    view.waiting_for["process"] = "Kafka"
    stop = loop.create_future()
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, lambda: None if stop.done() else stop.set_result(None))
    released = asyncio.Event()
    loop.add_signal_handler(signal.SIGUSR1, released.set)
    if not held:
        released.set()
    home = (process.data_dir or platformdirs.user_state_path("sievestream")) / cluster.name

    async def prepare() -> None:
        nonlocal selector
        await _prepare(clients, inputs, process)
        if coordinates:
            # A standby with the wrong settings must fail now, and not when it is needed.
            kept = await asyncio.to_thread(check_stored_settings, clients, options, if_new)
            if kept != options:
                selector = await asyncio.to_thread(selectors.load, kept)

    with own_folder(home) if coordinates else nullcontext(home) as folder:
        async with routes.listening(view, web.http, web.link):
            app = App(clients, view, folder)
            app.spawn(_show_obstacles(view))
            if collector_status:
                app.spawn(_show_collector(view, collector_status))
            await app.until_first(stop, app.spawn(prepare()))
            if stop.done():
                return
            agents: list[WorkerAgent | CoordinatorAgent] = []
            if process.role != "coordinator":
                load = partial(selectors.load_for_worker, own=options)
                agents.append(WorkerAgent(app, load, inputs.patterns, process))
            if coordinates:
                agents.append(CoordinatorAgent(app, selector, sources, process, released))
            if included(inputs.patterns):
                app.spawn(name_unmatched(clients, sources, view))
            if process.role == "coordinator":
                app.spawn(name_differing(clients, sources, view))
            del view.waiting_for["process"]
            await app.start()
            # Or every batch of records would set off a walk over all that the imports made.
            gc.freeze()
            gc.set_threshold(50_000)
            for agent in agents:
                agent.start()
            await app.until_first(stop)
            await app.until_first(app.spawn(_stop(agents)))


async def _prepare(clients: Clients, inputs: Inputs, process: Process) -> None:
    """Waits for as long as the cluster would lose state, or could never work."""
    await asyncio.to_thread(clients.connect)
    needed = topics.Topics(clients.name).needed(inputs.patterns)
    create = process.create_topics
    for name in await asyncio.to_thread(topics.ensure, clients, needed, create=create):
        log.info("created %s", name)
    blockers: list[Finding] = []
    while True:
        try:
            found = await asyncio.to_thread(rules.examine, clients, process.role, inputs.patterns)
        except KafkaException as error:
            log.warning("the cluster could not be checked: %s", cause(error).str())
            found = blockers
        blockers = [finding for finding in found if finding.is_obstacle]
        health.replace(health.Kind.KAFKA, blockers, Level.BLOCKER)
        if not blockers:
            break
        await asyncio.sleep(_RECHECK_SECONDS)
    for finding in found:
        log.log(_LOG_LEVELS.get(finding.level, logging.ERROR), "%s", finding)


async def _show_collector(view: View, status: Path) -> None:
    while True:
        view.show_collector(await asyncio.to_thread(status.read_text, "utf-8"))
        await asyncio.sleep(0.2)


async def _show_obstacles(view: View) -> None:
    """On `/readyz`, and counted in the metrics. Every kind has a series there, if only at 0."""
    not_ready = "Troubles that keep the process from being ready."
    ready = "Troubles that leave the process ready."
    obstacle_count = Gauge(f"{PREFIX}obstacles", not_ready, ["kind"], registry=view.registry)
    notice_count = Gauge(f"{PREFIX}notices", ready, ["kind"], registry=view.registry)
    while True:
        current = health.current()
        obstacles = [trouble for trouble in current if trouble.is_obstacle]
        notices = [trouble for trouble in current if not trouble.is_obstacle]
        for kind in health.Kind:
            obstacle_count.labels(kind.value).set(sum(one.kind is kind for one in obstacles))
            notice_count.labels(kind.value).set(sum(one.kind is kind for one in notices))
        view.notices = list(map(str, notices))
        if obstacles:
            view.waiting_for["Kafka client"] = f"a remedy: {'. '.join(map(str, obstacles))}"
        else:
            view.waiting_for.pop("Kafka client", None)
        await asyncio.sleep(0.5)


async def _stop(agents: list[WorkerAgent | CoordinatorAgent]) -> None:
    try:
        async with asyncio.timeout(_STOP_SECONDS):
            for agent in agents:
                await agent.stop()
    except TimeoutError:
        log.warning("Kafka does not answer. What is not stored yet will be read again")


# Whether the sources that a process was given match topics, and those of the other processes.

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
            found = await asyncio.to_thread(rules.unmatched, clients, patterns)
            wait = _AGAIN_IF_WRONG if found else _AGAIN_IF_RIGHT
            if len(found) < len(set(included(patterns))):
                last_read = time.monotonic() + wait
            halts = time.monotonic() - last_read > _UNREADY_AFTER
            level = Level.BLOCKER if halts else Level.WARNING
            health.replace(health.Kind.UNMATCHED_SOURCES, found, level)
        await asyncio.sleep(wait)


async def name_differing(clients: Clients, patterns: list[str], view: View) -> None:
    """For a coordinator that has just started. As a standby, it would never hear the workers."""
    await _settled(view)
    catalog = Catalog(clients)
    while True:
        # The coordinator's own reader reports a topic that cannot be read.
        with _warn.failing("compare the workers' sources"), suppress(SievestreamError):
            listening = scan.listen(clients, topics.Topics(clients.name).replies, _LISTEN_SECONDS)
            replies = await asyncio.to_thread(list, listening)
            workers = [reply.sources for reply in replies if isinstance(reply, Status)]
            text = await asyncio.to_thread(difference_in_sources, catalog, patterns, workers)
            if text is None:
                return
            health.notice(text, health.Kind.DIFFERING_SOURCES, lasts=2 * _AGAIN_IF_RIGHT)
        await asyncio.sleep(_AGAIN_IF_RIGHT)


async def _settled(view: View) -> None:
    while view.waiting_for:  # noqa: ASYNC110 - a plain dict, which has no event to wait for.
        await asyncio.sleep(0.2)
    await asyncio.sleep(_NOTICE_AFTER)
