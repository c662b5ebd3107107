"""The demo: a broker, a coordinator and two workers as real processes, a feed, and a display."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack
from pathlib import Path

import filelock
from rich.live import Live

from sievestream import selectors
from sievestream.cli import display, flags, sending
from sievestream.cli.display import note
from sievestream.cli.inputs import Input
from sievestream.demo import embedded_broker
from sievestream.demo.subprocesses import child
from sievestream.inputs.items import Checker
from sievestream.kafka import topics
from sievestream.kafka.clients import Clients
from sievestream.kafka.publisher import Publisher
from sievestream.kafka.summaries import follow, recency
from sievestream.library.record_stream import RecordStream
from sievestream.model.deployment import Cluster, Web, split_address
from sievestream.model.errors import SievestreamError, UsageError
from sievestream.model.options import Method, Options
from sievestream.model.summary import Summary, record_key

_FEED_RATE = 100.0
_FEED_SECONDS = 25
_REPRINT_SECONDS = 4


class DemoRun:
    def __init__(self, options: Options, given: Input, *, once: bool, rate: float | None) -> None:
        self._checker = Checker(options, selectors.load(options).needs)
        if self._checker.needs.content == "vector" and not given.paths:
            raise UsageError("the made-up feed has no vectors. Give logdet a file that has")
        self._options, self._once, self._rate = options, once, rate
        self._input = given
        self._processes: dict[str, subprocess.Popen[bytes]] = {}

    def run(self, web: Web, *, as_json: bool) -> None:
        # OptionGroup for a real cluster must not reach the embedded one.
        for variable in [name for name in os.environ if name.startswith("SIEVESTREAM_")]:
            del os.environ[variable]
        os.environ.update(embedded_broker.TUNING)
        with ExitStack() as stack:
            broker = stack.enter_context(embedded_broker.broker())
            clients = Clients(Cluster(broker=broker))
            clients.connect()
            topics.ensure(clients, topics.Topics(clients.name).own)
            http = _usable(web, stack)
            self._start(stack, broker, http)
            note(f"Broker at {broker}. Live page at http://{http}/")
            if not self._input.paths:
                note("The news is made up, and so are its outlets.")
            self._show(self._summaries(clients), as_json=as_json)

    def _start(self, stack: ExitStack, broker: str, http: str) -> None:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="sievestream-"))
        options = self._options
        env = os.environ | {flags.variable(f): options.spelled(f) for f in options.model_fields_set}
        for name in ("coordinator", "first worker", "second worker"):
            role, address = (name, http) if name == "coordinator" else ("source", "127.0.0.1:0")
            command = [sys.executable, "-m", "sievestream", "run", "--quiet", "--role", role]
            command += ["--broker", broker, "--http", address, "--data-dir", folder]
            command += ["--held"] * bool(self._input.paths)
            self._processes[name] = stack.enter_context(child(command, env))

    def _publish(self, publisher: Publisher, done: Future[None]) -> None:
        try:
            if self._input.paths:
                sending.send_files(
                    publisher, self._input, self._checker, split=True, rate=self._rate
                )
                self._input.require_some()
            else:
                rate = self._rate or _FEED_RATE
                count = max(1, int(rate * _FEED_SECONDS)) if self._once else None
                sending.send_feed(publisher, seed=self._options.seed, rate=rate, count=count)
            done.set_result(None)
        except Exception as error:
            done.set_exception(error)

    def _summaries(self, clients: Clients) -> Iterator[Summary]:
        """With `--once`, the last one covers all the input."""
        publisher, published = Publisher(clients), Future[None]()
        threading.Thread(target=self._publish, args=(publisher, published), daemon=True).start()
        seen, held = 0, bool(self._input.paths) and not self._once
        for summaries in follow(clients):
            yield from summaries
            seen = summaries[-1].stats.seen if summaries else seen
            for name, process in self._processes.items():
                if process.poll() is not None:
                    raise SievestreamError(f"the {name} stopped with status {process.returncode}")
            if published.done():
                published.result()
                # One batch can publish many windows, so wait until no more come.
                if self._once and seen >= publisher.sent and not summaries:
                    yield from () if seen else RecordStream(self._options, Method()).summaries()
                    return
                if held and seen and seen >= publisher.sent:
                    held = False
                    self._processes["coordinator"].send_signal(signal.SIGUSR1)

    def _show(self, summaries: Iterator[Summary], *, as_json: bool) -> None:
        latest: dict[str, Summary] = {}
        if not as_json and sys.stdout.isatty():
            with Live("Starting…", console=display.console(), transient=True) as live:
                for summary in summaries:
                    latest[record_key(summary)] = summary
                    live.update(display.table(max(latest.values(), key=recency), compact=True))
        else:
            only_last = self._once and (as_json or bool(self._input.paths))
            shown_at = -float(_REPRINT_SECONDS)
            for summary in summaries:
                latest[record_key(summary)] = summary
                is_due = not self._once or time.monotonic() - shown_at > _REPRINT_SECONDS
                if is_due and not only_last:
                    shown_at = time.monotonic()
                    display.show(summary, as_json=as_json)
        for summary in _closing(list(latest.values())):
            display.show(summary, as_json=as_json)


def _closing(summaries: list[Summary]) -> list[Summary]:
    """The input has ended, so every window is final, and the last stats are everyone's."""
    if not summaries:
        return []
    stats = max(summaries, key=lambda summary: summary.sequence).stats
    closed = []
    for summary in sorted((s for s in summaries if s.window), key=recency) or summaries:
        window = summary.window and summary.window.model_copy(update={"final": True})
        closed.append(summary.model_copy(update={"window": window, "stats": stats}))
    return closed


def _usable(web: Web, stack: ExitStack) -> str:
    """The address that was asked for. If none was, the default or, when that is taken, any."""
    host, port = split_address(web.http)
    if "http" not in web.model_fields_set:
        # The lock keeps two demos that start together from both finding the port free.
        lock = filelock.FileLock(Path(tempfile.gettempdir(), f"sievestream-demo-{port}.lock"))
        try:
            stack.enter_context(lock.acquire(blocking=False))
            socket.create_server((host, port)).close()
        except OSError:
            port = 0
    return web.http if port else f"{web.http.rpartition(':')[0]}:{embedded_broker.free_port()}"
