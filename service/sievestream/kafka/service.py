"""One process of the service: its agents, its routes, and how it starts and stops."""

import asyncio
import gc
import logging
import signal
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import partial
from itertools import count
from pathlib import Path

import filelock
import platformdirs

from sievestream import selectors
from sievestream.kafka import topics
from sievestream.kafka.agents import App
from sievestream.kafka.clients import Clients
from sievestream.kafka.coordinator_agent import CoordinatorAgent
from sievestream.kafka.worker_agent import WorkerAgent
from sievestream.model.deployment import Cluster, Inputs, Process, Web
from sievestream.model.errors import SievestreamError
from sievestream.model.options import Options
from sievestream.web import routes
from sievestream.web.view import View

log = logging.getLogger(__name__)

# Under the ten seconds after which Docker kills.
_STOP_SECONDS = 8


async def serve(
    options: Options, cluster: Cluster, inputs: Inputs, web: Web, process: Process, *, held: bool
) -> None:
    """Runs until SIGTERM or SIGINT. If `held`, no window closes before a SIGUSR1."""
    loop = asyncio.get_running_loop()
    loop.set_default_executor(ThreadPoolExecutor(12))
    # A thread with a round's message in hand would otherwise wait 5 ms for the interpreter.
    sys.setswitchinterval(0.001)
    coordinates = process.role != "source"
    selector = selectors.load(options)
    clients = Clients(cluster)
    view = View(serves_summary=coordinates)
    view.waiting_for["process"] = "Kafka"
    stop = loop.create_future()
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, lambda: None if stop.done() else stop.set_result(None))
    released = asyncio.Event()
    loop.add_signal_handler(signal.SIGUSR1, released.set)
    if not held:
        released.set()
    home = (process.data_dir or platformdirs.user_state_path("sievestream")) / cluster.name
    with _own_folder(home) if coordinates else nullcontext(home) as folder:
        async with routes.listening(view, web.http, web.link):
            app = App(clients, view, folder)
            connecting = app.spawn(asyncio.to_thread(_prepare, clients, inputs, process))
            await asyncio.wait([connecting, stop], return_when=asyncio.FIRST_COMPLETED)
            agents: list[WorkerAgent | CoordinatorAgent] = []
            if process.role != "coordinator":
                load = partial(selectors.load_for_worker, own=options)
                agents.append(WorkerAgent(app, load, inputs.patterns))
            if coordinates:
                agents.append(CoordinatorAgent(app, selector, inputs.patterns, released))
            del view.waiting_for["process"]
            await _run(app, agents, stop)


def _prepare(clients: Clients, inputs: Inputs, process: Process) -> None:
    clients.connect()
    needed = topics.Topics(clients.name).needed(inputs.patterns)
    for name in topics.ensure(clients, needed, create=process.create_topics):
        log.info("created %s", name)


async def _run(
    app: App, agents: list[WorkerAgent | CoordinatorAgent], stop: asyncio.Future[None]
) -> None:
    if not (stop.done() or app.failure.done()):
        await app.start()
        # Or every batch of records would set off a walk over all that the imports made.
        gc.freeze()
        gc.set_threshold(50_000)
        for agent in agents:
            agent.start()
        await asyncio.wait([stop, app.failure], return_when=asyncio.FIRST_COMPLETED)
        if not app.failure.done():
            try:
                async with asyncio.timeout(_STOP_SECONDS):
                    for agent in agents:
                        await agent.stop()
            except TimeoutError:
                log.warning("Kafka does not answer. What is not stored yet will be read again")
    if app.failure.done():
        app.failure.result()


@contextmanager
def _own_folder(home: Path) -> Iterator[Path]:
    """RocksDB allows one process per folder, so a standby on the same machine takes the next."""
    for number in count():
        folder = home / str(number)
        lock = filelock.FileLock(folder / "lock")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            lock.acquire(blocking=False)
        except filelock.Timeout:
            continue
        except OSError as error:
            raise SievestreamError(f"--data-dir: cannot use {folder}: {error.strerror}") from None
        try:
            yield folder
        finally:
            lock.release()
        return
